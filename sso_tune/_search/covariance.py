"""A normal distribution that learns its shape and step size from ranked points.

These are the updates of CMA-ES: N. Hansen, "The CMA evolution strategy: a tutorial" (2016).
"""

import math

import numpy as np

from sso_tune._types import Array

_MAX_CONDITION = 1e14
# These bound the step size along the distribution's longest axis, where a parameter's full range is
# 1.
_SMALLEST_STEP, _LARGEST_STEP = 1e-15, 0.5


class SearchDistribution:
    def __init__(self, mean: Array, covariance: Array, generation_size: int) -> None:
        n = len(mean)
        self.mean, self.generation_size = mean, generation_size
        self._step, self._shape = 1.0, covariance
        self._step_path, self._shape_path = np.zeros(n), np.zeros(n)
        self._usual_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

        raw = math.log((generation_size + 1) / 2) - np.log(np.arange(1, generation_size + 1))
        better, worse = np.maximum(raw, 0), np.minimum(raw, 0)
        self._weights = better / better.sum()
        mass = self._mass = 1 / float(self._weights @ self._weights)
        self._step_rate = (mass + 2) / (n + mass + 5)
        self._damping = 1 + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1) + self._step_rate
        self._path_rate = (4 + mass / n) / (n + 4 + 2 * mass / n)
        one = self._rank_one = 2 / ((n + 1.3) ** 2 + mass)
        many = self._rank_many = min(1 - one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
        against = min(1 + one / many, (1 - one - many) / (n * many))
        self._penalties = against * worse / -worse.sum()
        self._decompose()

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return self.mean + self._step * rng.standard_normal((count, len(self.mean))) @ self._root

    def whiten(self, points: Array) -> Array:
        """Return the points' offsets from the mean, in units that make samples standard normal."""
        return (points - self.mean) @ self._inverse_root / self._step

    def remoteness(self, points: Array) -> Array:
        """Return each point's whitened distance from the mean. A typical sample's distance is 1."""
        return np.linalg.norm(self.whiten(points), axis=-1) / self._usual_length

    def widen(self) -> None:
        """Increase the step size, so that the search can leave a plateau."""
        self._step = min(1.5 * self._step, _LARGEST_STEP)

    def learn(self, ranked: Array) -> None:
        """Update the distribution from one generation's points, given best first.

        The points need not be samples of this distribution, because long steps are shortened.
        """
        n = len(self.mean)
        white = self.whiten(ranked)
        lengths = np.linalg.norm(white, axis=1) + 1e-12
        cut = np.minimum(lengths, math.sqrt(n) + 2 * n / (n + 2))
        white *= (cut / lengths)[:, None]
        moves = white @ self._root
        move = self._weights @ moves
        self.mean = self.mean + self._step * move

        self._step_path = self._follow(self._step_path, self._weights @ white, self._step_rate)
        excess = float(np.linalg.norm(self._step_path)) / self._usual_length - 1
        # A long evolution path for the step size means that the step size is still too small. Until
        # it has grown, moves are kept out of the covariance's evolution path.
        is_steady = excess < 0.4 + 2 / (n + 1)
        self._shape_path = self._follow(self._shape_path, is_steady * move, self._path_rate)
        weights = self._weights + self._penalties * n / cut**2
        kept = 1 - self._rank_one - self._rank_many * (1 + self._penalties.sum())
        self._shape = (
            kept * self._shape
            + self._rank_one * np.outer(self._shape_path, self._shape_path)
            + self._rank_many * (moves.T * weights) @ moves
        )
        self._step *= math.exp(min(self._step_rate / self._damping * excess, 1))
        self._decompose()

    def _follow(self, path: Array, move: Array, rate: float) -> Array:
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * self._mass) * move

    def _decompose(self) -> None:
        variances, axes = np.linalg.eigh(self._shape)
        longest = math.sqrt(variances[-1])
        lengths = np.sqrt(np.maximum(variances / variances[-1], 1 / _MAX_CONDITION))
        # The covariance matrix is rescaled so that its longest axis is 1. Otherwise the matrix and
        # the step size could drift in opposite directions until one of them reached a limit.
        self._step = min(max(self._step * longest, _SMALLEST_STEP), _LARGEST_STEP)
        self._shape_path /= longest
        self._root, self._inverse_root = (axes * lengths) @ axes.T, (axes / lengths) @ axes.T
        self._shape = self._root @ self._root
