"""A Gaussian process's predictions: in full for fixed proposals, or just the mean anywhere."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from sso_tune._model.fitting import JITTER, inverse_root
from sso_tune._model.kernel import Features, Hyperparameters, Kernel, SourceFeatures
from sso_tune._model.target import Target, Warp
from sso_tune._types import Array


class Predictor:
    """Predicts the mean at any point, in warped units."""

    def __init__(
        self, features: Features, theta: Hyperparameters, points: Array, target: Target
    ) -> None:
        self._kernel = Kernel(features, theta)
        self._known = self._kernel.embed(points)
        covariance = self._kernel.between(self._known, self._known)
        covariance.flat[:: len(points) + 1] += theta.noise + JITTER + target.variances
        warped = Warp.of(target, theta.warp_offset).apply(target.values)
        self._pull = cho_solve(cho_factor(covariance, check_finite=False), warped)

    def __call__(self, points: Array) -> Array:
        return self._kernel.between(self._kernel.embed(points), self._known) @ self._pull


class Surrogate:
    """Predicts the ``mean`` and ``deviation`` of each proposal, in warped units."""

    def __init__(
        self,
        features: Features,
        theta: Hyperparameters,
        points: Array,
        target: Target,
        proposals: Array,
        sources: SourceFeatures | None = None,
    ) -> None:
        self.target, self.warp = target, Warp.of(target, theta.warp_offset)
        self._kernel, self._noise = Kernel(features, theta, sources), theta.noise + JITTER
        embedded = self._kernel.embed(np.vstack([points, proposals]))
        self._known, self._proposals = embedded[: len(points)], embedded[len(points) :]
        covariance = self._kernel.between(embedded, self._known)
        self._inverse = inverse_root(self._noisy(covariance[: len(points)], target.variances))
        prior = self._kernel.mean(embedded)
        self._whitened = self._inverse @ (self.warp.apply(target.values) - prior[: len(points)])
        self._explained = covariance[len(points) :] @ self._inverse.T
        self.mean = prior[len(points) :] + self._explained @ self._whitened
        self._variance = self._kernel.variance(self._proposals) - _row_norms(self._explained)

    @property
    def deviation(self) -> Array:
        return np.sqrt(np.maximum(self._variance, 1e-12))

    def expect(self, points: Array) -> Array:
        """Assume that open asks turn out as predicted, and return those predictions.

        No mean changes, but there is less left to learn near them.
        """
        new = self._kernel.embed(points)
        size, count = len(self._known), len(points)
        covariance = self._kernel.between(np.vstack([self._known, new, self._proposals]), new)
        explained = self._inverse @ covariance[:size]
        among_new = self._noisy(covariance[size : size + count])
        corner = inverse_root(among_new - explained.T @ explained)
        gained = (covariance[size + count :] - self._explained @ explained) @ corner.T

        inverse = np.zeros((size + count, size + count))
        inverse[:size, :size], inverse[size:, size:] = self._inverse, corner
        inverse[size:, :size] = -corner @ (explained.T @ self._inverse)
        self._inverse, self._known = inverse, np.vstack([self._known, new])
        self._explained = np.hstack([self._explained, gained])
        self._variance -= _row_norms(gained)
        return self._kernel.mean(new) + self._whitened @ explained[: len(self._whitened)]

    def _noisy(self, covariance: Array, more: Array | float = 0.0) -> Array:
        covariance.flat[:: len(covariance) + 1] += self._noise + more
        return covariance


def _row_norms(matrix: Array) -> Array:
    return np.einsum("ij,ij->i", matrix, matrix)
