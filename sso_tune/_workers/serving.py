"""The life of a worker process: it runs the tasks that come through its connection."""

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

from sso_tune._workers.descendants import kill_with_descendants
from sso_tune._workers.errors import Portable
from sso_tune._workers.pool import pickled, run_nested

STOP, REST = "stop", "rest"  # for a worker, which is otherwise sent pickled tasks
TIME_TO_EXIT = 10.0  # seconds, for a worker's exit handlers
_MEMORY_JUMP = 300_000_000  # bytes, as in joblib


class Status(enum.Enum):
    READY = enum.auto()
    CANNOT_START = enum.auto()
    STARTED = enum.auto()  # a task is unpickled, and its modules are imported
    FINISHED = enum.auto()


class Setup(NamedTuple):
    idle_timeout: float
    initializer: Callable[..., None] | None
    initargs: Any


def serve(connection: Connection, marker: str, parent: int, setup: Setup) -> None:
    """Run tasks until told to stop, or until this process is idle, outdated or leaking."""
    began, is_leaving = time.time(), threading.Event()
    _prepare(connection, marker)
    watched = psutil.Process(parent), marker, is_leaving
    threading.Thread(target=_kill_when_left_behind, args=watched, daemon=True).start()
    try:
        with contextlib.suppress(EOFError, ConnectionError):  # the parent has ended
            if _initialize(connection, setup):
                _run_tasks(connection, setup.idle_timeout, began)
    finally:
        connection.close()
        is_leaving.set()


def _prepare(connection: Connection, marker: str) -> None:
    gc.freeze()  # a fork's inherited garbage may have finalisers that wait for its parent's locks
    os.environ[marker] = "1"
    # What Ctrl-C means is up to the parent. SIG_IGN would be passed on to the programs we start.
    signal.signal(signal.SIGINT, lambda *_: None)
    if "PYTHONFAULTHANDLER" not in os.environ:
        with contextlib.suppress(Exception):  # there may be no real stderr
            faulthandler.enable()
    if hasattr(os, "register_at_fork"):
        # The parent learns of our death when the connection closes, so no child may hold it.
        os.set_inheritable(connection.fileno(), False)
        os.register_at_fork(after_in_child=connection.close)


def _kill_when_left_behind(parent: psutil.Process, marker: str, leaving: threading.Event) -> None:
    """Kill this worker if its parent dies, or if it gets stuck in exiting."""
    with contextlib.suppress(psutil.NoSuchProcess):
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            if leaving.wait(0.5):
                time.sleep(TIME_TO_EXIT)
                break
    kill_with_descendants([os.getpid()], [marker])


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
    """Run tasks as they come. The first of each pool brings the shared arguments."""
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
    """Whether an imported module's file has changed, which the parent cannot tell."""
    for module in list(sys.modules.values()):
        with contextlib.suppress(Exception):  # not all are modules, or come from files
            file = os.stat(object.__getattribute__(module, "__file__"))  # wakes no lazy module
            if max(file.st_mtime, file.st_ctime) >= since:
                return True
    return False


class _MemoryWatch:
    """Tells a leak from a load: after the first task, memory may jump once but not twice."""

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
    return memory.rss - getattr(memory, "shared", 0)  # mapped data is no leak
