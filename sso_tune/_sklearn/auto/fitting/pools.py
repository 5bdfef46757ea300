"""Where the fits run, so that none can outlast the deadline."""

import contextlib
from collections.abc import Callable
from typing import Any

from sso_tune._clock import Timer
from sso_tune._sklearn.auto.training.plain import Training
from sso_tune._types import Params
from sso_tune._workers.backends import Workers
from sso_tune._workers.pool import Task
from sso_tune._workers.timed import TimedPool

_ENOUGH_FOR_PROCESSES = 5  # seconds for the whole search; starting one takes about 2
_LEFT_FOR_PROCESSES = 4  # seconds, after the first timings
_MOST_FOR_STARTING = 0.4  # of the time that is left


class Pools(contextlib.ExitStack):
    """A fit runs in a process, which can be killed, unless it can be stopped or time is short.

    Otherwise it runs in a thread, which can at least be left behind. Even a booster needs that,
    since it cannot be stopped while it prepares the data or in the middle of a round.
    """

    def __init__(self, workers: Workers, data: Params) -> None:
        super().__init__()
        self._workers, self._data = workers, data
        self.on_poll: Callable[[], None] = lambda: None  # which is called while fits run
        self.for_search = self._local = self._timed(workers.threads(data))

    def start_workers(self, training: Training, deadline: Timer, seconds: float) -> None:
        """Choose the pool of a search that was given ``seconds`` in all."""
        workers = self._workers
        has_time = seconds >= _ENOUGH_FOR_PROCESSES and deadline.seconds_left >= _LEFT_FOR_PROCESSES
        may_need_killing = training.may_hang and deadline.has_limit
        if not workers.are_local:
            self.for_search = self._timed(workers.pool(self._data))
        elif has_time and workers.can_be_killed and (workers.size > 1 or may_need_killing):
            self.for_search = self._processes(training.estimator, deadline) or self._local

    @property
    def for_final(self) -> TimedPool:
        """The search's pool, unless its worker was killed: a new one would take too long."""
        is_ready = self.for_search.is_ready and self._workers.size == 1
        return self.for_search if is_ready else self._local

    def _processes(self, estimator: Any, deadline: Timer) -> TimedPool | None:
        """Start processes. ``None`` if they cannot load the estimator and the data in time."""
        pool = self._timed(self._workers.pool(self._data, killable=True))
        pool.end_in(_MOST_FOR_STARTING * deadline.seconds_left)
        with contextlib.suppress(Exception):  # what does not pickle can still run in threads
            if not any(pool.run_all([Task(_load, {"estimator": estimator})] * pool.size)):
                return pool
        return None

    def _timed(self, pool: Any) -> TimedPool:
        return self.enter_context(TimedPool(pool, lambda: self.on_poll()))


def _load(**arguments: Any) -> None:
    """Do nothing. Receiving the arguments has a worker import their libraries."""
