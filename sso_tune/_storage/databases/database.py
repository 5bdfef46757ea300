"""Open what users pass as ``storage``, and report its failures clearly and without passwords."""

import contextlib
import functools
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from optuna.storages import BaseStorage, InMemoryStorage, JournalStorage, RDBStorage, get_storage

from sso_tune._errors import StorageError
from sso_tune._files import path_in
from sso_tune._passwords import hide_password
from sso_tune._storage import private
from sso_tune._storage.databases import journal, sqlite

_CREATION_RACE = re.compile("already exists|duplicate key|UNIQUE constraint|Duplicate entry")


class Database:
    """Wraps an Optuna storage, and connects to it on first use.

    Use the storage only inside `reading` or `writing`, which turn its failures into `StorageError`.
    A study that is opened in a database with ``is_read_only`` is checked, but not marked as ours.
    """

    def __init__(self, storage: Any, *, create: bool = True, is_read_only: bool = False) -> None:
        self._location, self._create = _locate(storage), create
        self.is_read_only = is_read_only
        if isinstance(self._location, BaseStorage):
            self._url = str(getattr(private.database_of(self._location), "url", ""))
            self.name = f"the {type(self._location).__name__}"
        else:
            self._url = str(self._location)
            self.name = repr(hide_password(self._url, self._url))

    @property
    def location(self) -> str | BaseStorage:
        """The path, URL or object that opens the same storage from any working folder."""
        return str(self._location) if isinstance(self._location, Path) else self._location

    @property
    def is_blank(self) -> bool:
        """Whether the storage is a file that is missing or empty, which opening it would fill."""
        path = self._location
        return isinstance(path, Path) and not (path.exists() and path.stat().st_size)

    @property
    def tells_names_apart(self) -> bool:
        """Whether the storage is known to distinguish names by letter case and accents.

        MySQL does not distinguish such names. A gRPC proxy may have MySQL behind it, so the answer
        for a proxy is also ``False``.
        """
        if (database := private.database_of(self._storage)) is not None:
            return database.engine.name in ("sqlite", "postgresql")
        return isinstance(self._storage, InMemoryStorage | JournalStorage)

    @contextlib.contextmanager
    def reading(self) -> Iterator[BaseStorage]:
        with self._reporting("read"):
            yield self._storage

    @contextlib.contextmanager
    def writing(self) -> Iterator[BaseStorage]:
        with self._reporting("write to"):
            yield self._storage

    @contextlib.contextmanager
    def _reporting(self, action: str) -> Iterator[None]:
        try:
            yield
        except StorageError:
            raise
        except Exception as error:
            # Every driver and proxy has its own exception classes, so all exceptions are caught.
            # The original exception is not chained, because its message may hold the password.
            cause = hide_password(_root_cause(error), self._url)
            raise StorageError(
                f"Could not {action} storage {self.name}: {cause}. Nothing stored earlier is "
                "lost. Fix the cause or name another storage, then make the same call again."
            ) from None

    @functools.cached_property
    def _storage(self) -> BaseStorage:
        with self._reporting("open"):
            storage = self._connect()
            database = private.database_of(storage)
            if database is None:
                return private.with_file_backend(storage, journal.MendingJournal)
            if database.engine.name == "sqlite":
                sqlite.honour_for_update(database.engine)
            # Make a new cache, because the user's cache may hold the trials of a deleted study.
            return get_storage(database)

    def _connect(self) -> BaseStorage:
        location = self._location
        if isinstance(location, BaseStorage):
            return location
        if isinstance(location, Path):
            _require_a_place(location, create=self._create)
            if journal.is_journal(location):
                return journal.open_file(location)
        attempts_left = 8
        while True:
            try:
                if isinstance(location, Path):
                    return sqlite.open_file(location, create=self._create)
                return RDBStorage(location, engine_kwargs=_engine_options(location))
            except Exception as error:
                attempts_left -= 1
                # Workers that start together race to create the tables.
                if not (attempts_left and _CREATION_RACE.search(_root_cause(error))):
                    raise
                time.sleep(0.2)


def _require_a_place(path: Path, *, create: bool) -> None:
    if not path.parent.is_dir():
        raise OSError("its folder does not exist")
    if path.is_dir():
        raise OSError("it is a folder, not a file")
    if not (create or path.exists()):
        raise OSError("it does not exist")


def _engine_options(url: str) -> dict[str, Any]:
    if not url.startswith("sqlite"):
        # A server may close the connection during a long trial.
        return {"pool_pre_ping": True}
    return {} if "timeout=" in url else {"connect_args": {"timeout": sqlite.LOCK_TIMEOUT}}


def _locate(storage: Any) -> Path | str | BaseStorage:
    if isinstance(storage, BaseStorage):
        return storage
    if not isinstance(storage, str | os.PathLike):
        raise TypeError(
            "storage must be a path, an Optuna URL or an Optuna storage; "
            f"got a {type(storage).__name__}."
        )
    text = str(os.fsdecode(storage))
    if text in ("", ":memory:"):
        raise ValueError(f"storage={text!r} names no file. Give a path, or None to store nothing.")
    path = path_in(text) if isinstance(storage, str) else text
    return text if path is None else Path(path).expanduser().absolute()


def _root_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    # Prefer the details of a gRPC error, because its full text is a page of debugging output.
    details = getattr(error, "details", None)
    text = str(details() if callable(details) else error)
    return " ".join(text.split()).rstrip(".") or type(error).__name__
