"""Run tasks directly through Dask's client.

joblib's Dask back end is not used to run them, because it hangs on a task that kills workers.
"""

import contextlib
import contextvars
import pickle
import secrets
import threading
import time
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.sizeof import sizeof
from distributed import Future, KilledWorker
from joblib import parallel_config

from sso_tune._evaluate.workers.arrays import SharedArrays
from sso_tune._evaluate.workers.pool import POLL, Lost, Pool, Task, pickled

# Data above this many bytes is scattered to the workers once. Smaller data is sent with each task.
_SCATTER_ABOVE = 50_000
# Scattering is retried, because a worker may die while it receives the data.
_SCATTER_ATTEMPTS = 3
# The size of the cluster is checked at intervals of this many seconds.
_RECOUNT = 0.5
_NO_WORKER_HAS = {"sso_tune_demand": 1}

_arrays: contextvars.ContextVar[Sequence[np.ndarray]] = contextvars.ContextVar("arrays")


@dataclass(eq=False)
class _Data:
    """Data that is sent to the workers once, and again if every worker that holds it dies."""

    value: Any
    future: Future | None = None


class DaskPool(Pool):
    def __init__(self, shared: Mapping[str, Any], backend: Any, size: int, limit: float) -> None:
        super().__init__(shared)
        self.size, self._limit, self._client = size, limit, backend.client
        self._options = {**backend.submit_kwargs, "pure": False}
        self._data = {
            name: _Data(value, backend.data_futures.get(id(value)))
            for name, value in shared.items()
            if id(value) in backend.data_futures or sizeof(value) > _SCATTER_ABOVE
        }
        self._small = {name: value for name, value in shared.items() if name not in self._data}
        self._arrays = SharedArrays(_Data, _SCATTER_ABOVE)
        # A task's future is ``None`` while its data is being sent.
        self._futures: dict[Hashable, Future | None] = {}
        self._demand: list[Future] = []
        self._counted = time.monotonic()
        self._sending, self._closed = threading.Lock(), threading.Event()
        self._cleanup.enter_context(backend.retrieval_context())
        self._cleanup.callback(self._cancel)

    def submit(self, ticket: Hashable, task: Task) -> None:
        data = list(self._data.values())

        def reduce(array: np.ndarray) -> Any:
            if not self._arrays.is_large(array):
                return array.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
            data.append(self._arrays[array])
            return _scattered_array, (len(data) - 1,)

        payload = pickled((task, self._small), reducers={np.ndarray: reduce})
        self._futures[ticket] = None
        self._in_thread(ticket, lambda: self._evaluate(ticket, payload, data))

    def wait(self) -> list[tuple[Hashable, Any]]:
        """Wait for results. Return an empty list if the cluster grows before any arrive."""
        size = self.size
        while not (arrived := self.poll(POLL)) and self.size <= size:
            pass
        return arrived

    def poll(self, timeout: float) -> list[tuple[Hashable, Any]]:
        arrived = super().poll(timeout)
        self._look_at_cluster()
        for ticket, _ in arrived:
            del self._futures[ticket]
        return arrived

    def abandon(self, ticket: Hashable) -> None:
        """Cancel a task. A task that has started keeps running, because Dask cannot stop it."""
        if future := self._futures.get(ticket):
            future.cancel()

    def _look_at_cluster(self) -> None:
        """Recount the cluster's threads at intervals, and ask for more if all are busy."""
        if time.monotonic() > self._counted + _RECOUNT:
            n_threads = sum(self._client.nthreads().values())
            self.size, self._counted = int(min(max(n_threads, 1), self._limit)), time.monotonic()
            self._show_demand(n_threads)

    def _show_demand(self, n_threads: int) -> None:
        """Ask an adaptive cluster to double its threads while all of them are busy.

        An adaptive cluster grows with its queue, but this pool queues no tasks, because a queued
        trial could start too late. The pool therefore queues placeholder tasks that no worker can
        run. They share the key prefix of the real tasks, so Dask expects them to take as long.
        """
        is_full = len(self._futures) >= n_threads
        wanted = int(min(self.size, max(self._limit - n_threads, 0))) if is_full else 0
        if unwanted := self._demand[wanted:]:
            self._client.cancel(unwanted)
        self._demand[wanted:] = []
        for _ in range(wanted - len(self._demand)):
            self._demand.append(self._client.submit(int, key=_key(), resources=_NO_WORKER_HAS))

    def _evaluate(self, ticket: Hashable, payload: bytes, data: list[_Data]) -> Any:
        future = None
        while future is None and not self._closed.is_set():
            # The data may be lost again before the task is submitted. That is not the task's fault,
            # so the submission is retried.
            with self._sending, contextlib.suppress(CancelledError):
                arguments = payload, list(self._data), *map(self._scattered, data)
                future = self._client.submit(_run, *arguments, **self._options | {"key": _key()})
                self._futures[ticket] = future
        if future is None:
            return None
        try:
            # The pool may have been closed while the task was being submitted.
            if self._closed.is_set():
                future.cancel()
            return future.result()
        except (KilledWorker, CancelledError):
            if not self._closed.is_set():
                self._forget_lost(data)
            return Lost("its worker died")

    def _scattered(self, data: _Data) -> Future:
        """Return the future of ``data``, first sending the data to the workers if they lack it.

        If the cluster has no workers, wait until one joins.
        """
        n_attempts = 0
        while data.future is None or data.future.status != "finished":
            while not self._client.nthreads() and not self._closed.wait(_RECOUNT):
                pass
            if self._closed.is_set():
                raise CancelledError
            try:
                [data.future] = self._client.scatter([data.value], broadcast=True, hash=False)
                break
            except OSError:
                if self._client.nthreads():
                    n_attempts += 1
                if n_attempts == _SCATTER_ATTEMPTS:
                    raise
        return data.future

    def _forget_lost(self, data: list[_Data]) -> None:
        """Drop the futures of data that no worker holds, so that the data is sent again.

        The scheduler is asked directly, because a future's status may show the loss too late.
        """
        for item in data:
            # CancelledError means that the future's status already shows the loss.
            with self._sending, contextlib.suppress(CancelledError):
                if item.future and not any(self._client.who_has([item.future]).values()):
                    item.future = None

    def _cancel(self) -> None:
        self._closed.set()
        if futures := [f for f in (*self._futures.values(), *self._demand) if f is not None]:
            self._client.cancel(futures)


def _key() -> str:
    return f"sso_tune-{secrets.token_hex(16)}"


def _scattered_array(index: int) -> np.ndarray:
    # The task gets a copy, because the worker's other threads use the same array.
    return _arrays.get()[index].copy(order="K")


def _run(payload: bytes, names: list[str], *data: Any) -> Any:
    token = _arrays.set(data)
    try:
        task, small = pickle.loads(payload)
    finally:
        _arrays.reset(token)
    with parallel_config(backend="dask"):
        return task(small | dict(zip(names, data, strict=False)))
