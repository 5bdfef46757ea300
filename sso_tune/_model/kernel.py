"""The model's covariance: a Matérn 3/2 term for local detail, a quadratic trend and a constant.

The Matérn term measures distances along the ordered coordinates. Each unordered coordinate in which
two points differ multiplies it by a fixed factor, so all its values are equally unlike each other,
whether they have been tried or not. In the trend, each such value has an effect of its own.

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
# Two values of an unordered coordinate are this far apart, where the full range of an ordered
# coordinate is 1. The factor for a difference is Gaussian in that distance.
CHOICE_DISTANCE = 0.14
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

    @property
    def choice_decay(self) -> float:
        """The fall in the log covariance when an unordered coordinate of relevance 1 differs."""
        return (CHOICE_DISTANCE / self.length) ** 2

    @classmethod
    def from_logs(cls, logs: Array) -> Hyperparameters:
        """Build hyperparameters from the logarithms of the relevances and of the other fields."""
        values, n_others = np.exp(logs), len(cls._fields) - 1
        relevances = values[:-n_others]
        return cls(relevances * (len(relevances) / relevances.sum()), *values[-n_others:].tolist())


class KernelInputs(NamedTuple):
    """The inputs of each term of the kernel, with one row for each point."""

    # The first three are the ordered coordinates' inputs of the Matérn term, of the linear terms
    # and of the squared terms.
    near: Array
    linear: Array
    squares: Array
    # Each value of each unordered coordinate has a code of its own, and so has its absence. The
    # codes of the coordinate with index j lie from 2j - 0.5 to 2j + 1.
    codes: Array


class Features:
    """Converts points to the kernel's inputs.

    An ordered coordinate becomes its offset from the mean of the results. An unordered coordinate
    becomes a number, called a code, that identifies its value.
    """

    def __init__(self, domain: Coordinates, points: Array) -> None:
        self.ordered = np.flatnonzero(~domain.unordered)
        self.unordered = np.flatnonzero(domain.unordered)
        self.n_dims = len(domain.unordered)
        seen = points[:, self.ordered]
        present = ~np.isnan(seen)
        counts = np.maximum(present.sum(axis=0), 1)
        # A coordinate that does not apply to a point takes the mean, so that no value is favoured.
        self._mean = np.where(present, seen, 0).sum(axis=0) / counts
        deviations = np.where(present, seen - self._mean, 0)
        spread = np.sqrt((deviations * deviations).sum(axis=0) / counts)
        spread = np.where(spread > 0, spread, 0.3)
        self._spread = spread + 0.25 / domain.levels[self.ordered] + 1e-12

    def __call__(self, points: Array) -> KernelInputs:
        offsets = points[:, self.ordered] - self._mean
        offsets[np.isnan(offsets)] = 0
        standard = offsets / self._spread
        codes = np.fmax(points[:, self.unordered], -0.5) + 2 * np.arange(len(self.unordered))
        root = math.sqrt(self.n_dims)
        return KernelInputs(offsets, standard / root, (standard * standard - 1) / root, codes)

    def scaled(self, encoded: KernelInputs, theta: Hyperparameters) -> KernelInputs:
        """Weight each ordered coordinate by how much it matters (its relevance in ``theta``)."""
        stretch = np.sqrt(theta.relevances[self.ordered])
        return KernelInputs(
            encoded.near * (stretch / theta.length),
            encoded.linear * stretch,
            encoded.squares * (stretch * math.sqrt(theta.squares)),
            encoded.codes,
        )


class ChoiceOneHotEncoder:
    """One-hot encodes unordered coordinates, with a column for each value in the given codes.

    Any other value gets zeros in all the columns of its coordinate.
    """

    def __init__(self, codes: Array) -> None:
        self._values = np.unique(codes)
        # These say to which of the unordered coordinates each column belongs.
        self.owners: Indices = ((self._values + 0.75) // 2).astype(int)

    def __call__(self, codes: Array) -> Array:
        return (codes[:, self.owners] == self._values).astype(float)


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
        self._shares = theta.relevances[features.unordered]

    def embed(self, points: Array) -> Array:
        near, linear, squares, codes = self._features.scaled(self._features(points), self._theta)
        # The squares, and all columns after them, enter the covariance as a plain dot product.
        level = np.full((len(points), 1), math.sqrt(LEVEL_VARIANCE))
        columns = [codes, near, linear, squares, level]
        return np.hstack([*columns, self._sources(points)] if self._sources else columns)

    def mean(self, embedded: Array) -> Array:
        return self._sources.mean(embedded) if self._sources else np.zeros(len(embedded))

    def _parts(self, embedded: Array) -> KernelInputs:
        near, width = len(self._features.unordered), len(self._features.ordered)
        linear, squares = near + width, near + 2 * width
        return KernelInputs(
            embedded[:, near:linear],
            embedded[:, linear:squares],
            embedded[:, squares:],
            embedded[:, :near],
        )

    def between(self, first: Array, second: Array) -> Array:
        ours, theirs, theta = self._parts(first), self._parts(second), self._theta
        reach = np.sqrt(squared_distances(ours.near, theirs.near))
        exponent, products = math.log(theta.detail) - reach, ours.linear @ theirs.linear.T
        if len(self._shares):
            one_hot = ChoiceOneHotEncoder(theirs.codes)
            matches = (one_hot(ours.codes) * self._shares[one_hot.owners]) @ one_hot(theirs.codes).T
            exponent += (matches - self._shares.sum()) * theta.choice_decay
            products += matches / self._features.n_dims
        covariance = np.exp(exponent)
        reach += 1
        covariance *= reach
        covariance += products * (theta.linear + theta.products * products)
        covariance += ours.squares @ theirs.squares.T
        return covariance

    def variance(self, embedded: Array) -> Array:
        parts, theta = self._parts(embedded), self._theta
        linear, squares = (np.einsum("ij,ij->i", part, part) for part in parts[1:3])
        linear += self._shares.sum() / self._features.n_dims
        return theta.detail + linear * (theta.linear + theta.products * linear) + squares
