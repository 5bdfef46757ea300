"""Read the finished trials of any front end, for pictures and summaries."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

from optuna import Study
from optuna.trial import FrozenTrial

from sso_tune import _checks
from sso_tune._options import POPULATION_SIZE
from sso_tune._optuna.sampler import SSOSampler
from sso_tune._storage.trials import NOTE, as_record, candidate_id, is_cancelled, without_retracted
from sso_tune._tuner import Tuner
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Record


class FinishedTrials(NamedTuple):
    trials: list[FrozenTrial]
    records: list[Record]  # one for each trial
    objective: Objective

    def index_of(self, objective: Any, argument: str) -> int:
        """Check an objective that is given by its name or its place."""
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
        """The results in one objective. A pruned trial's last value becomes its estimate."""
        records = [
            dataclasses.replace(
                record,
                values=record.values and record.values[index : index + 1],
                estimate=trial.values[index] if trial.values else None,
            )
            for trial, record in zip(self.trials, self.records, strict=True)
        ]
        direction, names = self.objective.directions[index], self.objective.names[index : index + 1]
        return FinishedTrials(self.trials, records, Objective(direction, names=names))


def read_run(run: Any, study: Study | None = None) -> FinishedTrials:
    """Read a run's trials from ``study``, or else from the study that the run has or is."""
    if isinstance(run, Tuner):
        study = run._study()
    elif study is None:
        study = run.to_study() if hasattr(run, "to_study") else getattr(run, "study_", run)
    if not isinstance(study, Study):
        raise TypeError(
            f"Expected a Tuner, a fitted search or an Optuna study; got {_checks.brief(run)}."
        )
    options = study.sampler._options if isinstance(study.sampler, SSOSampler) else {}
    size = int(options.get("population_size", POPULATION_SIZE))
    trials = [
        trial
        for trial in without_retracted(study.get_trials(deepcopy=False))
        if trial.state.is_finished() and not is_cancelled(trial)
    ]
    trials.sort(key=candidate_id)  # a corrected result takes the place of the retracted one
    names = study.metric_names or ()
    if hasattr(run, "cv_results_") and hasattr(run, "scoring"):
        from sso_tune._sklearn.shared.metric_name import (
            metric_of_search,  # which loads scikit-learn
        )

        names = [metric_of_search(run)]
    objective = Objective(*study.directions, names=names)
    return FinishedTrials(trials, [_record(trial, size) for trial in trials], objective)


def _record(trial: FrozenTrial, generation_size: int) -> Record:
    note = trial.system_attrs.get(NOTE, {})
    generation = note.get("generation", trial.number // generation_size)
    return dataclasses.replace(as_record(trial), generation=generation)
