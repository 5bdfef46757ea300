"""Every use of Optuna's private API, and what differs between its versions.

No public call leads from a study to its storage. The rest only adds safety or speed, so it may go
missing.
"""

import contextlib
import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import optuna
from optuna import Study
from optuna.distributions import BaseDistribution, distribution_to_json
from optuna.storages import BaseStorage, GrpcStorageProxy, JournalStorage, RDBStorage
from optuna.storages.journal import BaseJournalBackend, JournalFileBackend
from optuna.trial import FrozenTrial, TrialState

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


def count_finished(storage: BaseStorage, study_id: int, *, without: str) -> int | None:
    """Count the finished trials that lack a system attribute, or ``None`` if it is not in SQL.

    Optuna's own count loads every trial.
    """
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
    """Write all of a new trial's parameters in one transaction, if it is in SQL.

    Return whether that was done. Optuna takes a transaction for each parameter, in which it also
    checks the distribution against the study's. So only pass those that have been through that.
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
    """The module of Optuna's SQL tables, which any SQL storage has loaded."""
    return optuna.storages._rdb.models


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
