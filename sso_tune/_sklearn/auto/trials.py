"""Write evaluations as the trials of a run, and read them back.

The trials are the only state that a search needs in order to resume. A trial's value is its score,
without any penalty. Its details hold its folds, its plan and the kind of its setting. The baseline
and the probes need not lie in the space, so their trials have no parameters.
"""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from sso_tune._evaluate.evaluator import cost_of
from sso_tune._pruning.racing import Estimate
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import TRAINING, Fit
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.shared.reporting import Standing
from sso_tune._sklearn.shared.scores import Fold, details_of, folds_run
from sso_tune._space.choices import identity
from sso_tune._space.fingerprints import recipe
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record, Result
from sso_tune._types import Params

BASELINE, CANDIDATE = "baseline", "candidate"
# These are keys in the stored details of a trial.
PLAN, SETTING, SECONDS, IMPORTED = "plan", "setting", "seconds", "imported"
# A fit that was too slow, or that the clock cut short, is tried again if a later search has this
# many times the time limit of the search that ran it.
_MORE_TIME = 2
_PLAIN = (bool, int, float, str, type(None))


class Trial(NamedTuple):
    """A finished trial of `SSOAutoSearch`."""

    record: Record
    plan: Plan
    # This is `BASELINE`, `CANDIDATE`, or what `stored_setting` returns for a probe.
    setting: str | Params
    fits: dict[int, Fit]

    @property
    def was_cut_short(self) -> bool:
        return any(fit.rounds and fit.rounds.was_cut_short for fit in self.fits.values())

    @property
    def was_imported(self) -> bool:
        """Whether the trial was copied from a warm start."""
        return IMPORTED in (self.record.details or {})

    def fill(self, evaluation: Evaluation) -> Evaluation:
        """Return a copy of a blank evaluation, filled in with this trial's results."""
        return evaluation.but(fits=self.fits, id=self.record.id, estimate=self.record.estimate)


def read_trial(record: Record) -> Trial | None:
    """Return a record as a `Trial`, or ``None`` unless `SSOAutoSearch` has finished it."""
    details = record.details or {}
    if not record.finished or PLAN not in details:
        return None
    fits = {index: Fit.from_fold(fold) for index, fold in folds_run(record).items()}
    return Trial(record, Plan.from_stored(details[PLAN]), details[SETTING], fits)


def without_training(record: Record, n_splits: int) -> dict[str, Any]:
    """Return a trial's details without the keys that only `SSOAutoSearch` stores."""
    folds = {
        index: {key: value for key, value in fold.items() if key != TRAINING}
        for index, fold in folds_run(record).items()
    }
    details = (record.details or {}) | details_of(folds, n_splits)
    return {key: details[key] for key in details if key not in (PLAN, SETTING, SECONDS, IMPORTED)}


def stored_setting(searched: Params | None) -> str | Params:
    """Return the form in which a setting is stored by a trial that belongs to no stage.

    A setting whose values are all numbers, strings, booleans or ``None`` is stored as it is. Any
    other setting is stored as a text that describes it.
    """
    if searched is None:
        return BASELINE
    is_plain = all(type(value) in _PLAIN for value in searched.values())
    return searched if is_plain else recipe(searched)


class Trials:
    """The trials of one search, including those of earlier calls of ``fit``.

    An earlier trial that failed or was too slow may be due for another try. Its stored result then
    does not count, and `find` and `counting` leave it out. A trial that the clock cut short may be
    due for another try too. Its score is true of the rounds that it ran, so it still competes.

    Trials that were made for another ``problem`` never count.
    """

    def __init__(self, run: Run, seconds: float, problem: str | None) -> None:
        self.run, self._seconds, self._problem = run, seconds, problem
        stored = list(filter(None, map(read_trial, run.finished())))
        self.earlier = [trial for trial in stored if trial.plan.problem == problem]
        self._void = {trial.record.id for trial in stored if self._is_void(trial)}
        self._by_id = {trial.record.id: trial for trial in self.earlier}
        # These are the ids of the trials that were cut short with much less time than there is now.
        self.outdated = {t.record.id for t in self.earlier if t.was_cut_short and self._is_due(t)}

    def find(self, record: Record) -> Trial | None:
        """Return the trial of a record, if its result counts."""
        if record.id not in self._by_id and (trial := read_trial(record)):
            self._by_id[record.id] = trial
        return None if record.id in self._void else self._by_id.get(record.id)

    def counting(self) -> list[Trial]:
        """Return the trials whose results count, in the order of their ids."""
        return [trial for id_, trial in sorted(self._by_id.items()) if id_ not in self._void]

    def earlier_plans(self) -> list[Plan]:
        """Return the plans that earlier calls of ``fit`` have begun, oldest first."""
        finished = sorted(self.earlier, key=lambda trial: trial.record.id)
        return list(dict.fromkeys([*(trial.plan for trial in finished), *self.plans_under_way()]))

    def plans_under_way(self) -> list[Plan]:
        """Return the `Plan` of each fold result that an unfinished trial has stored."""
        folds = (fold for record in self.run.pending() for fold in self._partial(record).values())
        plans = (Plan.from_stored(fold[PLAN]) for fold in folds)
        return [plan for plan in plans if plan.problem == self._problem]

    def to_train_longer(self, plan: Plan) -> list[Trial]:
        """Return a stage's outdated trials whose settings have not been tried again."""
        return [t for t in self._latest_tries() if t.plan == plan and t.record.id in self.outdated]

    def records(self) -> list[Record]:
        """Return every finished record that has been seen, without reading the storage."""
        return [trial.record for trial in self._by_id.values()]

    def standing(self) -> Standing:
        """Return how many settings count towards ``n_iter``, and the last stage's best score."""
        trials = self._latest_tries()
        last = [trial.record for trial in trials if trial.plan == trials[-1].plan]
        best = max((record.value for record in last if record.value is not None), default=None)
        # A setting that is due for another try is not finished.
        due = self.outdated.intersection(record.id for record in last)
        return Standing(sum(not (t.was_imported or t.record.id in due) for t in trials), best)

    def partial_fold(self, fit: Fit, evaluation: Evaluation) -> Fold:
        """Return what is stored of a fit while its trial is under way."""
        return fit.as_fold() | {PLAN: evaluation.plan.stored(), SETTING: _kind(evaluation)}

    def partial_folds(self, record: Record, plan: Plan, kind: str) -> dict[int, Fold]:
        """Return the stored folds of an unfinished trial that match ``plan`` and ``kind``.

        ``kind`` is `BASELINE` or `CANDIDATE`.
        """
        return {
            index: fold
            for index, fold in self._partial(record).items()
            if (Plan.from_stored(fold[PLAN]), fold[SETTING]) == (plan, kind)
        }

    def tell(self, id_: int, evaluation: Evaluation, estimate: Estimate | None = None) -> Record:
        """Store the evaluation as the result of trial ``id_``, and return the trial's record.

        If an ``estimate`` of its score is given, the trial is stored as pruned.
        """
        result = self._result(evaluation, _kind(evaluation), estimate)
        self.run.tell_if_open(id_, result._replace(pruned=bool(estimate)))
        self.find(record := self.run.record(id_))
        return record

    def observe(self, evaluation: Evaluation) -> Evaluation:
        """Add a trial that belongs to no stage, and return its evaluation with the new id.

        The trial is stored as pruned, so that it is never the best trial of the study.
        """
        result = self._result(evaluation, stored_setting(evaluation.searched), None)
        self.find(record := self.run.observe({}, result._replace(pruned=True)))
        return evaluation.but(id=record.id)

    def cancel_unfinished(self, *, but_baseline_of: Plan) -> None:
        """Cancel the trials that an earlier stage has left queued or pending.

        A baseline trial is kept if it has stored folds under the plan given as ``but_baseline_of``,
        so that it can be resumed.
        """
        for record in self.run.records():
            is_left = record.state in ("queued", "pending")
            if is_left and not self.partial_folds(record, but_baseline_of, BASELINE):
                # The trial may just have been finished elsewhere.
                with contextlib.suppress(ValueError):
                    self.run.cancel([record.id], may_be_queued=True)

    def _latest_tries(self) -> list[Trial]:
        """Return the trials of the stages, without those that a longer training has followed."""
        latest: list[Trial] = []
        for trial in reversed(self.counting()):
            was_repeated = trial.was_cut_short and any(_is_same_try(trial, t) for t in latest)
            if trial.plan.purpose == "stage" and not was_repeated:
                latest.append(trial)
        return latest[::-1]

    def _partial(self, record: Record) -> Mapping[int, Fold]:
        return self.run.store.partial_results(record.id)

    def _result(self, evaluation: Evaluation, setting: Any, estimate: Estimate | None) -> Result:
        folds = {index: fit.as_fold() for index, fit in evaluation.fits.items()}
        details = details_of(folds, evaluation.n_splits, estimate)
        details |= {PLAN: evaluation.plan.stored(), SETTING: setting, SECONDS: self._seconds}
        cost = cost_of(evaluation.mean("seconds") * evaluation.n_splits)
        return Result(evaluation.score, None if evaluation.failure else cost, details)

    def _is_void(self, trial: Trial) -> bool:
        """Return whether an earlier trial is of another problem, or lacks a score and is retried.

        A trial that was too slow is retried if there is now much more time. A failed probe or
        baseline is always retried, because a search needs them and the user may have fixed the
        error.
        """
        if trial.plan.problem != self._problem:
            return True
        if any(fit.was_too_slow for fit in trial.fits.values()):
            return self._is_due(trial)
        return trial.record.state == "failed" and trial.setting != CANDIDATE

    def _is_due(self, trial: Trial) -> bool:
        return self._seconds >= _MORE_TIME * float((trial.record.details or {})[SECONDS])


def _is_same_try(first: Trial, second: Trial) -> bool:
    is_alike = (first.setting, first.plan) == (second.setting, second.plan)
    return is_alike and _key(first) == _key(second)


def _key(trial: Trial) -> dict[str, Any]:
    return {name: identity(value) for name, value in trial.record.params.items()}


def _kind(evaluation: Evaluation) -> str:
    return BASELINE if evaluation.is_baseline else CANDIDATE
