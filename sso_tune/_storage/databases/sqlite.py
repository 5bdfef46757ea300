"""Open SQLite databases so that several processes can share them safely."""

import contextlib
import functools
import sqlite3
from pathlib import Path
from typing import Any

import sqlalchemy
from optuna.storages import RDBStorage

from sso_tune._storage import private

LOCK_TIMEOUT = 30  # seconds


def open_file(path: Path, *, create: bool) -> RDBStorage:
    # Connecting ourselves keeps the path out of a URL, where ? and % have meanings.
    connect = functools.partial(sqlite3.connect, path, timeout=LOCK_TIMEOUT)
    with contextlib.closing(connect()) as connection:
        rows = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        tables = {name for (name,) in rows}
    if tables and not tables & {"studies", "version_info"}:
        raise OSError("it is a database, but not one of Optuna's")
    if not (create or tables):
        raise OSError("it is empty")
    options = {"creator": connect, "poolclass": sqlalchemy.NullPool}
    return RDBStorage("sqlite:///given-by-creator", engine_kwargs=options)


def honour_for_update(engine: sqlalchemy.Engine) -> None:
    """Make SELECT FOR UPDATE lock the database, which SQLite does not do by itself.

    Without the lock, two processes could both claim or finish the same trial.
    """
    if not sqlalchemy.event.contains(engine, "before_execute", _lock_first):
        sqlalchemy.event.listen(engine, "before_execute", _lock_first)


def _lock_first(connection: sqlalchemy.Connection, statement: Any, *_: Any) -> None:
    driver: Any = connection.connection.driver_connection
    if private.is_for_update(statement) and not driver.in_transaction:
        driver.execute("BEGIN IMMEDIATE")
