"""A worker process as its parent sees it, and the idle ones that are kept for the next pool."""

import contextlib
import multiprocessing
import os
import secrets
import sys
import threading
from collections.abc import Collection
from typing import Any, NamedTuple

from sso_tune._workers import private, serving
from sso_tune._workers.descendants import kill_with_descendants


class Launch(NamedTuple):
    """How a worker is started. One is reused only where this is the same."""

    context: Any  # of multiprocessing; ``None`` for loky's
    environment: dict[str, str]
    setup: serving.Setup
    places: list[str]  # where it finds files and modules


class Worker:
    """One process. It takes two of its parent's open files; a loky executor takes eight."""

    def __init__(self, launch: Launch) -> None:
        self.launch, self.is_busy, self.has_run = launch, False, False
        self._marker = f"SSO_TUNE_WORKER_{secrets.token_hex(6).upper()}"
        self._imports = _imports()
        self.connection, its_end = multiprocessing.Pipe()
        arguments = its_end, self._marker, os.getpid(), launch.setup
        target = {"target": serving.serve, "args": arguments}
        with its_end:
            self.process = (
                private.LokyProcess(**target, env={**launch.environment, self._marker: "1"})
                if launch.context is None
                else launch.context.Process(**target)
            )
            self.process.start()
        self._exit_hook = private.before_children_are_joined(self.stop)

    def send(self, message: Any) -> None:
        with contextlib.suppress(OSError):  # its death shows when the connection is read
            self.connection.send(message)

    def mark(self, *, is_busy: bool) -> None:
        """Note that it has been given a task, or has finished one."""
        self.is_busy, self.has_run = is_busy, self.has_run or not is_busy

    def stop(self) -> None:
        """Have it exit. A busy one is killed."""
        if self.is_busy:
            kill([self])
        else:
            self.send(serving.STOP)
            self._forget()

    def predates_a_reload(self) -> bool:
        """Whether a module has been reloaded here, or imported anew, since it first saw it."""
        first_seen = self._imports
        return any(first_seen.setdefault(name, now) is not now for name, now in _imports().items())

    def _forget(self) -> None:
        self._exit_hook.cancel()
        self.connection.close()


def kill(workers: Collection[Worker]) -> None:
    """Kill workers, and whatever they have started."""
    if workers:
        alive = [worker.process.pid for worker in workers if worker.process.exitcode is None]
        kill_with_descendants(alive, {worker._marker for worker in workers})
    for worker in workers:
        worker._forget()


def _imports() -> dict[str, Any]:
    """Each module's spec, which is replaced whenever the module is run again."""
    specs = {}
    for name, module in list(sys.modules.items()):
        with contextlib.suppress(AttributeError):
            specs[name] = object.__getattribute__(module, "__spec__")  # wakes no lazy module
    specs.pop("__main__", None)  # its code travels with each task
    return specs


# Starting a worker takes seconds, so idle ones are kept.
_idle: list[Worker] = []
_idle_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def keep_idle(workers: Collection[Worker]) -> None:
    for worker in workers:
        worker.send(serving.REST)
    with _idle_lock:
        _idle.extend(workers)


def take_idle(launch: Launch, count: int) -> list[Worker]:
    """Up to ``count`` kept workers that are as good as new ones. Those that are not are stopped."""
    with _idle_lock:
        kept, fitting = _idle.copy(), []
        _idle.clear()
        for worker in kept:
            if _is_same(worker.launch, launch) and not worker.predates_a_reload():
                fitting.append(worker)
            else:
                worker.stop()
        _idle.extend(fitting[count:])
    return fitting[:count]


def _is_same(first: Launch, second: Launch) -> bool:
    try:
        return first == second
    except (ValueError, RuntimeError):  # arrays or tensors among an initializer's arguments
        return False
