"""Read the finished trials of any run, for plots and summaries.

`Tuner` and our scikit-learn estimators hand over their records. An Optuna study, or one of
scikit-learn's fitted searches, is converted to such records here.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from sso_tune import _checks
from sso_tune._options import POPULATION_SIZE
from sso_tune._optuna.sampler import SSOSampler
from sso_tune._sklearn.shared.scores import SCORE, details_of
from sso_tune._space.space import Space
from sso_tune._storage import trials as stored
from sso_tune._storage.codec import Codec
from sso_tune._tuning.objective import UNNAMED, Objective
from sso_tune._tuning.trial import ERROR, Record, Result


class FinishedTrials(NamedTuple):
    """The finished trials of a run, in order of id.

    A parameter value that is an arbitrary object is replaced by a text label.
    """

    records: list[Record]
    # This holds the distributions of each trial's parameters, by trial id.
    distributions: dict[int, dict[str, BaseDistribution]]
    objective: Objective

    def index_of(self, objective: Any, argument: str) -> int:
        """Return the index of an objective that the user gave by name or by index."""
        names = self.objective.names
        if not isinstance(objective, str):
            return _checks.whole_number(argument, objective, 0, len(self.objective.directions) - 1)
        if objective not in names:
            raise ValueError(
                f"{argument}={objective!r} is none of the run's objectives, "
                f"{names or 'which have no names. Give its place, from 0'}."
                + _checks.did_you_mean(objective, names)
            )
        return names.index(objective)

    def only(self, index: int) -> FinishedTrials:
        """Return the results for the objective at ``index`` alone.

        A pruned trial's last reported value is put in its ``estimate`` field.
        """
        records = [
            dataclasses.replace(
                record,
                values=record.values and record.values[index : index + 1],
                estimate=None if record.values else stored.stored_value(record),
            )
            for record in self.records
        ]
        direction, names = self.objective.directions[index], self.objective.names[index : index + 1]
        return FinishedTrials(records, self.distributions, Objective(direction, names=names))


def read_run(run: Any) -> FinishedTrials:
    """Read a `Tuner`, a fitted search or an Optuna study."""
    if hasattr(run, "_hand_over"):
        return _of_records(*run._hand_over())
    if is_search(run):
        return _of_table(run)
    study = run.to_study() if hasattr(run, "to_study") else getattr(run, "study_", run)
    if not isinstance(study, Study):
        raise TypeError(
            f"Expected a Tuner, a fitted search or an Optuna study; got {_checks.brief(run)}."
        )
    is_optunas_search = hasattr(run, "cv_results_") and hasattr(run, "scoring")
    return _of_study(study, [_metric_of(run)] if is_optunas_search else study.metric_names or [])


def is_search(run: Any) -> bool:
    """Return whether ``run`` is a fitted search, either ours or one of scikit-learn's."""
    has_space = any(hasattr(run, name) for name in ("_trials", "param_distributions", "param_grid"))
    return has_space and not hasattr(run, "study_") and hasattr(run, "cv_results_")


def complete_table(search: Any) -> dict[str, Any]:
    """Return the table of results that has a row for every trial.

    From scikit-learn 1.10, the ``cv_results_`` of a halving search lacks some of the rows.
    """
    return getattr(search, "all_cv_results_", search.cv_results_)


def _of_records(space: Space, objective: Objective, records: Iterable[Record]) -> FinishedTrials:
    codec, labelled, distributions = Codec(space), [], {}
    for record in sorted((record for record in records if record.finished), key=lambda r: r.id):
        params, distributions[record.id] = codec.dump(record.params)
        labelled.append(dataclasses.replace(record, params=params))
    names = [] if objective.names == [UNNAMED] else objective.names
    return FinishedTrials(labelled, distributions, Objective(*objective.directions, names=names))


def _of_table(search: Any) -> FinishedTrials:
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


def _of_study(study: Study, names: list[str]) -> FinishedTrials:
    options = study.sampler._options if isinstance(study.sampler, SSOSampler) else {}
    size = int(options.get("population_size", POPULATION_SIZE))
    trials = [
        trial
        for trial in stored.without_retracted(study.get_trials(deepcopy=False))
        if trial.state.is_finished() and not stored.is_cancelled(trial)
    ]
    # Sorting by candidate id puts a corrected result in the place of the retracted result.
    trials.sort(key=stored.candidate_id)
    return FinishedTrials(
        [_record(trial, size) for trial in trials],
        {stored.candidate_id(trial): trial.distributions for trial in trials},
        Objective(*study.directions, names=names),
    )


def _record(trial: FrozenTrial, generation_size: int) -> Record:
    note = trial.system_attrs.get(stored.NOTE, {})
    generation = note.get("generation", trial.number // generation_size)
    details = stored.read_result_note(trial).get("details") or _details_from_optuna(trial)
    return dataclasses.replace(stored.as_record(trial), generation=generation, details=details)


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
