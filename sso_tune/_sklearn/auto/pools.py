"""Where the fits run, so that none can outlast the deadline."""

import contextlib
from collections.abc import Callable
from typing import Any

from sso_tune._sklearn.auto.training import Training
from sso_tune._tuning.stopping import StopRules
from sso_tune._types import Params
from sso_tune._workers.backends import Workers
from sso_tune._workers.pool import InlinePool, Task
from sso_tune._workers.timed import TimedPool

_ENOUGH_FOR_PROCESSES = 5  # seconds; starting one takes about 2
_MOST_FOR_STARTING = 0.4  # of the time that is left


class Pools(contextlib.ExitStack):
    """A fit runs in a process, which can be killed, unless it can be stopped or time is short."""

    def __init__(
        self, workers: Workers, data: Params, training: Training, on_poll: Callable[[], None]
    ) -> None:
        super().__init__()
        self._workers, self._data, self._training, self._on_poll = workers, data, training, on_poll
        local = InlinePool(data) if training.stops_itself else workers.threads(data)
        self._local = self._timed(local)
        self.for_search = self._local

    def start_workers(self, estimator: Any, deadline: StopRules) -> None:
        workers, pool = self._workers, None
        if workers.are_local and workers.size == 1 and not self._training.may_hang:
            return
        if not workers.are_local:
            pool = self._timed(workers.pool(self._data))
        elif workers.can_be_killed:
            pool = self._processes(estimator, deadline)
        self.for_search = pool or self._timed(workers.threads(self._data))

    @property
    def for_final(self) -> TimedPool:
        """The search's pool, unless its worker was killed: a new one would take too long."""
        is_ready = self.for_search.is_ready and self._workers.size == 1
        return self.for_search if is_ready and not self._training.stops_itself else self._local

    def _processes(self, estimator: Any, deadline: StopRules) -> TimedPool | None:
        """Start processes. ``None`` if they cannot load the estimator and the data in time."""
        if deadline.seconds_left < _ENOUGH_FOR_PROCESSES:
            return None
        pool = self._timed(self._workers.pool(self._data, killable=True))
        pool.end_in(_MOST_FOR_STARTING * deadline.seconds_left)
        with contextlib.suppress(Exception):  # what does not pickle can still run in threads
            if not any(pool.run_all([Task(_load, {"estimator": estimator})] * pool.size)):
                return pool
        return None

    def _timed(self, pool: Any) -> TimedPool:
        return self.enter_context(TimedPool(pool, self._on_poll))


def _load(**arguments: Any) -> None:
    """Do nothing. Receiving the arguments has a worker import their libraries."""
