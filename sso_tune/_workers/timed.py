"""A pool whose tasks end on time: it abandons those that run too long."""

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from sso_tune._workers.pool import POLL, Lost, Pool, Task

_FINEST_POLL = 0.002  # seconds


@dataclass
class _Call:
    ticket: Hashable
    seconds: float
    until: float = math.inf  # known once it has started


class TimedPool(Pool):
    """Wraps a pool. A task is `Lost` after its own ``seconds``, or at the time set by `end_in`."""

    def __init__(self, pool: Pool, on_poll: Callable[[], None]) -> None:
        super().__init__({})
        self._pool, self._on_poll = self._cleanup.enter_context(pool), on_poll
        self._cleanup.callback(self._abandon_all)
        self.size, self.in_process, self.isolates = pool.size, pool.in_process, pool.isolates
        self.is_ready = True  # a worker is known to be free, and need not be started
        self._until = math.inf
        # By tickets of our own, so that an abandoned task's result is never taken for another's.
        self._calls: dict[Hashable, _Call] = {}

    def end_in(self, seconds: float) -> None:
        """Set the time by which every task must have ended."""
        self._until = time.monotonic() + seconds

    def submit(self, ticket: Hashable, task: Task) -> None:
        self._pool.submit(own := object(), task)
        self._calls[own] = _Call(ticket, task.seconds)

    def poll(self, timeout: float) -> list[tuple[Hashable, Any]]:
        now = time.monotonic()
        for own, call in self._calls.items():
            if call.until == math.inf and self._pool.has_started(own):
                call.until = now + call.seconds
        first_end = min([self._until, *(call.until for call in self._calls.values())])
        results = self._pool.poll(max(min(timeout, POLL, first_end - now), _FINEST_POLL))
        arrived = [(self._calls.pop(own).ticket, r) for own, r in results if own in self._calls]
        self.size, self.is_ready = self._pool.size, self.is_ready or bool(arrived)
        now = time.monotonic()
        for own, call in list(self._calls.items()):
            if now >= min(call.until, self._until):
                self._abandon(own)
                arrived.append((call.ticket, Lost("it was too slow", timed_out=True)))
        self._on_poll()
        return arrived

    def run_all(self, tasks: list[Task]) -> list[Any]:
        """Run tasks while no other is out, and return their results in order."""
        results: dict[Hashable, Any] = {}
        n_submitted = 0
        while len(results) < len(tasks):
            if n_submitted < len(tasks) and len(self._calls) < self.size:
                if time.monotonic() < self._until:
                    self.submit(n_submitted, tasks[n_submitted])
                else:
                    results[n_submitted] = Lost("no time was left for it", timed_out=True)
                n_submitted += 1
            else:
                results.update(self.wait())
        return [results[index] for index in range(len(tasks))]

    def _abandon(self, own: Hashable) -> None:
        del self._calls[own]
        self._pool.abandon(own)
        self.is_ready = False

    def _abandon_all(self) -> None:
        for own in list(self._calls):
            self._abandon(own)
