"""A Dask cluster, through its client: joblib's back end hangs on a task that kills workers."""

from __future__ import annotations

import pickle
import time
from collections.abc import Hashable, Mapping
from concurrent.futures import CancelledError
from typing import Any

from dask.sizeof import sizeof
from distributed import Future, KilledWorker
from joblib import parallel_config

from sso_tune._workers.pool import Lost, Piece, Pool, Raised, pickled, run_pickled

_SCATTER_FROM = 1_000_000  # bytes; what is smaller travels with each piece
_RECOUNT = 2.0  # seconds between looks at the size of the cluster


class DaskPool(Pool):
    def __init__(self, shared: Mapping[str, Any], backend: Any, size: int, limit: float) -> None:
        super().__init__(shared)
        self.size, self._limit, self._backend = size, limit, backend
        self._counted = time.monotonic()
        self._scattered: dict[str, Future] = {}
        self._futures: dict[Hashable, Future] = {}
        self._cleanup.enter_context(backend.retrieval_context())
        self._cleanup.callback(self._cancel)

    def submit(self, ticket: Hashable, piece: Piece) -> None:
        values = [self._reference(name, value) for name, value in self._shared.items()]
        options = {**self._backend.submit_kwargs, "pure": False}
        future = self._backend.client.submit(
            _run, pickled(piece), list(self._shared), *values, **options
        )
        self._futures[ticket] = future
        self._in_thread(ticket, future.result)

    def wait(self) -> list[tuple[Hashable, Any]]:
        arrived = super().wait()
        for ticket, _ in arrived:
            del self._futures[ticket]
        if time.monotonic() > self._counted + _RECOUNT:
            threads = sum(self._backend.client.nthreads().values())
            self.size, self._counted = int(min(max(threads, 1), self._limit)), time.monotonic()
        return [(ticket, _lost_if_killed(result)) for ticket, result in arrived]

    def _reference(self, name: str, value: Any) -> Future | bytes:
        """Scattered data dies with the workers that hold it, and is then sent again."""
        future = self._scattered.get(name) or self._backend.data_futures.get(id(value))
        if future is not None and future.status == "finished":
            return future
        if future is None and sizeof(value) < _SCATTER_FROM:
            return pickled(value)
        [self._scattered[name]] = self._backend.client.scatter([value], broadcast=True, hash=False)
        return self._scattered[name]

    def _cancel(self) -> None:
        if self._futures:
            self._backend.client.cancel(list(self._futures.values()))


def _lost_if_killed(result: Any) -> Any:
    if isinstance(result, Raised) and isinstance(result.error, KilledWorker | CancelledError):
        return Lost("its worker died")
    return result


def _run(piece: bytes, names: list[str], *values: Any) -> Any:
    shared = (pickle.loads(value) if isinstance(value, bytes) else value for value in values)
    with parallel_config(backend="dask"):
        return run_pickled(piece, dict(zip(names, shared, strict=True)))
