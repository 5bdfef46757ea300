"""Read the finished trials of any run, for plots and summaries.

`Tuner` and our scikit-learn estimators hand over their records. An Optuna study, or one of
scikit-learn's fitted searches, is converted to such records here.
"""

from __future__ import annotations

import copy
import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial

from sso_tune import _checks
from sso_tune._analysis.searches import complete_table, follow_search, is_search
from sso_tune._analysis.trials import TrialHistory
from sso_tune._options import POPULATION_SIZE
from sso_tune._optuna.sampler import SSOSampler
from sso_tune._sklearn.shared.scores import SCORE, details_of
from sso_tune._space.changes import may_change
from sso_tune._space.copies import is_same
from sso_tune._space.space import Space
from sso_tune._storage import trials as stored
from sso_tune._storage.codec import Codec, without_hash
from sso_tune._tuning.baseline import baseline_of
from sso_tune._tuning.confirmations import confirmations_in
from sso_tune._tuning.objective import UNNAMED, Objective
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import ERROR, Record, Result


def read_trials(run: Any) -> TrialHistory:
    """Read a `Tuner`, a fitted search or an Optuna study."""
    if isinstance(run, TrialHistory):
        return run
    if isinstance(getattr(run, "_run", None), Run):
        return of_run(run._run, run._file)
    if is_search(run):
        trials = _of_records(*run._hand_over()) if hasattr(run, "_hand_over") else _of_table(run)
        follow_search(trials, run)
        return trials
    if hasattr(run, "_hand_over"):
        return _of_records(*run._hand_over())
    study = run.to_study() if hasattr(run, "to_study") else getattr(run, "study_", run)
    if not isinstance(study, Study):
        raise TypeError(
            f"Expected a Tuner, a fitted search or an Optuna study; got {_checks.brief(run)}."
        )
    is_optunas_search = hasattr(run, "cv_results_") and hasattr(run, "scoring")
    return _of_study(study, [_metric_of(run)] if is_optunas_search else study.metric_names or [])


def of_run(run: Run, file: str | None) -> TrialHistory:
    """Read a run. ``file`` is the YAML file that describes it, if there is one."""
    trials = _of_records(run.space, run.objective, run.finished())
    trials.file, trials.widenable = file, _widenable(run)
    for params in (record.params for record in run.last_read.finished if record.is_outside):
        axes = run.space.branches[run.space.branch_of(params)]
        trials.narrowed |= {n for n, v in params.items() if not (n in axes and axes[n].spans(v))}
    trials.confirmations = confirmations_in(run.store)
    trials.baseline_ids = _ids_of_the_baseline(run)
    return trials


def _ids_of_the_baseline(run: Run) -> set[int]:
    baseline, trials = baseline_of(run), run.last_read
    alike = [record.id for record in trials.finished if is_same(record.params, baseline)]
    # Choices that only look alike, such as two lambdas, are told apart by their coordinates.
    return {i for i in alike if trials.points[i].tobytes() == run.space.locate(baseline).tobytes()}


def _widenable(run: Run) -> set[str]:
    """Return the names of the parameters whose values may change when the run is resumed."""
    entries = [entry for branch in run.space.branches for entry in branch.items()]
    others = {name for name, axis in entries if not may_change(axis.describe())}
    return set(run.space.parameter_names) - others if run.store.address() else set()


def _of_records(space: Space, objective: Objective, records: Iterable[Record]) -> TrialHistory:
    codec, labelled, distributions, own = Codec(space), [], {}, {}
    for record in sorted((record for record in records if record.finished), key=lambda r: r.id):
        params, distributions[record.id] = codec.dump(record.params)
        own[record.id] = record.params
        labelled.append(dataclasses.replace(record, params=params))
    names = [] if objective.names == [UNNAMED] else objective.names
    shown = Objective(*objective.directions, names=names, limits=objective.limits)
    # Limits give an unnamed objective a name, which summaries and plots do not show.
    shown.names = names
    return TrialHistory(labelled, shown, distributions, own)


def _of_table(search: Any) -> TrialHistory:
    """Read one of scikit-learn's searches, with a trial for each row of ``cv_results_``."""
    table = complete_table(search)
    space = Space(getattr(search, "param_distributions", None) or search.param_grid)
    keys = [key.removeprefix("mean_") for key in table if key.startswith("mean_test_")]
    key = f"test_{search.refit}" if f"test_{search.refit}" in keys else keys[0]
    records = []
    for row, params in enumerate(table["params"]):
        scores = [table[f"split{index}_{key}"][row] for index in range(search.n_splits_)]
        result = Result(float(table[f"mean_{key}"][row]), details=_with_scores(scores))
        searched = space.accept({n: params[n] for n in params if n in space.parameter_names})
        records.append(Record(id=row, params=searched, generation=0, **result.fields()))
    return _of_records(space, Objective(SCORE.direction, names=[_metric_of(search)]), records)


def _of_study(study: Study, names: list[str]) -> TrialHistory:
    options = study.sampler._options if isinstance(study.sampler, SSOSampler) else {}
    size = int(options.get("population_size", POPULATION_SIZE))
    trials = [
        trial
        for trial in stored.without_retracted(study.get_trials(deepcopy=False))
        if trial.state.is_finished() and not stored.is_cancelled(trial)
    ]
    # Sorting by candidate id puts a corrected result in the place of the retracted result.
    trials = sorted(map(_without_hashes, trials), key=stored.candidate_id)
    return TrialHistory(
        [_record(trial, size) for trial in trials],
        Objective(*study.directions, names=names),
        {stored.candidate_id(trial): trial.distributions for trial in trials},
    )


def _without_hashes(trial: FrozenTrial) -> FrozenTrial:
    """Give the parameters of one of our trials their own names, if the storage has changed them."""
    if stored.NOTE in trial.system_attrs and any("#" in name for name in trial.params):
        trial = copy.copy(trial)
        trial.params = {without_hash(name): value for name, value in trial.params.items()}
        trial.distributions = {without_hash(name): one for name, one in trial.distributions.items()}
    return trial


def _record(trial: FrozenTrial, generation_size: int) -> Record:
    note = trial.system_attrs.get(stored.NOTE, {})
    generation = note.get("generation", trial.number // generation_size)
    details = stored.read_result_note(trial).get("details") or _details_from_optuna(trial)
    record = stored.as_record(trial)
    enqueued = note.get("enqueued", record.enqueued)
    return dataclasses.replace(record, generation=generation, details=details, enqueued=enqueued)


def _details_from_optuna(trial: FrozenTrial) -> dict[str, Any]:
    """Return what Optuna keeps of a failure, and what ``OptunaSearchCV`` keeps of the folds."""
    cells = (trial.user_attrs.get(f"split{index}_test_score") for index in itertools.count())
    details = _with_scores(list(itertools.takewhile(lambda cell: isinstance(cell, float), cells)))
    reason = trial.system_attrs.get("fail_reason") or trial.user_attrs.get("fail_reason")
    return details | ({ERROR: str(reason)} if reason else {})


def _with_scores(scores: list[Any]) -> dict[str, Any]:
    folds = {index: {"test_scores": float(score)} for index, score in enumerate(scores)}
    return details_of(folds, len(folds))


def _metric_of(search: Any) -> str:
    # This import is deferred because it loads scikit-learn.
    from sso_tune._sklearn.shared.metric_name import metric_of_search

    return metric_of_search(search)
