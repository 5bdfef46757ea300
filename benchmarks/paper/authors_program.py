"""The rules of the authors' MATLAB program, written from a description of it.

docs/paper-experiment.md lists how they differ from the paper. Where the description is silent,
the paper's own operators are used.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sso_tune._swarm import operators

LEAST_WEIGHT = 0.001


class AuthorsColony:
    def __init__(
        self,
        objective: Callable[[np.ndarray], np.ndarray],
        low: np.ndarray,
        high: np.ndarray,
        size: int,
        seed: int,
    ) -> None:
        self._objective, self._low, self._high = objective, low, high
        self._rng = np.random.default_rng(seed)
        self._n_females = operators.count_females(size, self._rng.random())
        self._best, self._best_loss = low, np.inf
        self._positions = self._scatter(size)
        self._losses = self._evaluate(self._positions)

    def run(self, n_generations: int) -> None:
        for unrest in np.exp(np.linspace(-0.1, -3, n_generations)):
            weight = self._weights()
            self._move_females(weight, unrest)
            self._move_males(weight, unrest)
            self._losses = self._evaluate(self._positions)
            self._mate()

    def _move_females(self, weight: np.ndarray, unrest: float) -> None:
        """Move the females.

        ``unrest`` is both the chance of being repelled and the reach of the random term.
        """
        females = self._positions[: self._n_females]
        squared = operators.squared_distances(self._positions, self._positions)
        near = operators.nearest_heavier(weight, squared)[: len(females)]
        to_near = self._vibrating(self._positions[near] - females, weight[near])
        to_best = self._vibrating(self._best - females, weight.max())
        alpha, beta = self._rng.random((2, *females.shape))
        sign = np.where(self._rng.random((len(females), 1)) < unrest, -1, 1)
        females += sign * (alpha * to_near + beta * to_best)
        females += self._rng.uniform(-unrest, unrest, females.shape)
        self._redraw_outside(females)

    def _move_males(self, weight: np.ndarray, unrest: float) -> None:
        females, males = np.split(self._positions, [self._n_females])
        female_weight, male_weight = np.split(weight, [self._n_females])
        heavier = female_weight > male_weight[:, None]
        near = np.where(heavier, operators.squared_distances(males, females), np.inf).argmin(axis=1)
        courting = self._vibrating(females[near] - males, female_weight[near] * heavier.any(axis=1))
        gathering = operators.weighted_mean(self._positions, weight) - males
        dominant = (male_weight >= np.median(male_weight))[:, None]
        males += self._rng.uniform(-0.5, 1.5, males.shape) * np.where(dominant, courting, gathering)
        males += dominant * self._rng.uniform(-unrest, unrest, males.shape)
        self._redraw_outside(males)

    def _mate(self) -> None:
        positions, weight = self._positions, self._weights()
        radius = operators.mating_radius(positions.min(axis=0), positions.max(axis=0))
        squared = operators.squared_distances(positions, positions)
        groups = operators.mating_groups(weight, squared, self._n_females, radius)
        if not len(groups):
            return
        rand = self._rng.random((len(groups), len(self._low)))
        broods = operators.mate(positions, operators.influence(weight, groups), rand)
        for brood, loss in zip(broods, self._evaluate(broods), strict=True):
            worst = self._losses.argmax()
            if loss < self._losses[worst]:
                positions[worst], self._losses[worst] = brood, loss

    def _vibrating(self, offsets: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Scale each offset, which points to another spider, by the vibration from that spider."""
        squared = np.square(offsets / (self._high - self._low)).sum(axis=1)
        vibration = 2 * operators.vibration(weight, self._rng.random(len(offsets)) * squared)
        return vibration[:, None] * offsets

    def _weights(self) -> np.ndarray:
        return operators.weights(self._losses) + LEAST_WEIGHT

    def _scatter(self, count: int) -> np.ndarray:
        return operators.scatter(self._low, self._high, self._rng.random((count, len(self._low))))

    def _redraw_outside(self, points: np.ndarray) -> None:
        outside = (points < self._low) | (points > self._high)
        if outside.any():
            points[outside] = self._scatter(len(points))[outside]

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        losses = self._objective(points)
        if losses.min() < self._best_loss:
            self._best, self._best_loss = points[losses.argmin()].copy(), losses.min()
        return losses
