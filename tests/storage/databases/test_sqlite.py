"""Nothing that names a database may cancel this process's locks on it."""

import contextlib
import sqlite3
import subprocess
import sys

import pytest

from sso_tune import Tuner, _files
from tests.helpers import PLANE, bowl

TAKE_THE_LOCK = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('BEGIN IMMEDIATE')"


def another_process_can_write(path):
    command = [sys.executable, "-S", "-c", TAKE_THE_LOCK, path]
    return subprocess.run(command, capture_output=True).returncode == 0


def as_run_file(path):
    with pytest.raises(ValueError, match="it is a database"):
        Tuner.from_file(path)


@pytest.mark.parametrize("name", ["run.db", "run.journal", "run.txt", "what? 100%"])
@pytest.mark.parametrize(
    "use",
    [
        lambda path: Tuner(PLANE, storage=path),
        lambda path: Tuner(PLANE, warm_start=path),
        as_run_file,
    ],
    ids=["storage", "warm start", "run file"],
)
def test_a_lock_of_another_thread_survives(db, name, use):
    Tuner(PLANE, storage=db).optimize(bowl, 2)
    path = db.rename(db.with_name(name))
    with contextlib.closing(sqlite3.connect(path)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        use(path)
        assert not another_process_can_write(path)
    assert another_process_can_write(path)


def test_a_database_is_known_while_it_is_being_written_or_created(db):
    with contextlib.closing(sqlite3.connect(db)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert _files.read_bytes(db) == b""
        assert not another_process_can_write(db)
        writer.execute("CREATE TABLE results (value)")
        writer.commit()
        writer.execute("BEGIN EXCLUSIVE")
        assert _files.is_database(db)
        assert not another_process_can_write(db)


@pytest.mark.parametrize("content", [b"", b"5", b"id,loss\n" * 512, b"\0" * 4096])
def test_other_files_are_read_and_left_as_they_are(db, content):
    db.write_bytes(content)
    assert _files.read_bytes(db) == content
    assert [path.read_bytes() for path in db.parent.iterdir()] == [content]
