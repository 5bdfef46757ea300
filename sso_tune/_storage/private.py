"""Every use of Optuna's private API, and what differs between its versions.

No public call leads from a study to its storage. The rest only adds safety, so it may go missing.
"""

import contextlib
import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import optuna
from optuna import Study
from optuna.storages import BaseStorage, GrpcStorageProxy, JournalStorage, RDBStorage
from optuna.storages.journal import BaseJournalBackend, JournalFileBackend
from optuna.trial import FrozenTrial

from sso_tune import _checks

CONSTRAINTS = "constraints"
METRIC_NAMES = "study:metric_names"
FIXED_PARAMS = "fixed_params"  # the system attribute in which an enqueued trial waits


def locate(study: Study) -> tuple[BaseStorage, int]:
    """A study's storage and id. Reading through them undoes Hyperband's filtered view."""
    return study._storage, study._study_id


def id_of(trial: FrozenTrial) -> int:
    return trial._trial_id


def trial_by_number(storage: BaseStorage, study_id: int, number: int) -> FrozenTrial | None:
    try:
        return storage.get_trial(storage.get_trial_id_from_study_id_trial_number(study_id, number))
    except KeyError:
        return None


def set_system_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    if hasattr(trial, "constraints"):  # Optuna 5
        return trial.constraints
    return {str(i): value for i, value in enumerate(trial.system_attrs.get(CONSTRAINTS) or ())}


def set_constraints(study: Study, trial: FrozenTrial, values: Sequence[float]) -> None:
    set_system_attr(study, trial, CONSTRAINTS, values)


def database_of(storage: BaseStorage) -> RDBStorage | None:
    """The SQL storage that this is, or that it is Optuna's cache of."""
    inner = getattr(storage, "_backend", storage)
    return inner if isinstance(inner, RDBStorage) else None


def drop_cached_trials(storage: BaseStorage, study_id: int) -> None:
    """Clear a proxy's cache of a study, since SQLite reuses a deleted study's id."""
    if isinstance(storage, GrpcStorageProxy):
        with _optional("A proxy may show the trials of a deleted study"):
            storage._cache.delete_study_cache(study_id)


def is_for_update(statement: Any) -> bool:
    """Whether a statement of SQLAlchemy's asks to lock the rows that it selects."""
    return getattr(statement, "_for_update_arg", None) is not None


def with_file_backend(
    storage: BaseStorage, wrap: Callable[[JournalFileBackend], BaseJournalBackend]
) -> BaseStorage:
    """A journal file's storage with its back end wrapped, as a copy. Any other as it is."""
    with _optional("A journal's torn last line will not be mended"):
        if isinstance(storage, JournalStorage) and isinstance(storage._backend, JournalFileBackend):
            twin = copy.copy(storage)
            twin._backend = wrap(storage._backend)
            return twin
    return storage


def take_lock(backend: JournalFileBackend, stand_in: Any) -> tuple[str, Any, JournalFileBackend]:
    """A journal's path and lock, and a new reader and writer of it that locks ``stand_in``."""
    twin = copy.copy(backend)
    twin._lock, twin._log_number_offset = stand_in, {0: 0}
    return backend._file_path, backend._lock, twin


@contextlib.contextmanager
def _optional(consequence: str) -> Iterator[None]:
    try:
        yield
    except AttributeError as error:
        _checks.warn(
            f"{consequence}: Optuna {optuna.__version__} does not work as sso_tune expects "
            f"({error}). Upgrade sso_tune."
        )
