"""Choose the model's hyperparameters, and the warp of its targets, by their posterior density."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from sso_tune._model.kernel import Coordinates, Features, Hyperparameters
from sso_tune._model.target import Target, Warp
from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array

ITERATIONS = 15
JITTER = 1e-9
FAILURES = (np.linalg.LinAlgError, ArithmeticError, ValueError)  # a search goes on without a model
# Normal priors on the logarithms: mean and deviation.
LENGTH = (-2.3, 0.7)  # for one coordinate; the mean grows with the box's diagonal
CHOICE_LENGTH = (-0.6, 0.8)
DETAIL, TREND, NOISE, WARP_OFFSET = (0.0, 1.0), (-1.0, 2.0), (-6.5, 3.0), (0.0, 1.5)
WARM_TREND = (-6.0, 2.0)  # source features take the trend's place


class Prior(NamedTuple):
    """A normal prior on the logarithms of the hyperparameters."""

    mean: Array
    deviation: Array

    @classmethod
    def of(
        cls,
        domain: Coordinates,
        *,
        trend: tuple[float, float] = TREND,
        noise: tuple[float, float] = NOISE,
    ) -> Prior:
        lengths = np.where(domain.unordered[:, None], CHOICE_LENGTH, LENGTH)
        lengths[:, 0] += math.log(len(lengths)) / 2
        return cls(*np.vstack([lengths, DETAIL, trend, trend, trend, noise, WARP_OFFSET]).T)

    def guess(self) -> Hyperparameters:
        return Hyperparameters.from_logs(self.mean)


def fit(prior: Prior, features: Features, points: Array, target: Target) -> Hyperparameters:
    """Find the most probable hyperparameters. It starts from the prior, not from past fits."""
    mean, deviation = prior
    likelihood = MarginalLikelihood(features, points, target)

    def cost(logs: Array) -> tuple[float, Array]:
        surprise = (logs - mean) / deviation
        penalty = float(surprise @ surprise) / 2
        if np.abs(surprise).max() < 12:
            try:
                value, gradient = likelihood.cost(Hyperparameters.from_logs(logs))
                return value + penalty, gradient + surprise / deviation
            except np.linalg.LinAlgError:
                pass
        return 1e6 + penalty, surprise / deviation

    options = {"maxiter": ITERATIONS, "maxfun": ITERATIONS + 4}
    best = minimize(cost, mean, jac=True, method="L-BFGS-B", options=options)
    return Hyperparameters.from_logs(best.x)


def inverse_root(covariance: Array) -> Array:
    """The inverse of the lower Cholesky factor."""
    root, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return lapack.dtrtri(root, lower=True, overwrite_c=True)[0]


class MarginalLikelihood:
    """The negative log likelihood of the unwarped targets, and its gradient in the logarithms."""

    def __init__(self, features: Features, points: Array, target: Target) -> None:
        self._owners, self._target = features.owners, target
        self._offsets, linear, squares = features(points)
        products = linear @ linear.T
        self._trends = np.stack([products, squares @ squares.T, products * products]).reshape(3, -1)

    def cost(self, theta: Hyperparameters) -> tuple[float, Array]:
        scaled = self._offsets / theta.lengths[self._owners]
        reach = np.sqrt(squared_distances(scaled, scaled))
        decay = np.exp(math.log(theta.detail) - reach)
        detail = (1 + reach) * decay
        amounts = np.array([theta.linear, theta.squares, theta.products])
        covariance = detail + (amounts @ self._trends).reshape(detail.shape)
        covariance.flat[:: len(scaled) + 1] += theta.noise + JITTER + self._target.variances
        inverse = inverse_root(covariance)
        precision = inverse.T @ inverse

        warped, slope, stretch, stretch_slope = self._warped(theta.warp_offset)
        pull = precision @ warped
        value = warped @ pull / 2 - np.log(inverse.diagonal()).sum() - stretch

        # Rasmussen and Williams (2006), Eq. 5.9: each derivative is tr(misfit · dK) / 2.
        misfit = precision - np.outer(pull, pull)
        weights = misfit * decay
        by_feature = weights.sum(axis=1) @ (scaled * scaled) - (scaled * (weights @ scaled)).sum(0)
        gradient = np.concatenate(
            [
                np.bincount(self._owners, by_feature, len(theta.lengths)),
                [np.vdot(misfit, detail) / 2],
                amounts * (self._trends @ misfit.ravel()) / 2,
                [misfit.trace() * theta.noise / 2, pull @ slope - stretch_slope],
            ]
        )
        return float(value), gradient

    def _warped(self, offset: float) -> tuple[Array, Array, float, float]:
        """The warped targets and the log Jacobian, each with its derivative in log ``offset``."""
        target, size = self._target, len(self._target.values)
        warp = Warp.of(target, offset)
        warped = warp.apply(target.values)
        spans = np.abs(target.values) + offset
        bent_slope = -target.values / spans
        mean_slope = bent_slope.sum() / size
        shift_slope = mean_slope + target.pessimism * (bent_slope[warped.argmax()] - mean_slope)
        scale_slope = warped @ (bent_slope - mean_slope) / size
        slope = (bent_slope - shift_slope - warped * scale_slope) / warp.scale
        stretch = -np.log(spans).sum() - size * math.log(warp.scale)
        stretch_slope = -(offset / spans).sum() - size * scale_slope / warp.scale
        return warped, slope, stretch, float(stretch_slope)
