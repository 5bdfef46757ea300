"""The model's covariance: a Matérn 3/2 term for local detail, a quadratic trend and a constant.

Each coordinate has a relevance, a weight that says how much it matters. The same relevance scales
the coordinate in both the Matérn term and the trend.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array, Indices, Mask

# This is the prior variance of the constant term, the level that predictions return to far from
# every result.
LEVEL_VARIANCE = 2.0
# Two unordered choices are this far apart, where the full range of an ordered coordinate is 1.
CHOICE_DISTANCE = 0.27
# In a warm start, the weight of an earlier search's predictions has a normal prior with this mean
# and standard deviation.
SOURCE_WEIGHT = (0.45, 0.7)
# An earlier search's predictions are divided by their spread. Without this minimum, predictions
# that hardly vary would be blown up.
LEAST_SOURCE_SPREAD = 1.5


class Coordinates(Protocol):
    # This is the number of values of each coordinate, or infinity for a continuous coordinate.
    levels: Array
    unordered: Mask


@dataclass
class Columns:
    """A subset of a domain's coordinates."""

    levels: Array
    unordered: Mask

    @classmethod
    def of(cls, domain: Coordinates, chosen: Mask) -> Columns:
        return cls(domain.levels[chosen], domain.unordered[chosen])


class Hyperparameters(NamedTuple):
    """The hyperparameters of the Gaussian process.

    ``relevances`` says how much each coordinate matters, and has a mean of 1. ``length`` is the
    Matérn term's length scale along a coordinate of relevance 1, and ``detail`` is that term's
    variance. ``linear``, ``squares`` and ``products`` are the variances of the trend's terms.
    """

    relevances: Array
    length: float
    detail: float
    linear: float
    squares: float
    products: float
    noise: float
    warp_offset: float

    @classmethod
    def from_logs(cls, logs: Array) -> Hyperparameters:
        """Build hyperparameters from the logarithms of the relevances and of the other fields."""
        values, n_others = np.exp(logs), len(cls._fields) - 1
        relevances = values[:-n_others]
        return cls(relevances * (len(relevances) / relevances.sum()), *values[-n_others:].tolist())


class Features:
    """Encodes ordered coordinates as offsets from their mean, and unordered coordinates one-hot."""

    def __init__(self, domain: Coordinates, points: Array) -> None:
        self._ordered = np.flatnonzero(~domain.unordered)
        self._n_dims = len(domain.unordered)
        seen = points[:, self._ordered]
        present = ~np.isnan(seen)
        counts = np.maximum(present.sum(axis=0), 1)
        # A coordinate that does not apply to a point takes the mean, so that no value is favoured.
        self._mean = np.where(present, seen, 0).sum(axis=0) / counts
        deviations = np.where(present, seen - self._mean, 0)
        spread = np.sqrt((deviations * deviations).sum(axis=0) / counts)
        spread = np.where(spread > 0, spread, 0.3)
        self._spread = spread + 0.25 / domain.levels[self._ordered] + 1e-12

        # Each unordered coordinate has a feature per value seen, and a last one for all others.
        owners: list[int] = []
        levels: list[float] = []
        self._starts = []
        for column in np.flatnonzero(domain.unordered).tolist():
            values = [*np.unique(np.fmax(points[:, column], -1)).tolist(), np.nan]
            self._starts.append(len(levels))
            owners += [column] * len(values)
            levels += values
        self._choice_owners, self._choice_levels = np.array(owners, int), np.array(levels)
        self.owners = np.concatenate([self._ordered, self._choice_owners])

    def __call__(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the inputs of the Matérn term, of the linear terms and of the squared terms."""
        offsets = points[:, self._ordered] - self._mean
        offsets[np.isnan(offsets)] = 0
        standard = offsets / self._spread
        squares = standard * standard - 1
        if self._starts:
            hot = 1.0 * (np.fmax(points[:, self._choice_owners], -1) == self._choice_levels)
            hot[:, np.isnan(self._choice_levels)] = 1 - np.add.reduceat(hot, self._starts, axis=1)
            offsets = np.hstack([offsets, hot * (CHOICE_DISTANCE / math.sqrt(2))])
            standard = np.hstack([standard, hot * math.sqrt(2)])
        return offsets, standard / math.sqrt(self._n_dims), squares / math.sqrt(self._n_dims)


def scaled(
    parts: tuple[Array, Array, Array], owners: Indices, theta: Hyperparameters
) -> tuple[Array, Array, Array]:
    """Weight each feature by how much its coordinate matters (its relevance in ``theta``).

    ``parts`` holds the three arrays that a `Features` object returns, and ``owners`` gives the
    coordinate that each feature encodes.
    """
    offsets, linear, squares = parts
    stretch = np.sqrt(theta.relevances)[owners]
    return (
        offsets * (stretch / theta.length),
        linear * stretch,
        squares * (stretch[: squares.shape[1]] * math.sqrt(theta.squares)),
    )


class SourceFeatures:
    """Turns the predictions of a warm start's earlier searches into linear terms of the model.

    Each term's weight has a positive prior mean. The new results then decide the weight, so the
    weight of a misleading earlier search falls to 0 or below.
    """

    def __init__(self, predict: Callable[[Array], Array], points: Array) -> None:
        self._predict, seen = predict, predict(points)
        self._count, self._centre = seen.shape[1], seen.mean(axis=0)
        spreads = np.sqrt(self._count * (seen.var(axis=0) + LEAST_SOURCE_SPREAD**2))
        self._scale = SOURCE_WEIGHT[1] / spreads

    def __call__(self, points: Array) -> Array:
        return (self._predict(points) - self._centre) * self._scale

    def mean(self, embedded: Array) -> Array:
        weight = SOURCE_WEIGHT[0] / SOURCE_WEIGHT[1] / math.sqrt(self._count)
        return weight * embedded[:, -self._count :].sum(axis=1)


class Kernel:
    """The covariance function for fixed hyperparameters.

    `embed` converts points to matrix rows once, and the other methods take those rows.
    """

    def __init__(
        self, features: Features, theta: Hyperparameters, sources: SourceFeatures | None = None
    ) -> None:
        self._features, self._theta, self._sources = features, theta, sources

    def embed(self, points: Array) -> Array:
        # The squares, and all columns after them, enter the covariance as a plain dot product.
        columns = [
            *scaled(self._features(points), self._features.owners, self._theta),
            np.full((len(points), 1), math.sqrt(LEVEL_VARIANCE)),
        ]
        return np.hstack([*columns, self._sources(points)] if self._sources else columns)

    def mean(self, embedded: Array) -> Array:
        return self._sources.mean(embedded) if self._sources else np.zeros(len(embedded))

    def _parts(self, embedded: Array) -> tuple[Array, Array, Array]:
        width = len(self._features.owners)
        return embedded[:, :width], embedded[:, width : 2 * width], embedded[:, 2 * width :]

    def between(self, first: Array, second: Array) -> Array:
        (near, linear, squares), others = self._parts(first), self._parts(second)
        theta = self._theta
        reach = np.sqrt(squared_distances(near, others[0]))
        covariance = np.exp(math.log(theta.detail) - reach)
        reach += 1
        covariance *= reach
        products = linear @ others[1].T
        covariance += products * (theta.linear + theta.products * products)
        covariance += squares @ others[2].T
        return covariance

    def variance(self, embedded: Array) -> Array:
        _, linear, squares = (np.einsum("ij,ij->i", part, part) for part in self._parts(embedded))
        theta = self._theta
        return theta.detail + linear * (theta.linear + theta.products * linear) + squares
