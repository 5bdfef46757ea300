"""Every use of Optuna's private API, and the differences between Optuna's versions.

No public call leads from a study to its storage, so that use is essential, as is reading the ids of
studies and trials. The other uses only add safety or speed, so a run can go on if a version of
Optuna lacks them.
"""

import contextlib
import copy
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import optuna
from optuna import Study
from optuna.distributions import BaseDistribution, distribution_to_json
from optuna.storages import BaseStorage, GrpcStorageProxy, JournalStorage, RDBStorage
from optuna.storages.journal import BaseJournalBackend, JournalFileBackend, JournalFileSymlinkLock
from optuna.trial import FrozenTrial, TrialState

from sso_tune import _checks

CONSTRAINTS = "constraints"
METRIC_NAMES = "study:metric_names"
# Optuna keeps the parameters of an enqueued trial in this system attribute.
FIXED_PARAMS = "fixed_params"


def locate(study: Study) -> tuple[BaseStorage, int]:
    """Return a study's storage and its id in that storage.

    Reading from the storage shows all the trials, even if Hyperband has given the sampler a
    filtered view of the study.
    """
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
    if hasattr(trial, "constraints"):
        # Trials have this attribute from Optuna 5.
        return trial.constraints
    return {str(i): value for i, value in enumerate(trial.system_attrs.get(CONSTRAINTS) or ())}


def set_constraints(study: Study, trial: FrozenTrial, values: Sequence[float]) -> None:
    set_system_attr(study, trial, CONSTRAINTS, values)


def database_of(storage: BaseStorage) -> RDBStorage | None:
    """Return the SQL storage that ``storage`` is or caches, or ``None`` if it is not SQL."""
    inner = getattr(storage, "_backend", storage)
    return inner if isinstance(inner, RDBStorage) else None


def count_finished(storage: BaseStorage, study_id: int, *, without: str) -> int | None:
    """Count a study's finished trials, except failed ones with the system attribute ``without``.

    Return ``None`` if the storage is neither SQL nor a journal. On SQL this runs its own query,
    because Optuna's count loads every trial. A journal already holds its trials in memory.
    """
    if isinstance(storage, JournalStorage):
        return sum(
            trial.state != TrialState.FAIL or without not in trial.system_attrs
            for trial in storage.get_all_trials(study_id, deepcopy=False)
            if trial.state.is_finished()
        )
    if (database := database_of(storage)) is None:
        return None
    import sqlalchemy

    with _optional("A tell will read the whole study"), database.engine.connect() as connection:
        models = _models()
        trials, notes = models.TrialModel.__table__, models.TrialSystemAttributeModel.__table__
        marked = sqlalchemy.exists().where(
            notes.c.trial_id == trials.c.trial_id, notes.c["key"] == without
        )
        count = sqlalchemy.select(sqlalchemy.func.count()).where(
            trials.c.study_id == study_id,
            trials.c.state.in_([state for state in TrialState if state.is_finished()]),
            (trials.c.state != TrialState.FAIL) | ~marked,
        )
        return int(connection.execute(count).scalar_one())
    return None


def insert_params(
    storage: BaseStorage,
    trial_id: int,
    values: Mapping[str, Any],
    distributions: Mapping[str, BaseDistribution],
) -> bool:
    """Write all of a new trial's parameters in one transaction, if the storage is SQL.

    Return whether the parameters were written. Optuna uses one transaction for each parameter, in
    which it also checks that the distribution is compatible with those of earlier trials. This
    function skips that check, so pass only distributions that Optuna has already accepted.
    """
    if (database := database_of(storage)) is None or not values:
        return False
    rows = [
        {
            "trial_id": trial_id,
            "param_name": name,
            "param_value": distribution.to_internal_repr(values[name]),
            "distribution_json": distribution_to_json(distribution),
        }
        for name, distribution in distributions.items()
    ]
    with _optional("An ask will be slower"), database.engine.begin() as connection:
        connection.execute(_models().TrialParamModel.__table__.insert(), rows)
        return True
    return False


def _models() -> Any:
    """Return the module that defines Optuna's SQL tables, which any SQL storage has imported."""
    return optuna.storages._rdb.models


def drop_cached_trials(storage: BaseStorage, study_id: int) -> None:
    """Clear a proxy's cache of a study, since SQLite reuses a deleted study's id."""
    if isinstance(storage, GrpcStorageProxy):
        with _optional("A proxy may show the trials of a deleted study"):
            storage._cache.delete_study_cache(study_id)


def is_for_update(statement: Any) -> bool:
    """Return whether an SQLAlchemy statement asks to lock the rows that it selects."""
    return getattr(statement, "_for_update_arg", None) is not None


def with_file_backend(
    storage: BaseStorage, wrap: Callable[[JournalFileBackend], BaseJournalBackend]
) -> BaseStorage:
    """Return a copy of a journal-file storage whose back end is wrapped by the function ``wrap``.

    Any other kind of storage is returned unchanged.
    """
    with _optional("A journal's torn last line will not be mended"):
        if isinstance(storage, JournalStorage) and isinstance(storage._backend, JournalFileBackend):
            twin = copy.copy(storage)
            twin._backend = wrap(storage._backend)
            return twin
    return storage


def take_lock(backend: JournalFileBackend, stand_in: Any) -> tuple[str, Any, JournalFileBackend]:
    """Return a journal's path, its file lock, and a copy of its back end without that lock.

    The copy uses the object ``stand_in`` as its lock. The caller can then hold the real lock around
    several operations on the file.
    """
    twin = copy.copy(backend)
    twin._lock, twin._log_number_offset = stand_in, {0: 0}
    lock = copy.copy(backend._lock)
    if isinstance(lock, JournalFileSymlinkLock):
        # Optuna never lets a dangling link expire. A relative link stays valid when the folder is
        # moved, or is mounted under another path.
        lock._lock_target_file = os.path.basename(backend._file_path)
    return backend._file_path, lock, twin


@contextlib.contextmanager
def _optional(consequence: str) -> Iterator[None]:
    try:
        yield
    except AttributeError as error:
        _checks.warn(
            f"{consequence}: Optuna {optuna.__version__} does not work as sso_tune expects "
            f"({error}). Upgrade sso_tune."
        )
