"""Show Optuna a retracted result as a failed trial, so that it is never the study's best."""

import copy
from collections.abc import Container, Sequence
from typing import Any, cast

from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from sso_tune._storage import trials


def with_retracted_as_failed(stored: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    """Return a study's trials, with each retracted result moved to a user attribute."""
    standing = {trial.number for trial in trials.without_retracted(stored)}
    shown = list(stored)
    for place, trial in enumerate(stored):
        if trial.number not in standing:
            failed = shown[place] = copy.deepcopy(trial)
            failed.user_attrs["retracted_values"] = trial.values
            failed.state, failed.values = TrialState.FAIL, None
    return shown


class RetractionView:
    """Stands in for a storage, and lists its trials as `with_retracted_as_failed` does.

    The stored trial cannot be marked, because Optuna never changes a finished trial. Every other
    call goes to the storage itself, so a study on this view can still be optimised.
    """

    __module__ = "sso_tune"

    def __init__(self, storage: BaseStorage) -> None:
        self._wrapped = storage

    def __getattr__(self, name: str) -> Any:
        return getattr(self._wrapped, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return RetractionView, (self._wrapped,)

    def get_all_trials(
        self, study_id: int, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        shown = with_retracted_as_failed(self._wrapped.get_all_trials(study_id, deepcopy))
        return [trial for trial in shown if states is None or trial.state in states]

    def get_best_trial(self, study_id: int) -> FrozenTrial:
        return BaseStorage.get_best_trial(cast(BaseStorage, self), study_id)
