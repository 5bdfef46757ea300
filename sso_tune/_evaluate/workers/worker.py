"""Start and stop worker processes from the parent, and keep idle workers for the next pool."""

import contextlib
import multiprocessing
import os
import secrets
import sys
import threading
from collections.abc import Collection
from typing import Any, NamedTuple

from sso_tune._evaluate.workers import private, serving
from sso_tune._evaluate.workers.families import kill_workers


class Launch(NamedTuple):
    """The settings that a worker process starts with.

    An idle worker is reused only by a pool that has equal settings.
    """

    # This is a multiprocessing context, or ``None`` to start the process with loky.
    context: Any
    environment: dict[str, str]
    setup: serving.Setup
    # The working directory and ``sys.path`` decide where the worker finds files and modules.
    places: list[str]


class Worker:
    """The parent's handle on one worker process.

    A worker uses two of the parent's file descriptors, whereas a loky executor would use eight.
    """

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
        # If the worker is dead, the pool finds out when it next reads the connection.
        with contextlib.suppress(OSError):
            self.connection.send(message)

    def mark(self, *, is_busy: bool) -> None:
        """Record that the worker has been given a task, or has finished one."""
        self.is_busy, self.has_run = is_busy, self.has_run or not is_busy

    def stop(self) -> None:
        """Ask the worker to exit, or kill it if it is busy."""
        if self.is_busy:
            kill([self])
        else:
            self.send(serving.STOP)
            self._forget()

    def predates_a_reload(self) -> bool:
        """Return whether the parent has reloaded or reimported a module during the worker's life.

        Each module is compared with its state when the worker started or, for a module that was
        imported later, when this method first saw it.
        """
        first_seen = self._imports
        return any(first_seen.setdefault(name, now) is not now for name, now in _imports().items())

    def _forget(self) -> None:
        self._exit_hook.cancel()
        self.connection.close()


def kill(workers: Collection[Worker]) -> None:
    """Kill workers, and whatever they have started."""
    if workers:
        alive = [worker.process.pid for worker in workers if worker.process.exitcode is None]
        kill_workers(alive, {worker._marker for worker in workers})
    for worker in workers:
        worker._forget()


def _imports() -> dict[str, Any]:
    """Return the spec of each imported module. Running a module again replaces its spec."""
    specs = {}
    for name, module in list(sys.modules.items()):
        with contextlib.suppress(AttributeError):
            # Normal attribute access would make a lazy module load.
            specs[name] = object.__getattribute__(module, "__spec__")
    # Code from __main__ is pickled with each task, so a worker never has an outdated copy.
    specs.pop("__main__", None)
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
    """Return up to ``count`` idle workers that would behave like newly started ones.

    Idle workers that were launched differently, or that predate a module reload, are stopped.
    """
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
    # Comparing raises if the initializer's arguments include arrays or tensors.
    except (ValueError, RuntimeError):
        return False
