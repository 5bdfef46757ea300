"""Maintain the search for one Optuna study, deriving all its state from the study's trials."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.exceptions import UpdateFinishedTrialError
from optuna.trial import FrozenTrial, TrialState

from sso_tune import _checks
from sso_tune._optuna.distributions import axis_of, is_compatible, native, widen
from sso_tune._search.design import startup_coordinate
from sso_tune._search.domain import SearchOptions
from sso_tune._search.search import AskTellTimes, Search
from sso_tune._space.axes import Axis, NumberAxis
from sso_tune._space.box import tag
from sso_tune._space.inferred import InferredSpace
from sso_tune._space.nearest import nearest_params
from sso_tune._space.warm_start import Source, mismatch, placed
from sso_tune._storage import private
from sso_tune._storage.cursor import Cursor
from sso_tune._storage.trials import as_record, candidate_id, is_cancelled, without_retracted
from sso_tune._tuning.objective import Objective
from sso_tune._types import Array, Params

_OVERTAKEN_BY = "sso_tune:overtaken_by"
_TRIALS_TO_SEE_THE_SPACE = 5


def note_if_overtaken(study: Study, trial: FrozenTrial) -> None:
    """Store on ``trial`` the number of the newest later trial that has already started, if any.

    This is called as the trial finishes, so the number shows when its result arrived. Before each
    proposal, a running search learns the newly arrived results in order of trial number. The stored
    number lets a restarted search learn all the results in that same order.
    """
    storage, study_id = private.locate(study)
    for later in reversed(storage.get_all_trials(study_id, deepcopy=False)[trial.number + 1 :]):
        if later.state != TrialState.WAITING:
            with contextlib.suppress(UpdateFinishedTrialError):
                private.set_system_attr(study, trial, _OVERTAKEN_BY, later.number)
            return


def _learning_order(trial: FrozenTrial) -> tuple[int, int]:
    return max(trial.system_attrs.get(_OVERTAKEN_BY, 0), trial.number), trial.number


def _note_if_enqueued(search: Search, trial: FrozenTrial, point: Array) -> None:
    if trial.system_attrs.get(private.FIXED_PARAMS):
        search.note_enqueued(trial.number, point)


class StudySynchroniser:
    """Keeps a search in step with a study, and infers the space from its trials."""

    def __init__(
        self, options: SearchOptions, objective: Objective, sources: Sequence[Source]
    ) -> None:
        self._sources, self._was_checked = sources, False
        self._cursor = Cursor()
        self._options, self._objective = options, objective
        self._widest: dict[str, BaseDistribution] = {}
        self._finished: list[FrozenTrial] = []
        self._unfinished: dict[int, FrozenTrial] = {}
        # These are the values proposed for each unfinished trial, which the storage may not have
        # yet.
        self._proposed: dict[int, Params] = {}
        self._on_offer: dict[int, tuple[Params, Mapping[str, BaseDistribution]]] = {}
        # The inferred space and the search are dropped when the space grows or a result is
        # retracted. They are rebuilt from the trials when they are next needed.
        self._built: tuple[InferredSpace, Search] | None = None
        self._n_learnt = 0
        self._changed: set[int] = set()
        self._reserved: set[int] = set()

    def follows(self, trials: Sequence[FrozenTrial]) -> bool:
        """Return whether ``trials`` belong to the study that has been followed so far.

        The check is needed because a deleted study's id may be used again.
        """
        return len(trials) >= self._cursor.n_seen and all(
            (trials[last.number].datetime_complete, trials[last.number].values)
            == (last.datetime_complete, last.values)
            for last in self._finished[-1:]
        )

    def update(self, trials: Sequence[FrozenTrial]) -> None:
        finished, changed = self._cursor.read(trials)
        for trial in sorted(finished, key=_learning_order):
            self._cover(trial.distributions)
            self._finished.append(trial)
            self._unfinished.pop(trial.number, None)
            self._proposed.pop(trial.number, None)
            self._on_offer.pop(trial.number, None)
        for trial in changed:
            self._cover(trial.distributions)
            self._unfinished[trial.number] = trial
            self._changed.add(trial.number)
        if any(candidate_id(trial) != trial.number for trial in finished + changed):
            standing = {trial.number for trial in without_retracted(trials)}
            self._finished = [trial for trial in self._finished if trial.number in standing]
            self._built = None

    def space(self) -> dict[str, BaseDistribution]:
        return {name: d for name, d in self._widest.items() if not d.single()}

    def sample_together(self, trial: FrozenTrial, wanted: Mapping[str, BaseDistribution]) -> Params:
        self._cover(wanted)
        if not wanted:
            return {}
        if not self._was_checked and len(self._finished) >= _TRIALS_TO_SEE_THE_SPACE:
            self._was_checked = True
            if problem := mismatch(self._sources, self._widest):
                _checks.warn(problem)
        # A sampler that wraps this one may withhold a parameter because it fixes that parameter's
        # value. The value is most likely the same as in the last finished trial.
        latest = self._finished[-1].params if self._finished else {}
        withheld = {name: value for name, value in latest.items() if name not in wanted}
        offer: Params = {}
        self._on_offer[trial.number] = offer, wanted
        self._propose(trial, withheld, None)
        return offer

    def sample_one(self, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> Any:
        axis, known = axis_of(distribution), self._widest.get(name)
        self._cover({name: distribution})
        if axis.levels > 1 and (known == distribution or is_compatible(known, distribution)):
            value = self._propose(trial, {}, (name, axis))[name]
            if self._widest[name] != distribution:
                value = axis.decode(axis.encode(value))
        else:
            # The parameter is constant, or the search knows nothing about its distribution. In the
            # second case, any value makes the trial new, so there is no need to check for repeats.
            value = self._first_value(trial.number, name, axis)
        self._note_proposal(trial.number, {**self._proposed.get(trial.number, {}), name: value})
        return native(value, distribution)

    def _first_value(self, number: int, name: str, axis: Axis) -> Any:
        """Return a start-up value for a parameter that the search has not seen.

        With a warm start, trial 0 gets the value nearest to the best result of the first earlier
        search.
        """
        for source in self._sources[:1] if number == 0 else ():
            if found := nearest_params({name: axis}, source.renamed([name]).params[0])[0]:
                return found[name]
        return axis.decode(startup_coordinate(self._options, number, tag(name)))

    def _cover(self, distributions: Mapping[str, BaseDistribution]) -> None:
        for name, distribution in distributions.items():
            known = self._widest.get(name)
            wider = distribution if known is None else widen(known, distribution)
            if wider is not known:
                if known is None:
                    count = len(self._widest) + 1
                    _checks.within_limit("parameters", count, _checks.MAX_PARAMETERS, "use fewer")
                self._widest[name], self._built = wider, None

    def _note_proposal(self, number: int, params: Params) -> None:
        self._proposed[number] = params
        self._changed.add(number)

    def _propose(self, trial: FrozenTrial, assumed: Params, required: Any) -> Params:
        box, search = self._catch_up(trial.number)
        decided = {**assumed, **trial.system_attrs.get(private.FIXED_PARAMS, {}), **trial.params}
        if required:
            decided.pop(required[0], None)
        free = not required and not decided.keys() & box.column_of.keys()
        within = box if free else box.given(decided, required)
        point = search.propose(trial.number, within=within, reserved=self._reserved)
        if point is None:
            # Every setting has been tried, but Optuna still needs values, so allow a repeat.
            point = search.propose(trial.number, within=within, allow_repeats=True)
        assert point is not None
        proposal = box.decode(point)
        self._note_proposal(trial.number, proposal)
        if trial.number in self._on_offer:
            # Optuna keeps the dict that `sample_together` returned, so update it in place. If
            # Optuna rejects one value and asks for another, the remaining values must come from the
            # same proposal as the new value.
            offer, wanted = self._on_offer[trial.number]
            offer.clear()
            offer.update((n, native(v, wanted[n])) for n, v in proposal.items() if n in wanted)
        return proposal

    def _catch_up(self, asking: int) -> tuple[InferredSpace, Search]:
        if self._built is None:
            box = InferredSpace({name: axis_of(d) for name, d in self.space().items()})
            tasks = [task for source in self._sources if (task := placed(source, box))]
            self._built = box, Search(box, self._options, len(self._objective.directions), tasks)
            self._n_learnt, self._changed = 0, {*self._unfinished, *self._proposed}
        box, search = self._built
        for trial in self._finished[self._n_learnt :]:
            point = self._observe(box, trial)
            self._reserved.discard(trial.number)
            self._changed.discard(trial.number)
            if np.isnan(point).all() or is_cancelled(trial):
                search.withdraw(trial.number)
            else:
                self._finish(search, trial, point)
        self._n_learnt = len(self._finished)
        others = sorted(self._changed - {asking})
        for number in others:
            if number in self._unfinished and self._unfinished[number].params:
                self._observe(box, self._unfinished[number])
        # A running trial may have revealed other branches or bounds.
        if box.revise():
            search.forget_proposals()
        for number in others:
            self._open(box, search, number)
        self._changed.clear()
        search.withdraw(asking)
        return box, search

    def _finish(self, search: Search, trial: FrozenTrial, point: Array) -> None:
        _note_if_enqueued(search, trial, point)
        observation = self._objective.observation(as_record(trial))
        told, asked = _learning_order(trial)
        search.finish(trial.number, point, observation, AskTellTimes(asked, told))

    def _observe(self, box: InferredSpace, trial: FrozenTrial) -> Array:
        point = box.encode(trial.params)
        narrower = {
            name: cast(NumberAxis, axis_of(own))
            for name, own in trial.distributions.items()
            if name in box.column_of
            and own != self._widest[name]
            and is_compatible(self._widest[name], own)
        }
        if trial.params:
            box.follow_order(trial.params)
            box.observe(trial.number, point, narrower, complete=trial.state == TrialState.COMPLETE)
        return point

    def _open(self, box: InferredSpace, search: Search, number: int) -> None:
        params = dict(self._proposed.get(number, {}))
        trial = self._unfinished.get(number)
        if trial is not None:
            params |= trial.system_attrs.get(private.FIXED_PARAMS, {}) | trial.params
        point = box.encode(params)
        if trial is not None and trial.params and params.keys() != trial.params.keys():
            point = box.without_unasked(point, trial.params)
        if not np.isnan(point).all():
            search.open(number, point)
            if trial is not None:
                _note_if_enqueued(search, trial, point)
        elsewhere = number not in self._proposed and trial and trial.state == TrialState.RUNNING
        if elsewhere and box.lacks_parameters(point):
            self._reserved.add(number)
        else:
            self._reserved.discard(number)
