"""Predict which candidates can still finish their parts in the time that is left."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from sso_tune._clock import Timer
from sso_tune._model.cost import predict_log_costs
from sso_tune._search.cost_awareness import N_COSTS
from sso_tune._space.space import Space
from sso_tune._tuning.trial import Record
from sso_tune._types import Array

# A predicted cost is at most this many times the highest cost seen so far.
_REACH = 10


class Deadline:
    """Predicts whether candidates will finish in time, from the times of the parts so far.

    In every method, ``at_once`` is the number of a candidate's parts that run in parallel.
    """

    def __init__(
        self,
        space: Space,
        finished: Iterable[Record],
        timer: Timer,
        n_parts: int,
        longest: float = math.inf,
    ) -> None:
        """Start from the costs of the ``finished`` candidates.

        No candidate may take more than ``longest`` seconds, however much time is left.
        """
        self._space, self._timer, self._n_parts, self._longest = space, timer, n_parts, longest
        self._points: dict[int, Array] = {}
        # A candidate's cost is the seconds that all its parts take when run one after another.
        self._costs: dict[int, float] = {}
        self._n_timed: Counter[int] = Counter()
        for record in finished:
            if record.cost is not None:
                self.learn(record, record.cost)

    def learn(self, record: Record, cost: float) -> None:
        """Record an estimate of how many seconds one candidate needs for all its parts.

        ``cost`` may be extrapolated from a single part. A candidate's estimates are averaged.
        """
        if self._timer.seconds == math.inf:
            return
        if record.id not in self._points:
            self._points[record.id] = self._space.encode(record.params)
        self._n_timed[record.id] += 1
        mean = self._costs.get(record.id, 0)
        self._costs[record.id] = mean + (cost - mean) / self._n_timed[record.id]

    def fits(self, id_: int, n_parts: int, at_once: int) -> bool:
        """Return whether a candidate can run ``n_parts`` more parts in time.

        A candidate that has not been timed yet is assumed to finish in time.
        """
        return self._costs.get(id_, 0) * self._share(n_parts, at_once) <= self._allowed

    def cheapest_fits(self, at_once: int) -> bool:
        """Return whether a candidate as cheap as the cheapest so far would finish in time."""
        return bool(self._costs) and self._is_in_time(min(self._costs.values()), at_once)

    def overshoot(self, points: Array, at_once: int) -> Array:
        """Return how many seconds late each untried point is predicted to finish, or 0."""
        if len(self._costs) < 2 or self._is_in_time(_REACH * max(self._costs.values()), at_once):
            return np.zeros(len(points))
        ids = list(itertools.islice(reversed(self._costs), N_COSTS))
        known = np.array([self._points[id_] for id_ in ids])
        log_costs = np.log([self._costs[id_] for id_ in ids])
        costs = np.exp(predict_log_costs(self._space, known, log_costs, points, math.log(_REACH)))
        return np.maximum(costs * self._share(self._n_parts, at_once) - self._allowed, 0)

    @property
    def _allowed(self) -> float:
        return min(self._timer.seconds_left, self._longest)

    def _is_in_time(self, cost: float, at_once: int) -> bool:
        return cost * self._share(self._n_parts, at_once) <= self._allowed

    def _share(self, n_parts: int, at_once: int) -> float:
        """Return the wall-clock time of ``n_parts`` parts, as a share of a candidate's cost.

        The cost is the time that all the candidate's parts take when run one after another.
        """
        return math.ceil(n_parts / at_once) / self._n_parts
