"""Choose the threads or processes in which fits run, so that none outlasts the deadline."""

import contextlib
from collections.abc import Callable
from typing import Any

from sso_tune._clock import Timer
from sso_tune._evaluate.workers.backends import Workers
from sso_tune._evaluate.workers.pool import Task
from sso_tune._evaluate.workers.timed import TimedPool
from sso_tune._sklearn.auto.training.plain import Training
from sso_tune._types import Params

# Processes are used only in a search of at least this many seconds. Starting one takes about 2.
_ENOUGH_FOR_PROCESSES = 5
# At least this many seconds must also be left after the probes.
_LEFT_FOR_PROCESSES = 4
# Starting the processes may take this share of the time that is left.
_MOST_FOR_STARTING = 0.4


class Pools(contextlib.ExitStack):
    """The pools of workers for one search and its final fit.

    A process can be killed, so local fits use processes if there are several jobs or a fit could
    overrun the deadline. They use threads in all other cases, and also when there is no time to
    start processes. The search cannot kill a thread, but can stop waiting for it. Even a booster
    needs a thread, because it cannot be stopped while it prepares the data or in the middle of a
    round.
    """

    def __init__(self, workers: Workers, data: Params) -> None:
        super().__init__()
        self._workers, self._data = workers, data
        # This function is called repeatedly while fits run.
        self.on_poll: Callable[[], None] = lambda: None
        self.for_search = self._local = self._timed(workers.threads(data))

    def start_workers(self, training: Training, deadline: Timer, seconds: float) -> None:
        """Choose and start the pool for the search's fits. ``seconds`` is the total time limit."""
        workers = self._workers
        has_time = seconds >= _ENOUGH_FOR_PROCESSES and deadline.seconds_left >= _LEFT_FOR_PROCESSES
        may_need_killing = training.may_hang and deadline.has_limit
        if not workers.are_local:
            self.for_search = self._timed(workers.pool(self._data))
        elif has_time and workers.can_be_killed and (workers.size > 1 or may_need_killing):
            self.for_search = self._processes(training.estimator, deadline) or self._local

    @property
    def for_final(self) -> TimedPool:
        """The pool for the final fit.

        The search's pool is reused if it has a single worker and that worker is ready. Otherwise
        the final fit runs in a thread, because replacing a killed worker would take too long.
        """
        is_ready = self.for_search.is_ready and self._workers.size == 1
        return self.for_search if is_ready else self._local

    def _processes(self, estimator: Any, deadline: Timer) -> TimedPool | None:
        """Start a pool of processes that have loaded the estimator and the data.

        Return ``None`` if the loading fails or takes too long.
        """
        pool = self._timed(self._workers.pool(self._data, killable=True))
        pool.end_in(_MOST_FOR_STARTING * deadline.seconds_left)
        # An estimator that does not pickle can still run in threads.
        with contextlib.suppress(Exception):
            if not any(pool.run_all([Task(_load, {"estimator": estimator})] * pool.size)):
                return pool
        return None

    def _timed(self, pool: Any) -> TimedPool:
        return self.enter_context(TimedPool(pool, lambda: self.on_poll()))


def _load(**arguments: Any) -> None:
    """Do nothing. Unpickling the arguments makes a worker import their libraries."""
