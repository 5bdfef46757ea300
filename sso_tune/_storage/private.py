"""Every use of Optuna's private API, and what differs between its versions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from optuna import Study
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial

_CONSTRAINTS = "constraints"
FIXED_PARAMS = "fixed_params"  # the system attribute in which an enqueued trial waits


def locate(study: Study) -> tuple[BaseStorage, int]:
    """A study's storage and id. Reading through them undoes Hyperband's filtered view."""
    return study._storage, study._study_id


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    if hasattr(trial, "constraints"):  # Optuna 5
        return trial.constraints
    return {str(i): value for i, value in enumerate(trial.system_attrs.get(_CONSTRAINTS) or ())}


def set_constraints(study: Study, trial: FrozenTrial, values: Sequence[float]) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, _CONSTRAINTS, values)


def url_of(storage: Any) -> str:
    return str(getattr(getattr(storage, "_backend", storage), "url", ""))
