"""Keep a journal file readable after a torn write, which leaves a half-written last line.

Optuna skips such a line, but appends the next record straight onto it. That record is then lost,
and the one after it makes the whole file unreadable.
"""

import contextlib
import copy
import json
import math
import mmap
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from optuna.storages import JournalStorage
from optuna.storages.journal import BaseJournalBackend, JournalFileBackend, JournalFileOpenLock

from sso_tune import _files
from sso_tune._storage import private

_RECORD_START = b'{"op_code"'
_NOT_A_RECORD = "its last line is not a journal record; remove that line"


def is_journal(path: Path) -> bool:
    """Return whether ``path`` names a journal file.

    A file that begins like a journal or like an SQLite database is judged by its content. Any other
    path names a journal if its suffix is ``.journal``.
    """
    if _files.is_database(path):
        return False
    start = _files.read_bytes(path, len(_RECORD_START)) if path.is_file() else b""
    return start == _RECORD_START or path.suffix.lower() == ".journal"


def open_file(path: Path) -> JournalStorage:
    # The default lock is a symbolic link, which is atomic on NFS but needs privileges on Windows.
    lock = JournalFileOpenLock(str(path)) if os.name == "nt" else None
    # The back end is wrapped now, because wrapping it later would replay the file a second time.
    return JournalStorage(MendingJournal(JournalFileBackend(str(path), lock)))


class MendingJournal(BaseJournalBackend):
    def __init__(self, backend: JournalFileBackend) -> None:
        self._given = backend
        self._path, self._lock, self._file = private.take_lock(backend, _AlreadyLocked())
        self._first_line = b""

    def __reduce__(self) -> tuple[Any, ...]:
        return copy.copy, (self._given,)

    def read_logs(self, log_number_from: int) -> Iterable[dict[str, Any]]:
        if log_number_from:
            self._require_same_file()
        return self._file.read_logs(log_number_from)

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        _outwait_a_dangling_link(self._path, self._lock)
        self._lock.acquire()
        try:
            if self._first_line:
                self._require_same_file()
            _mend(self._path)
            self._file.append_logs(logs)
        finally:
            self._lock.release()

    def _require_same_file(self) -> None:
        """Raise `OSError` if the file has been emptied or replaced.

        Records refer to trials by their position in the journal, so they would refer to the wrong
        trials in another file.
        """
        with open(self._path, "rb") as file:
            first_line = file.readline()
        self._first_line = self._first_line or first_line
        if first_line != self._first_line:
            raise OSError("its file has been emptied or replaced")


class _AlreadyLocked:
    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


def _outwait_a_dangling_link(path: str, lock: Any) -> None:
    """Let a lock that was made under another path expire. Optuna would await it for ever."""
    link, began = f"{path}.lock", time.monotonic()
    with contextlib.suppress(OSError, RuntimeError):
        made = os.lstat(link).st_mtime_ns
        while not os.path.exists(link) and os.lstat(link).st_mtime_ns == made:
            if time.monotonic() - began > (getattr(lock, "grace_period", None) or math.inf):
                lock.release()
            time.sleep(0.05)


def _mend(path: str) -> None:
    """Overwrite a half-written record on the last line of a journal file with spaces.

    JSON ignores the spaces, and the offsets that other readers hold stay valid.
    """
    if not os.path.getsize(path):
        return
    with open(path, "r+b") as file:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            start = content.rfind(b"\n", 0, len(content) - 1) + 1
            line = content[start:]
        if line.endswith(b"\n"):
            n_torn = _start_of_complete_record(line)
        elif _is_record(line):
            # The record is complete, and only its newline is missing.
            file.seek(0, os.SEEK_END)
            file.write(b"\n")
            return
        else:
            n_torn = len(line)
        # A power cut can leave zero bytes in the file.
        torn = line[:n_torn].strip(b" \0")
        if torn and (not torn.startswith(b"{") or b"\r" in torn):
            raise OSError(_NOT_A_RECORD)
        if line[:n_torn].strip():
            file.seek(start)
            file.write(b" " * n_torn)


def _start_of_complete_record(line: bytes) -> int:
    """Return the offset at which the complete record in ``line`` starts.

    The offset is above 0 if the record was appended to a half-written record.
    """
    start = 0
    while not _is_record(line[start:]):
        start = line.find(_RECORD_START, start + 1)
        if start < 0:
            raise OSError(_NOT_A_RECORD)
    return start


def _is_record(text: bytes) -> bool:
    try:
        return "op_code" in json.loads(text)
    except (ValueError, TypeError):
        return False
