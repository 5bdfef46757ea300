"""Worker processes, each with its own loky executor, so that one can die or be killed alone."""

from __future__ import annotations

import contextlib
import functools
import gc
import math
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import psutil
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from sso_tune._workers import private
from sso_tune._workers.pool import Lost, Piece, Pool, Raised, pickled, run_nested
from sso_tune._workers.watchdog import lead_group_until_orphaned

_IDLE_TIMEOUT = 300  # seconds, as in joblib
_POLL = 1.0
# Starting a worker takes seconds, so idle ones are kept for the next loop with the same set-up.
_idle: list[tuple[Any, ProcessPoolExecutor]] = []
_idle_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


@dataclass
class _Busy:
    executor: ProcessPoolExecutor
    processes: list[Any] = field(default_factory=list)
    deadline: float = math.inf


class ProcessPool(Pool):
    isolates = True

    def __init__(
        self,
        shared: Mapping[str, Any],
        backend: private.LokyBackend,
        size: int,
        *,
        options: dict[str, Any],
        timeout: float,
        forked: bool,
    ) -> None:
        """With ``forked``, workers start and get their pieces as multiprocessing's do."""
        super().__init__(shared)
        self.size, self._timeout, self._nested = size, timeout, backend.get_nested_backend()
        self._setup = {
            "env": private.thread_limits(backend, size),
            "timeout": options.get("idle_worker_timeout") or _IDLE_TIMEOUT,
            "context": (options.get("context") or multiprocessing.get_context())
            if forked
            else None,
            "initargs": (options.get("initializer"), options.get("initargs", ())),
        }
        self._pickled: Callable[[Any], bytes] = pickle.dumps
        if not forked:
            reducers = self._cleanup.enter_context(private.memory_mapping(options))
            self._pickled = functools.partial(pickled, reducers=reducers)
        self._free = [] if forked else _take_idle(self._setup, size)
        self._busy: dict[Hashable, _Busy] = {}
        self._next_poll = 0.0
        # A child of multiprocessing's waits for its own children before it ends, idle or not.
        keep_idle = not forked and multiprocessing.parent_process() is None
        self._cleanup.callback(self._stop, keep_idle=keep_idle)

    def submit(self, ticket: Hashable, piece: Piece) -> None:
        payload = self._pickled((piece, self._shared, self._nested))
        while self._free:
            with contextlib.suppress(BrokenProcessPool):  # it died while idle
                return self._start(ticket, self._free.pop(), payload)
        self._start(ticket, ProcessPoolExecutor(1, initializer=_prepare, **self._setup), payload)

    def _start(self, ticket: Hashable, executor: ProcessPoolExecutor, payload: bytes) -> None:
        busy = self._busy[ticket] = _Busy(executor)

        def start_clock(_: Future[None]) -> None:
            busy.deadline = time.monotonic() + self._timeout
            self._arrivals.put((None, None))  # wakes `wait`

        if self._timeout < math.inf:  # starting a process and importing are not the piece's time
            executor.submit(_load, payload).add_done_callback(start_clock)
        future = executor.submit(_run, payload)
        busy.processes = private.processes_of(executor)
        future.add_done_callback(lambda _: self._arrivals.put((ticket, (busy, future))))

    def wait(self) -> list[tuple[Hashable, Any]]:
        while True:
            wake = min(self._next_poll, *(busy.deadline for busy in self._busy.values()))
            results = [
                (ticket, self._result(self._busy.pop(ticket), arrival[1]))
                for ticket, arrival in self._arrived(max(wake - time.monotonic(), 0))
                if arrival and self._busy.get(ticket) is arrival[0]
            ]
            results += self._kill_overdue()
            if results:
                return results

    def _result(self, busy: _Busy, future: Future[Any]) -> Any:
        error = future.exception()
        if isinstance(error, BrokenProcessPool):
            _kill(busy)
            return Lost(f"its worker died{_cause_of_death(str(error))}")
        self._free.append(busy.executor)
        return future.result() if error is None else Raised(error)

    def _kill_overdue(self) -> list[tuple[Hashable, Lost]]:
        now, lost = time.monotonic(), []
        for ticket, busy in list(self._busy.items()):
            if now >= busy.deadline:
                _kill(self._busy.pop(ticket))
                reason = f"it ran for more than trial_timeout={self._timeout:g} seconds"
                lost.append((ticket, Lost(reason, timed_out=True)))
        if now >= self._next_poll:
            for busy in self._busy.values():
                # loky replaces a worker that leaks memory.
                busy.processes = private.processes_of(busy.executor) or busy.processes
                # A dead worker's forks hold the pipe by which loky would notice its death.
                _kill_groups([worker for worker in busy.processes if worker.exitcode])
            self._next_poll = now + _POLL
        return lost

    def _stop(self, *, keep_idle: bool) -> None:
        for busy in self._busy.values():
            _kill(busy)
        if keep_idle:
            with _idle_lock:
                _idle.extend((self._setup, executor) for executor in self._free)
        else:
            for executor in self._free:
                executor.shutdown()


def _take_idle(setup: dict[str, Any], count: int) -> list[ProcessPoolExecutor]:
    """The rest shut down once nothing refers to them."""
    with _idle_lock:
        try:
            fitting = [executor for kept, executor in _idle if kept == setup]
        except ValueError:  # arrays among an initializer's arguments
            fitting = []
        _idle[:] = [(setup, executor) for executor in fitting[count:]]
    return fitting[:count]


def _kill(busy: _Busy) -> None:
    """A worker's descendants, and its process group, where any orphans of theirs still are."""
    workers = {*busy.processes, *private.processes_of(busy.executor)}
    for worker in (worker for worker in workers if worker.exitcode is None):
        with contextlib.suppress(psutil.Error):
            parent = psutil.Process(worker.pid)
            for process in (parent, *parent.children(recursive=True)):
                with contextlib.suppress(psutil.Error):
                    process.kill()
    _kill_groups(list(workers))
    busy.executor.shutdown(wait=False, kill_workers=True)


def _kill_groups(workers: list[Any]) -> None:
    for worker in workers if hasattr(os, "killpg") else ():
        with contextlib.suppress(OSError):
            os.killpg(worker.pid, signal.SIGKILL)


def _cause_of_death(message: str) -> str:
    codes = message.partition("{")[2].partition("}")[0]
    return f" with {codes}" if codes else ""


def _prepare(initializer: Callable[..., None] | None, arguments: Any) -> None:
    gc.freeze()  # a fork's inherited garbage may have finalisers that wait for its parent's locks
    lead_group_until_orphaned()
    if initializer is not None:
        initializer(*arguments)


def _load(payload: bytes) -> None:
    pickle.loads(payload)


def _run(payload: bytes) -> Any:
    return run_nested(*pickle.loads(payload))
