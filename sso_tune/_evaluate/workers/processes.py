"""A pool of worker processes.

Each worker has its own connection, so one worker can die or be killed without affecting the rest.
"""

import contextlib
import copyreg
import functools
import io
import math
import multiprocessing
import multiprocessing.connection
import os
import pickle
import signal
import sys
import weakref
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sso_tune._evaluate.workers import private, serving
from sso_tune._evaluate.workers.arrays import SharedArrays, is_mapped
from sso_tune._evaluate.workers.pool import Lost, Pool, Raised, Task, pickled
from sso_tune._evaluate.workers.serving import Status
from sso_tune._evaluate.workers.worker import Launch, Worker, keep_idle, kill, take_idle

_IDLE_TIMEOUT = 300  # seconds, as in joblib
# Up to this many new workers are tried for one task, because the first may be killed by chance.
_STARTS = 2


@dataclass
class _Call:
    ticket: Hashable
    payload: bytes
    worker: Worker
    # This stays false during process start-up and imports, which do not count as the task's time.
    has_started: bool = False
    n_failed_starts: int = 0


class ProcessPool(Pool):
    isolates = True

    def __init__(
        self,
        shared: Mapping[str, Any],
        backend: private.LokyBackend,
        size: int,
        *,
        options: dict[str, Any],
        forked: bool,
    ) -> None:
        """Prepare a pool. With ``forked``, multiprocessing starts the workers instead of loky."""
        super().__init__(shared)
        self.size, self._nested = size, backend.get_nested_backend()
        self._launch = Launch(
            context=(options.get("context") or multiprocessing.get_context()) if forked else None,
            environment=private.thread_limits(backend, size),
            setup=serving.Setup(
                options.get("idle_worker_timeout") or _IDLE_TIMEOUT,
                options.get("initializer"),
                options.get("initargs", ()),
            ),
            places=[os.getcwd(), *sys.path],
        )
        if forked and options["mmap_mode"] == "r":
            # Copy-on-write lets an objective write to its own copy of an array.
            options = options | {"mmap_mode": "c"}
        to_file = self._cleanup.enter_context(private.memory_mapping(options))
        reducers = _mapping_once(to_file, options["max_nbytes"])
        self._pickled = functools.partial(_by_reference if forked else pickled, reducers=reducers)
        self._free = [] if forked else take_idle(self._launch, size)
        # These workers have already received the shared arguments.
        self._supplied = weakref.WeakSet[Worker]()
        self._calls: dict[Hashable, _Call] = {}
        # A pool inside a worker keeps no idle workers, because the idle workers of all such pools
        # would far outnumber the cores.
        self._cleanup.callback(self._stop, keep=not (forked or multiprocessing.parent_process()))

    @functools.cached_property
    def _pickled_shared(self) -> bytes:
        return self._pickled(self._shared)

    def submit(self, ticket: Hashable, task: Task) -> None:
        payload = self._pickled((task, self._nested))
        worker = self._free.pop() if self._free else Worker(self._launch)
        self._begin(_Call(ticket, payload, worker))

    def poll(self, timeout: float) -> list[tuple[Hashable, Any]]:
        if self._arrivals.empty():
            connections = [call.worker.connection for call in self._calls.values()]
            ready = set(multiprocessing.connection.wait(connections, timeout))
            for call in list(self._calls.values()):
                if call.worker.connection in ready:
                    self._read(call)
                elif not ready and _died_silently(call.worker):
                    self._handle_death(call)
        return super().poll(0)

    def has_started(self, ticket: Hashable) -> bool:
        return ticket not in self._calls or self._calls[ticket].has_started

    def abandon(self, ticket: Hashable) -> None:
        if call := self._calls.pop(ticket, None):
            kill([call.worker])

    def _begin(self, call: _Call) -> None:
        self._calls[call.ticket] = call
        call.worker.mark(is_busy=True)
        # A new worker reads nothing until it is ready, so `_read` sends its task at that point.
        if call.worker.has_run:
            self._send(call)

    def _send(self, call: _Call) -> None:
        shared = None if call.worker in self._supplied else self._pickled_shared
        call.worker.send((shared, call.payload))
        self._supplied.add(call.worker)

    def _end(self, call: _Call, result: Any) -> None:
        del self._calls[call.ticket]
        self._arrivals.put((call.ticket, result))

    def _read(self, call: _Call) -> None:
        worker = call.worker
        try:
            status, payload = worker.connection.recv()
        except (EOFError, OSError):
            return self._handle_death(call)
        if status is Status.READY:
            self._send(call)
        elif status is Status.STARTED:
            call.has_started = True
        elif status is Status.CANNOT_START:
            kill([worker])
            cause = pickle.loads(payload).error
            self._end(call, _cannot_start(f"its initializer raised {cause!r}", cause))
        # The worker could not unpickle the task. It may lack the shared arguments, so it cannot be
        # reused.
        elif not call.has_started:
            kill([worker])
            self._end(call, _unpickled(payload))
        else:
            worker.mark(is_busy=False)
            self._end(call, _unpickled(payload))
            self._free.append(worker)

    def _handle_death(self, call: _Call) -> None:
        """Handle the death of the worker that was given ``call``.

        If the task had started, report it as `Lost`. Otherwise give it to a new worker.
        """
        worker = call.worker
        # The worker exited by itself, because it was idle too long, outdated or leaking.
        if not call.has_started and worker.has_run:
            worker.mark(is_busy=False)
            worker.stop()
        else:
            # The exit code is available only once the process has ended.
            worker.process.join(1)
            cause = _cause_of_death(worker.process.exitcode)
            kill([worker])
            if call.has_started:
                return self._end(call, Lost(f"its worker died{cause}"))
            call.n_failed_starts += 1
            if call.n_failed_starts == _STARTS:
                return self._end(call, _cannot_start(f"it died{cause} before it began a trial"))
        call.worker = Worker(self._launch)
        self._begin(call)

    def _stop(self, *, keep: bool) -> None:
        kill([call.worker for call in self._calls.values()])
        if keep:
            return keep_idle(self._free)
        for worker in self._free:
            worker.stop()
        for worker in self._free:
            worker.process.join(serving.TIME_TO_EXIT)


def _mapping_once(to_file: Callable[[np.ndarray], Any], max_nbytes: int | None) -> dict[type, Any]:
    """Return pickle reducers that write each large array to one file, for all workers to map."""
    files = SharedArrays(to_file, math.inf if max_nbytes is None else max_nbytes)

    def reduce(array: np.ndarray) -> Any:
        return files[array] if files.is_large(array) and not is_mapped(array) else to_file(array)

    return dict.fromkeys([np.ndarray, np.memmap], reduce)


def _by_reference(thing: Any, reducers: dict[type, Any]) -> bytes:
    """Pickle with the standard pickler, which stores functions by name.

    That is enough for a forked worker, which already has the script's functions.
    """
    pickler = pickle.Pickler(file := io.BytesIO())
    pickler.dispatch_table = copyreg.dispatch_table | reducers
    pickler.dump(thing)
    return file.getvalue()


def _unpickled(result: bytes) -> Any:
    try:
        return pickle.loads(result)
    except Exception as error:
        return Raised(error)


def _died_silently(worker: Worker) -> bool:
    """Return whether a worker has died without its connection closing.

    That happens when compiled code has forked a child, which keeps the connection open.
    """
    return worker.process.exitcode is not None and not worker.connection.poll()


def _cause_of_death(exit_code: int | None) -> str:
    if exit_code is None:
        return ""
    with contextlib.suppress(ValueError):
        return f" of {signal.Signals(-exit_code).name}"
    return f" with exit code {exit_code}"


def _cannot_start(reason: str, cause: BaseException | None = None) -> Raised:
    error = private.TerminatedWorkerError(
        f"A worker process could not start: {reason}. No trial is recorded as a failure for that. "
        "Check the initializer given to joblib, and that a new process can import your code."
    )
    error.__cause__ = cause
    return Raised(error)
