"""How a finished Optuna trial ended, as the search learns it."""

from __future__ import annotations

from collections.abc import Sequence

from optuna.trial import FrozenTrial, TrialState

from sso_tune._pruning.curves import Curve
from sso_tune._search.history import Observation
from sso_tune._storage import private
from sso_tune._storage.trials import NOTE


def observation_of(trial: FrozenTrial, signs: Sequence[float]) -> Observation:
    """``signs`` turn its values into losses."""
    constraints = tuple(private.constraints_of(trial).items())
    curve = Curve.of(trial.intermediate_values, signs[0])
    if trial.state == TrialState.COMPLETE:
        losses = tuple(sign * value for sign, value in zip(signs, trial.values, strict=True))
        seconds = trial.duration.total_seconds() if trial.duration else 0  # 0 if it was added
        cost = seconds if seconds > 0 else None
        return Observation(losses, constraints=constraints, cost=cost, curve=curve)
    if trial.state == TrialState.FAIL:
        return Observation()
    if NOTE in trial.system_attrs and trial.values and not trial.intermediate_values:
        return Observation((signs[0] * trial.values[0],), estimated=True)  # it lost a race
    return Observation.pruned(curve, constraints)
