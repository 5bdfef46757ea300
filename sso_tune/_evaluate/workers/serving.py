"""The main loop of a worker process, which runs the tasks that arrive through its connection."""

import contextlib
import enum
import faulthandler
import gc
import math
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import psutil

from sso_tune._evaluate.workers.errors import Portable
from sso_tune._evaluate.workers.families import kill_workers
from sso_tune._evaluate.workers.pool import pickled, run_nested

# Apart from pickled tasks, a worker receives two messages. STOP makes it exit, and REST makes it
# drop the shared arguments of the last pool.
STOP, REST = "stop", "rest"
# A worker's exit handlers get this many seconds before the worker is killed.
TIME_TO_EXIT = 10.0
# Memory growth of more than this many bytes may be a leak. joblib uses the same threshold.
_MEMORY_JUMP = 300_000_000


class Status(enum.Enum):
    READY = enum.auto()
    CANNOT_START = enum.auto()
    # The worker has unpickled a task, and so has imported the task's modules.
    STARTED = enum.auto()
    FINISHED = enum.auto()


class Setup(NamedTuple):
    idle_timeout: float
    initializer: Callable[..., None] | None
    initargs: Any


def serve(connection: Connection, marker: str, parent: int, setup: Setup) -> None:
    """Run tasks until the parent says to stop.

    The worker also exits if it has been idle for too long, if a module that it imported has been
    edited, or if it leaks memory.
    """
    began, is_leaving = time.time(), threading.Event()
    _prepare(connection, marker)
    watched = psutil.Process(parent), marker, is_leaving
    threading.Thread(target=_kill_when_left_behind, args=watched, daemon=True).start()
    try:
        # These errors mean that the parent has exited.
        with contextlib.suppress(EOFError, ConnectionError):
            if _initialize(connection, setup):
                _run_tasks(connection, setup.idle_timeout, began)
    finally:
        connection.close()
        is_leaving.set()


def _prepare(connection: Connection, marker: str) -> None:
    # A forked worker must not collect the garbage that it inherits, whose finalisers may wait for
    # locks that the parent held.
    gc.freeze()
    os.environ[marker] = "1"
    # The parent decides how to handle Ctrl-C. The worker uses an empty handler, because SIG_IGN
    # would be inherited by the programs that it starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    if "PYTHONFAULTHANDLER" not in os.environ:
        # Enabling fails if stderr is not a real file.
        with contextlib.suppress(Exception):
            faulthandler.enable()
    if hasattr(os, "register_at_fork"):
        # The parent learns of this worker's death when the connection closes, so no child of the
        # worker may keep the connection open.
        os.set_inheritable(connection.fileno(), False)
        os.register_at_fork(after_in_child=connection.close)


def _kill_when_left_behind(parent: psutil.Process, marker: str, leaving: threading.Event) -> None:
    """Kill this worker if its parent dies, or if the worker hangs while exiting."""
    with contextlib.suppress(psutil.NoSuchProcess):
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            if leaving.wait(0.5):
                time.sleep(TIME_TO_EXIT)
                break
    kill_workers([os.getpid()], [marker])


def _initialize(connection: Connection, setup: Setup) -> bool:
    try:
        if setup.initializer is not None:
            setup.initializer(*setup.initargs)
    except BaseException as error:
        connection.send((Status.CANNOT_START, _pickled_result(Portable(error))))
        return False
    connection.send((Status.READY, None))
    return True


def _run_tasks(connection: Connection, idle_timeout: float, began: float) -> None:
    """Run tasks as they arrive from the parent process.

    The first task from each pool also carries the arguments that all of that pool's tasks share.
    """
    shared: dict[str, Any] = {}
    memory, is_new = _MemoryWatch(), True
    while connection.poll(idle_timeout) and (message := connection.recv()) != STOP:
        if message == REST:
            shared.clear()
            continue
        if message[0] is not None and not is_new and _has_edited_modules(since=began):
            return
        connection.send((Status.FINISHED, _pickled_result(_run(connection, shared, *message))))
        del message
        is_new = False
        if memory.is_leaking():
            return


def _run(connection: Connection, shared: dict[str, Any], new: bytes | None, payload: bytes) -> Any:
    try:
        if new is not None:
            shared.update(pickle.loads(new))
        task, nested = pickle.loads(payload)
        connection.send((Status.STARTED, None))
        return run_nested(task, shared, nested)
    except BaseException as error:
        return Portable(error)
    finally:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(Exception):
                stream.flush()


def _pickled_result(result: Any) -> bytes:
    try:
        return pickled(result)
    except Exception as error:
        return pickled(Portable(error))


def _has_edited_modules(since: float) -> bool:
    """Return whether the file of any module that this worker imported has changed.

    The worker has to check this itself, because the parent does not know what it has imported.
    """
    for module in list(sys.modules.values()):
        # Some entries are not modules, and some modules have no file.
        with contextlib.suppress(Exception):
            # Normal attribute access would make a lazy module load.
            file = os.stat(object.__getattribute__(module, "__file__"))
            if max(file.st_mtime, file.st_ctime) >= since:
                return True
    return False


class _MemoryWatch:
    """Detects a memory leak in the worker.

    After the first task, memory use may jump once, as when a task loads data. A second jump counts
    as a leak.
    """

    def __init__(self) -> None:
        self._level, self._n_jumps = math.inf, 0

    def is_leaking(self) -> bool:
        if self._level == math.inf:
            self._level = _own_memory()
        elif _own_memory() > self._level + _MEMORY_JUMP:
            gc.collect()
            if (level := _own_memory()) > self._level + _MEMORY_JUMP:
                self._level, self._n_jumps = level, self._n_jumps + 1
        return self._n_jumps > 1


def _own_memory() -> int:
    memory = psutil.Process().memory_info()
    # Shared memory is left out, because memory-mapped data is not a leak.
    return memory.rss - getattr(memory, "shared", 0)
