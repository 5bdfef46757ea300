"""Read the finished trials of any front end."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from sso_tune import _checks
from sso_tune._options import POPULATION_SIZE
from sso_tune._optuna.sampler import SSOSampler
from sso_tune._storage.trials import NOTE, as_record, is_cancelled
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Record
from sso_tune._types import Array


class Results(NamedTuple):
    """A run's finished trials, with the value of one objective."""

    records: list[Record]
    objective: Objective
    distributions: dict[int, dict[str, Any]]  # by trial, then by name


def values_of(records: list[Record]) -> Array:
    """The value to show for each trial: NaN for a failure, and a pruned one's last."""
    return np.array([record.value_or_estimate for record in records], dtype=float)


def read_run(run: Any, objective: Any) -> Results:
    study = run.to_study() if hasattr(run, "to_study") else run
    if not isinstance(study, Study):
        raise TypeError(
            f"Expected a Tuner, a fitted search or an Optuna study; got {_checks.brief(run)}."
        )
    objective = _checks.whole_number("objective", objective, 0, len(study.directions) - 1)
    sampler = study.sampler
    options = sampler._options if isinstance(sampler, SSOSampler) else {}
    size = options.get("population_size", POPULATION_SIZE)
    trials = [
        trial
        for trial in study.get_trials(deepcopy=False)
        if trial.state.is_finished() and not is_cancelled(trial)
    ]
    if not trials:
        raise ValueError("There is nothing to draw yet: no trial has finished.")
    return Results(
        [_record(trial, objective, int(size)) for trial in trials],
        Objective(study.directions[objective]),
        {trial.number: trial.distributions for trial in trials},
    )


def _record(trial: FrozenTrial, objective: int, generation_size: int) -> Record:
    record, note = as_record(trial), trial.system_attrs.get(NOTE, {})
    return dataclasses.replace(
        record,
        generation=note.get("generation", trial.number // generation_size),
        values=record.values and record.values[objective : objective + 1],
        estimate=trial.values[objective] if trial.values else None,
    )
