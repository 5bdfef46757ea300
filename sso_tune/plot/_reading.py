"""Any front end's finished trials as plain rows, for pictures."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from sso_tune import _checks
from sso_tune._options import POPULATION_SIZE
from sso_tune._optuna.sampler import SSOSampler
from sso_tune._storage import private
from sso_tune._storage.trials import NOTE, is_cancelled
from sso_tune._types import Params


class Row(NamedTuple):
    number: int
    generation: int
    params: Params
    distributions: dict[str, Any]
    value: float  # NaN for a failure
    started: float  # Unix times; NaN if unknown
    ended: float
    counts: bool  # whether it may be the best: complete and feasible
    pruned: bool
    reports: dict[int, float]


def read_run(run: Any, objective: Any) -> tuple[list[Row], float]:
    """The rows, and the sign that turns their values into losses."""
    study = run.to_study() if hasattr(run, "to_study") else run
    if not isinstance(study, Study):
        raise TypeError(
            f"Expected a Tuner, a fitted SSOSearchCV or an Optuna study; got {_checks.brief(run)}."
        )
    objective = _checks.whole_number("objective", objective, 0, len(study.directions) - 1)
    sampler = study.sampler
    size = (
        sampler._options["population_size"] if isinstance(sampler, SSOSampler) else POPULATION_SIZE
    )
    trials = [
        trial
        for trial in study.get_trials(deepcopy=False)
        if trial.state.is_finished() and not is_cancelled(trial)
    ]
    if not trials:
        raise ValueError("There is nothing to draw yet: no trial has finished.")
    sign = _checks.sign(_checks.direction(study.directions[objective]))
    return [_row(trial, objective, int(size)) for trial in trials], sign


def _row(trial: FrozenTrial, objective: int, generation_size: int) -> Row:
    return Row(
        number=trial.number,
        generation=trial.system_attrs.get(NOTE, {}).get(
            "generation", trial.number // generation_size
        ),
        params=trial.params,
        distributions=trial.distributions,
        value=trial.values[objective] if trial.values else math.nan,
        started=trial.datetime_start.timestamp() if trial.datetime_start else math.nan,
        ended=trial.datetime_complete.timestamp() if trial.datetime_complete else math.nan,
        counts=trial.state == TrialState.COMPLETE and private.is_feasible(trial),
        pruned=trial.state == TrialState.PRUNED,
        reports=trial.intermediate_values,
    )
