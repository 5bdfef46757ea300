"""Open what users pass as ``storage``, and report its failures clearly and without passwords."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sqlalchemy
from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage, RDBStorage, get_storage
from sqlalchemy.exc import SQLAlchemyError

from sso_tune._errors import StorageError
from sso_tune._passwords import hide_password
from sso_tune._storage import private

_LOCK_TIMEOUT = 30  # seconds
_FAILURES = (OSError, sqlite3.Error, SQLAlchemyError, StorageInternalError, KeyError)
_OPEN_FAILURES = (*_FAILURES, ImportError, RuntimeError, ValueError, IndexError, AssertionError)
_CREATION_RACE = re.compile("already exists|duplicate key|UNIQUE constraint|Duplicate entry")


class Database:
    def __init__(self, storage: Any) -> None:
        self._location = _locate(storage)
        if isinstance(self._location, BaseStorage):
            self._url = private.url_of(self._location)
            self.name = f"the {type(self._location).__name__}"
        else:
            self._url = str(self._location)
            self.name = repr(hide_password(self._url, self._url))
        self._writing = False
        with self._reporting("open", _OPEN_FAILURES):
            self.storage = get_storage(self._connect())

    @property
    def location(self) -> str | BaseStorage:
        return str(self._location) if isinstance(self._location, Path) else self._location

    def reading(self) -> contextlib.AbstractContextManager[None]:
        return self._reporting("read", _FAILURES)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        self._writing = True
        try:
            with self._reporting("write to", _FAILURES):
                yield
        finally:
            self._writing = False

    @contextlib.contextmanager
    def _reporting(self, action: str, failures: tuple[type[Exception], ...]) -> Iterator[None]:
        try:
            yield
        except failures as error:
            # No chained traceback: a driver's own message may hold the password.
            cause = hide_password(_root_cause(error), self._url)
            raise StorageError(
                f"Could not {action} storage {self.name}: {cause}. Nothing stored earlier is "
                "lost. Fix the cause or name another storage, then make the same call again."
            ) from None

    def _connect(self) -> BaseStorage:
        location = self._location
        if isinstance(location, BaseStorage):
            return location
        attempts_left = 8
        while True:
            try:
                return (
                    self._sqlite(location) if isinstance(location, Path) else RDBStorage(location)
                )
            except _OPEN_FAILURES as error:
                attempts_left -= 1
                # Workers that start together race to create the tables.
                if not (attempts_left and _CREATION_RACE.search(_root_cause(error))):
                    raise
                time.sleep(0.2)

    def _sqlite(self, path: Path) -> BaseStorage:
        if not path.parent.is_dir():
            raise OSError("its folder does not exist")
        if path.is_dir():
            raise OSError("it is a folder, not a file")
        # Connecting ourselves keeps the path out of a URL, where ? and % have meanings.
        connect = functools.partial(sqlite3.connect, path, timeout=_LOCK_TIMEOUT)
        with contextlib.closing(connect()) as connection:
            rows = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            tables = {name for (name,) in rows}
        if tables and not tables & {"studies", "version_info"}:
            raise OSError("it is a database, but not one of Optuna's")
        options = {"creator": connect, "poolclass": sqlalchemy.NullPool}
        storage = RDBStorage("sqlite:///given-by-creator", engine_kwargs=options)
        sqlalchemy.event.listen(storage.engine, "begin", self._begin)
        return storage

    def _begin(self, connection: sqlalchemy.Connection) -> None:
        # SQLite has no SELECT FOR UPDATE, so two processes could both claim or finish a trial.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if self._writing else "BEGIN")


def _locate(storage: Any) -> Path | str | BaseStorage:
    if isinstance(storage, BaseStorage):
        return storage
    if not isinstance(storage, str | os.PathLike):
        raise TypeError(
            "storage must be a path, an Optuna URL or an Optuna storage; "
            f"got a {type(storage).__name__}."
        )
    text = os.fsdecode(storage)
    if text in ("", ":memory:"):
        raise ValueError(f"storage={text!r} names no file. Give a path, or None to store nothing.")
    if isinstance(storage, str) and "://" in text:
        plain_file = re.fullmatch(r"sqlite:///([^?%{:][^?%{]*)", text)
        if plain_file is None:
            return text
        text = plain_file[1]
    return Path(text).expanduser().absolute()


def _root_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__
