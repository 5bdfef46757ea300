"""Predict with a Gaussian process.

`Surrogate` gives means and standard deviations. `Predictor` is lighter, and gives only means.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from sso_tune._model.fitting import inverse_root
from sso_tune._model.kernel import Features, Hyperparameters, Kernel, SourceFeatures
from sso_tune._model.target import JITTER, Target, Warp
from sso_tune._types import Array

# Points are predicted in batches of at most this size, to bound the memory.
_AT_A_TIME = 1000


class Predictor:
    """Predicts a Gaussian process's mean at any point, on the scale that `Warp` transforms to."""

    def __init__(
        self, features: Features, theta: Hyperparameters, points: Array, target: Target
    ) -> None:
        self._kernel = Kernel(features, theta)
        self._known = self._kernel.embed(points)
        covariance = self._kernel.between(self._known, self._known)
        covariance = _noisy(covariance, target.noise(theta.noise))
        warped = Warp.of(target, theta.warp_offset).apply(target.values)
        self._pull = cho_solve(cho_factor(covariance, check_finite=False), warped)

    def __call__(self, points: Array) -> Array:
        return self._kernel.between(self._kernel.embed(points), self._known) @ self._pull


class Surrogate:
    """A Gaussian process that keeps predictions for a growing set of proposals.

    The arrays ``mean`` and ``deviation`` have one entry for each proposal that has been passed to
    the `consider` method. They are on the scale that `Warp` transforms the target values to.
    """

    def __init__(
        self,
        features: Features,
        theta: Hyperparameters,
        points: Array,
        target: Target,
        sources: SourceFeatures | None = None,
    ) -> None:
        self.target, self.warp = target, Warp.of(target, theta.warp_offset)
        self._kernel, self._noise = Kernel(features, theta, sources), theta.noise + JITTER
        self._known = self._kernel.embed(points)
        covariance = self._kernel.between(self._known, self._known)
        self._inverse = inverse_root(_noisy(covariance, target.noise(theta.noise)))
        unexplained = self.warp.apply(target.values) - self._kernel.mean(self._known)
        self._whitened = self._inverse @ unexplained
        self._proposals, self._explained = self._known[:0], self._inverse[:0]
        self.mean, self._variance = np.empty(0), np.empty(0)

    def consider(self, proposals: Array) -> None:
        """Predict more proposals, and append the predictions to ``mean`` and ``deviation``."""
        new = self._kernel.embed(proposals)
        mean, variance, explained = self._posterior(new)
        self._proposals = np.concatenate([self._proposals, new])
        self._explained = np.concatenate([self._explained, explained])
        self.mean = np.concatenate([self.mean, mean])
        self._variance = np.concatenate([self._variance, variance])

    @property
    def deviation(self) -> Array:
        return _deviation(self._variance)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation at any number of points, without storing them."""
        parts = np.array_split(points, len(points) // _AT_A_TIME + 1)
        found = (self._posterior(self._kernel.embed(part))[:2] for part in parts)
        mean, variance = map(np.concatenate, zip(*found, strict=True))
        return mean, _deviation(variance)

    def difference(self, pair: Array) -> tuple[float, float]:
        """Predict the value at ``pair[0]`` minus the value at ``pair[1]``.

        Return the mean and the standard deviation of that difference.
        """
        embedded = self._kernel.embed(pair)
        mean, _, explained = self._posterior(embedded)
        covariance = self._kernel.between(embedded, embedded) - explained @ explained.T
        variance = covariance.trace() - 2 * covariance[0, 1]
        return float(mean[0] - mean[1]), float(_deviation(variance))

    def _posterior(self, embedded: Array) -> tuple[Array, Array, Array]:
        """Return the mean, the variance, and the whitened covariance with the known points."""
        explained = self._kernel.between(embedded, self._known) @ self._inverse.T
        mean = self._kernel.mean(embedded) + explained[:, : len(self._whitened)] @ self._whitened
        return mean, self._kernel.variance(embedded) - _row_norms(explained), explained

    def expect(self, points: Array) -> Array:
        """Assume that pending trials will turn out as predicted, and return those predictions.

        No mean changes, but the variance shrinks near the pending points.
        """
        new = self._kernel.embed(points)
        size, count = len(self._known), len(points)
        covariance = self._kernel.between(np.vstack([self._known, new, self._proposals]), new)
        explained = self._inverse @ covariance[:size]
        among_new = _noisy(covariance[size : size + count], self._noise)
        corner = inverse_root(among_new - explained.T @ explained)
        gained = (covariance[size + count :] - self._explained @ explained) @ corner.T

        inverse = np.zeros((size + count, size + count))
        inverse[:size, :size], inverse[size:, size:] = self._inverse, corner
        inverse[size:, :size] = -corner @ (explained.T @ self._inverse)
        self._inverse, self._known = inverse, np.vstack([self._known, new])
        self._explained = np.hstack([self._explained, gained])
        self._variance -= _row_norms(gained)
        return self._kernel.mean(new) + self._whitened @ explained[: len(self._whitened)]


def _noisy(covariance: Array, noise: Array | float) -> Array:
    covariance.flat[:: len(covariance) + 1] += noise
    return covariance


def _deviation(variance: Array) -> Array:
    return np.sqrt(np.maximum(variance, 1e-12))


def _row_norms(matrix: Array) -> Array:
    return np.einsum("ij,ij->i", matrix, matrix)
