"""A pool of workers that enforces time limits, by abandoning the calls that run too long."""

import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from sso_tune import _clock
from sso_tune._evaluate.workers.pool import POLL, Lost, Pool, Task

_FINEST_POLL = 0.002  # seconds
_TICK = 0.05
# If more than this many seconds pass between two readings of the clock, the process was suspended,
# by Ctrl-Z or because the machine slept.
_LONGEST_GAP = 0.25


@dataclass
class _Call:
    ticket: Hashable
    seconds: float
    # The deadline is set once the task has started.
    until: float = math.inf


class TimedPool(Pool):
    """Wraps a pool, and returns `Lost` for a task that runs too long.

    Each task is limited by its own `Task.seconds` and by ``trial_timeout``. Time in which this
    process is suspended counts towards neither limit. Suspended time does count towards the common
    deadline for all tasks, which `end_in` sets.
    """

    def __init__(
        self,
        pool: Pool,
        on_poll: Callable[[], None] = lambda: None,
        trial_timeout: float = math.inf,
    ) -> None:
        super().__init__({})
        self._pool, self._on_poll = self._cleanup.enter_context(pool), on_poll
        self._cleanup.callback(self._abandon_all)
        self.size, self.in_process, self.isolates = pool.size, pool.in_process, pool.isolates
        # This is true while a new task can be expected to begin at once, without waiting for a
        # worker to start.
        self.is_ready = True
        self._trial_timeout, self._timer = trial_timeout, _clock.Timer()
        self._awake = AwakeTime()
        self._cleanup.callback(self._awake.stop)
        # Each call is submitted to the wrapped pool under a new key, rather than under the caller's
        # ticket. The late result of an abandoned task is therefore never mistaken for the result of
        # another task.
        self._calls: dict[Hashable, _Call] = {}

    def end_in(self, seconds: float) -> None:
        """Require every task to end within ``seconds`` from now."""
        self._timer.end_in(seconds)

    def submit(self, ticket: Hashable, task: Task) -> None:
        self._pool.submit(own := object(), task)
        self._calls[own] = _Call(ticket, min(task.seconds, self._trial_timeout))

    def poll(self, timeout: float) -> list[tuple[Hashable, Any]]:
        now = self._awake.now()
        for own, call in self._calls.items():
            if call.until == math.inf and self._pool.has_started(own):
                call.until = now + call.seconds
        to_ends = [self._timer.seconds_left, *(call.until - now for call in self._calls.values())]
        results = self._pool.poll(max(min(timeout, POLL, *to_ends), _FINEST_POLL))
        arrived = [(self._calls.pop(own).ticket, r) for own, r in results if own in self._calls]
        self.size, self.is_ready = self._pool.size, self.is_ready or bool(arrived)
        now = self._awake.now()
        for own, call in list(self._calls.items()):
            if now >= call.until or self._timer.out_of_time:
                self._abandon(own)
                arrived.append((call.ticket, Lost(self._why_lost(call), timed_out=True)))
        self._on_poll()
        return arrived

    def run_all(self, tasks: list[Task]) -> list[Any]:
        """Run tasks and return their results in order. No other task may be running in the pool."""
        results: dict[Hashable, Any] = {}
        n_submitted = 0
        while len(results) < len(tasks):
            if n_submitted < len(tasks) and len(self._calls) < self.size:
                if self._timer.out_of_time:
                    results[n_submitted] = Lost("no time was left for it", timed_out=True)
                else:
                    self.submit(n_submitted, tasks[n_submitted])
                n_submitted += 1
            else:
                results.update(self.wait())
        return [results[index] for index in range(len(tasks))]

    def run(self, task: Task) -> Any:
        return self.run_all([task])[0]

    def _why_lost(self, call: _Call) -> str:
        if call.seconds == self._trial_timeout < math.inf:
            return f"it ran for more than trial_timeout={self._trial_timeout:g} seconds"
        return "it was too slow"

    def _abandon(self, own: Hashable) -> None:
        del self._calls[own]
        self._pool.abandon(own)
        self.is_ready = False

    def _abandon_all(self) -> None:
        for own in list(self._calls):
            self._abandon(own)


class AwakeTime:
    """Counts the seconds in which this process is not suspended.

    No system clock leaves out a suspension, so a thread reads the clock at short intervals.
    """

    def __init__(self) -> None:
        self._seconds, self._read_at = 0.0, _clock.now()
        self._lock, self._stopped = threading.Lock(), threading.Event()
        threading.Thread(target=self._tick, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def now(self) -> float:
        with self._lock:
            before, self._read_at = self._read_at, _clock.now()
            gap = self._read_at - before
            self._seconds += gap if gap <= _LONGEST_GAP else _TICK
            return self._seconds

    def _tick(self) -> None:
        while not self._stopped.wait(_TICK):
            self.now()
