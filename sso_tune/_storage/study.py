"""Find a study in a database by name, and notice when another study has taken its place."""

import contextlib
import functools
import re
import secrets
from collections.abc import Iterator, Sequence
from typing import Any, cast

import optuna
from optuna.exceptions import DuplicatedStudyError
from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from sso_tune import _checks
from sso_tune._errors import StorageError
from sso_tune._storage import attributes, private
from sso_tune._storage.databases.database import Database
from sso_tune._storage.databases.lookalikes import alias
from sso_tune._storage.retractions import RetractionView

SIGNATURE = "sso_tune:problem"
_IDENTITY = "sso_tune:identity:"


class StoredStudy:
    """A named study in a database.

    The id and the name of a deleted study can be reused, so a random ``identity`` in the study's
    attributes tells it apart from any successor.
    """

    def __init__(self, database: Database, name: str, identity: str | None = None) -> None:
        self.database, self.name, self.identity = database, name, identity
        self.last_attributes: dict[str, Any] = {}

    @functools.cached_property
    def id(self) -> int:
        found = self._find()
        if found is None:
            raise self.gone()
        with self.database.reading() as storage:
            private.drop_cached_trials(storage, found)
        return found

    def exists(self) -> bool:
        return self._find() is not None

    def create_if_missing(self, directions: Sequence[str], siblings: str) -> bool:
        """Create the study if it does not exist, and return whether this call created it.

        Before creating it, warn if the storage holds studies whose names do not match the regular
        expression ``siblings``.
        """
        if self.exists():
            return False
        self._warn_of_others(siblings)
        with self.database.writing() as storage:
            for name in (self.name, alias(self.name)):
                try:
                    storage.create_new_study([StudyDirection[d.upper()] for d in directions], name)
                    return True
                except DuplicatedStudyError:
                    # Either another worker has just created the study, or the database confuses its
                    # name with that of another study.
                    if self.exists():
                        return False
        raise self.gone()

    def identify(self, *, may_be_read_only: bool) -> None:
        """Read the random token that identifies the study, or store a new token if it has none.

        The token is part of the attribute's key, so workers that add a token at the same time do
        not overwrite each other's.
        """
        known = [key for key in self.attributes() if key.startswith(_IDENTITY)]
        if known:
            self.identity = min(known).removeprefix(_IDENTITY)
        if known or self.database.is_read_only:
            return
        identity = secrets.token_hex(16)
        try:
            with self.database.writing() as storage:
                storage.set_study_system_attr(self.id, _IDENTITY + identity, True)
            self.identity = identity
        except StorageError:
            if not may_be_read_only:
                raise

    def attributes(self) -> dict[str, Any]:
        with self.database.reading() as storage:
            try:
                self.last_attributes = storage.get_study_system_attrs(self.id)
            except KeyError:
                raise self.gone() from None
        return self.last_attributes

    def note(self, key: str) -> dict[str, Any] | None:
        """Return what `write_note` had stored under ``key`` when the study was last read."""
        return attributes.join(self.last_attributes, key, f"Study {self.name!r}")

    def write_note(self, key: str, content: dict[str, Any]) -> None:
        with self.database.writing() as storage:
            for name, value in attributes.split(key, content).items():
                storage.set_study_system_attr(self.id, name, value)
        self.attributes()

    def signature(self) -> dict[str, Any] | None:
        """Return the stored description of the study's problem, or ``None`` if there is none."""
        self.attributes()
        return self.note(SIGNATURE)

    def trials(self) -> list[FrozenTrial]:
        with self.database.reading() as storage:
            try:
                trials = storage.get_all_trials(self.id, deepcopy=False)
            except KeyError:
                raise self.gone() from None
        self.require_same_identity()
        return trials

    def require_same_identity(self) -> None:
        """Raise `StorageError` if the study has been replaced.

        Call this after a read, to confirm that the data came from the right study.
        """
        if self.identity and _IDENTITY + self.identity not in self.attributes():
            raise self.gone()

    def load(self, *, has_retractions: bool = False) -> optuna.Study:
        with self.database.reading() as storage:
            name = storage.get_study_name_from_id(self.id)
            shown = cast(BaseStorage, RetractionView(storage)) if has_retractions else storage
            return optuna.load_study(study_name=name, storage=shown)

    def gone(self) -> StorageError:
        return StorageError(
            f"Study {self.name!r} in {self.database.name} has been deleted or replaced, so "
            "nothing more is read from it or written to it. Restore it, or start a new run and "
            "pass on any result in hand with observe()."
        )

    def _find(self) -> int | None:
        with self.database.reading() as storage:
            for name in (self.name, alias(self.name)):
                with contextlib.suppress(KeyError):
                    found = storage.get_study_id_from_name(name)
                    if storage.get_study_name_from_id(found) == name:
                        return found
        return None

    def _warn_of_others(self, siblings: str) -> None:
        with self.database.reading() as storage:
            names = [str(study.study_name) for study in storage.get_all_studies()]
        others = [name for name in names if not re.fullmatch(siblings, name)]
        if others:
            _checks.warn(
                f"Starting a new study {self.name!r}: {self.database.name} holds only "
                f"{_checks.brief(names)}. To resume one of those, pass its name as study_name."
                + _checks.did_you_mean(self.name, others, cutoff=0.8)
            )


@contextlib.contextmanager
def quiet_optuna() -> Iterator[None]:
    """Keep Optuna from announcing a study that is only a copy."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(max(verbosity, optuna.logging.WARNING))
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)
