"""Score how promising each proposal is. All scores are logarithms."""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr

from sso_tune._model.surrogate import Surrogate
from sso_tune._types import Array, Mask

N_DIRECTIONS = 64


class Acquisition:
    """Scores proposals by expected improvement, times the probability of meeting the constraints.

    With several objectives, the improvement is that of the hypervolume.
    """

    def __init__(
        self,
        objectives: list[Surrogate],
        constraints: list[Surrogate],
        feasible: Mask,
        exploration: float,
        rng: np.random.Generator,
    ) -> None:
        self._objectives, self._constraints = objectives, constraints
        self._exploration, self._least_gain = exploration, objectives[0].target.least_gain()
        # Parameters that the user has fixed can put the best result out of reach. If this is true
        # and no proposal is predicted to reach it, the best prediction is the one to improve on.
        self.aims_within_proposals = False
        self._reached = np.column_stack([f.target.values[feasible] for f in objectives])
        if len(objectives) > 1 and feasible.any():
            self._reference = _reference_point(objectives, self._reached)
            directions = np.abs(rng.standard_normal((len(objectives), N_DIRECTIONS))) + 1e-9
            self._directions = directions / np.linalg.norm(directions, axis=0)
            self._luck = rng.standard_normal((len(objectives), N_DIRECTIONS))

    def consider(self, proposals: Array) -> None:
        """Add proposals to the list that the `scores` method evaluates."""
        for surrogate in (*self._objectives, *self._constraints):
            surrogate.consider(proposals)

    def expect(self, points: Array) -> None:
        """Assume that the pending trials at these points will turn out as predicted."""
        predicted = np.column_stack([f.warp.undo(f.expect(points)) for f in self._objectives])
        safe = np.ones(len(points), bool)
        for surrogate in self._constraints:
            safe &= surrogate.warp.undo(surrogate.expect(points)) <= 0
        if len(self._reached):
            self._reached = np.vstack([self._reached, predicted[safe]])

    def scores(self) -> Array:
        first = self._objectives[0]
        if not len(self._reached):
            scores = np.zeros(len(first.mean))
        elif len(self._objectives) == 1:
            best = first.warp.apply(self._reached.min(axis=0) - self._least_gain)
            if self.aims_within_proposals:
                best = np.maximum(best, first.mean.min())
            deviation = self._exploration * first.deviation
            scores = log_expected_improvement(best - first.mean, deviation)
        else:
            scores = self._log_hypervolume_gain()
        for surrogate in self._constraints:
            limit = surrogate.warp.apply(np.zeros(1))
            scores += log_ndtr((limit - surrogate.mean) / surrogate.deviation)
        return scores

    def _log_hypervolume_gain(self) -> Array:
        """Estimate each proposal's log gain in hypervolume.

        The estimate compares how far the proposal and the Pareto front reach from the reference
        point, along random directions.
        """
        outcomes = [
            surrogate.warp.undo(surrogate.mean[:, None] + surrogate.deviation[:, None] * luck)
            for surrogate, luck in zip(self._objectives, self._luck, strict=True)
        ]
        reach = self._reach(outcomes)
        front = self._reach(list(self._reached.T[:, :, None])).max(axis=0)
        power, unit = len(outcomes), max(front.max(), reach.max(), 1e-12)
        gain = np.maximum((np.maximum(reach, 0) / unit) ** power - (front / unit) ** power, 0)
        # The second term orders proposals that never beat the front by how close they come.
        return np.log(gain.mean(axis=1) + 1e-12) + 1e-3 * (reach - front).max(axis=1) / unit

    def _reach(self, outcomes: list[Array]) -> Array:
        triples = zip(outcomes, self._reference, self._directions, strict=True)
        return np.minimum.reduce([(1 - values / far) / way for values, far, way in triples])


def _reference_point(objectives: list[Surrogate], reached: Array) -> Array:
    """Return the reference point for the hypervolume.

    The point lies beyond the ends of the front. It is also at least as bad as 90% of the results in
    each objective, so that a front of a single result still leaves volume to gain.
    """
    ends = reached[reached.argmin(axis=0)].max(axis=0)
    return np.maximum(1.1 * ends, [max(np.quantile(f.target.values, 0.9), 1) for f in objectives])


def log_expected_improvement(gain: Array, deviation: Array) -> Array:
    z = np.maximum(gain / deviation, -1e4)
    # Beyond five standard deviations, the expected improvement is simply the gain.
    low = np.minimum(z, 5)
    tail = 1 / math.sqrt(2 * math.pi) + low / 2 * erfcx(-low / math.sqrt(2))
    unit_gain = np.log(np.maximum(tail, 1e-300)) - low * low / 2 + np.log(np.maximum(z, 5) / 5)
    return np.log(deviation) + unit_gain
