"""The values that the model is fitted to, and their warp."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sso_tune._types import Array, Indices

JITTER = 1e-9  # the least noise, which keeps a covariance invertible
_GOLDEN = 0.6180339887  # its multiples fill the unit interval evenly


@dataclass(frozen=True)
class Target:
    """Values of typical size 1. For a loss, 0 is the best so far; for a constraint, the limit."""

    rows: Indices
    values: Array
    variances: Array | float = 0.0  # of values that are forecasts, once warped
    counts: Array | float = 1.0  # the number of results that each value is the mean of

    def noise(self, of_one_result: float) -> Array | float:
        """Return the variance of each warped value around the objective's true value."""
        return of_one_result / self.counts + self.variances + JITTER

    def blurred(self) -> Target:
        """Spread tied values over the room between their neighbours, as if they had been rounded.

        A model fitted to exact ties would take them for a perfectly flat objective.
        """
        levels, level_of, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        if not 1 < len(levels) < len(self.values) or levels[0] != 0:
            return self
        steps = np.diff(levels)
        room = np.minimum(np.append(steps[0], steps), np.append(steps, steps[-1])) * (counts > 1)
        values = self.values + room[level_of] * (self.rows * _GOLDEN % 1 - 0.5)
        return replace(self, values=values - values.min())

    def least_gain(self) -> float:
        """The smallest gain that counts: half a step if the best is tied, and otherwise 0."""
        above = self.values[self.values > 0]
        return float(above.min()) / 2 if 0 < len(above) < len(self.values) - 1 else 0.0


@dataclass(frozen=True)
class Warp:
    """A signed logarithm that bends at ``offset``, then standardised."""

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
        return np.copysign(self.offset * np.expm1(np.minimum(np.abs(bent), 300)), bent)
