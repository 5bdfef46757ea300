"""The values that the model is fitted to, and the log transform (the warp) applied to them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sso_tune._ranking import GOLDEN
from sso_tune._types import Array, Indices

# This much noise is always added, to keep the covariance matrix invertible.
JITTER = 1e-9


@dataclass(frozen=True)
class Target:
    """The values that one Gaussian process is fitted to, scaled to a typical size of 1.

    For a loss, 0 is the best result so far. For a constraint, 0 is the limit.
    """

    rows: Indices
    values: Array
    # A value that was forecast or estimated from part of a trial has this extra variance, on the
    # scale that `Warp` transforms to.
    variances: Array | float = 0.0
    # Each value is the mean of this many results.
    counts: Array | float = 1.0

    def noise(self, of_one_result: float) -> Array | float:
        """Return each value's noise variance, on the scale that `Warp` transforms to."""
        return of_one_result / self.counts + self.variances + JITTER

    def blurred(self) -> Target:
        """Return a copy in which tied values are spread out, as if rounding had caused the ties.

        Each tie is spread over the distance to the nearest other value. A model that was fitted to
        exact ties would conclude that the objective is perfectly flat.
        """
        levels, level_of, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        if not 1 < len(levels) < len(self.values) or levels[0] != 0:
            return self
        steps = np.diff(levels)
        room = np.minimum(np.append(steps[0], steps), np.append(steps, steps[-1])) * (counts > 1)
        values = self.values + room[level_of] * (self.rows * GOLDEN % 1 - 0.5)
        return replace(self, values=values - values.min())

    def least_gain(self) -> float:
        """Return the smallest gain that counts as an improvement.

        If the best value is tied, this is half the distance to the next value. Otherwise it is 0.
        """
        above = self.values[self.values > 0]
        return float(above.min()) / 2 if 0 < len(above) < len(self.values) - 1 else 0.0


@dataclass(frozen=True)
class Warp:
    """Transforms values by a signed logarithm that bends at ``offset``, and standardises them."""

    offset: float
    shift: float
    scale: float

    @classmethod
    def of(cls, target: Target, offset: float) -> Warp:
        bent = cls(offset, 0.0, 1.0).apply(target.values)
        mean = bent.sum() / len(bent)
        deviation = float(np.sqrt((bent - mean) @ (bent - mean) / len(bent)))
        return cls(offset, mean, deviation or 1.0)

    def apply(self, values: Array) -> Array:
        bent = np.copysign(np.log1p(np.abs(values) / self.offset), values)
        return (bent - self.shift) / self.scale

    def undo(self, warped: Array) -> Array:
        bent = warped * self.scale + self.shift
        return np.copysign(self.offset * np.expm1(np.abs(bent).clip(max=300)), bent)
