"""Fit the Gaussian process's hyperparameters by maximising their posterior density.

The hyperparameters include the offset of the warp, the log transform of the target values.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from sso_tune._model.kernel import (
    LEVEL_VARIANCE,
    ChoiceOneHotEncoder,
    Coordinates,
    Features,
    Hyperparameters,
)
from sso_tune._model.target import Target, Warp
from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array

# A fit takes at most this many L-BFGS steps.
N_STEPS = 15
# If a model raises one of these errors, the search continues without the model.
FAILURES = (np.linalg.LinAlgError, ArithmeticError, ValueError)
# A relevance says how much one coordinate matters. Its logarithm has a Student's t prior. The
# narrow centre keeps the relevances similar while there is little evidence, and the heavy tails let
# a few coordinates dominate.
RELEVANCE_SCALE, RELEVANCE_FREEDOM = 1.2, 4
# The logarithms of the other hyperparameters have normal priors, given as (mean, standard
# deviation). The prior of the length scale is for one coordinate, and its mean grows with the
# number of coordinates, as the diagonal of the unit box does.
LENGTH = (-2.1, 0.6)
DETAIL, NOISE, WARP_OFFSET = (0.0, 1.0), (-6.5, 3.0), (0.5, 1.5)
# These are the priors of the trend's linear terms, squares and products. A few results can show a
# slope long before they can show a bend, so the linear terms start with the most variance.
TREND = ((0.2, 1.4), (-1.2, 1.4), (-3.0, 1.4))
# In a warm start, the earlier searches' predictions take the place of the quadratic trend, so this
# prior keeps the trend small.
WARM_TREND = ((-6.0, 2.0),) * 3
# A hyperparameter's logarithm must stay within this many of its prior's scales from the prior's
# centre. Otherwise the covariance may overflow.
_FURTHEST = 12


class Prior(NamedTuple):
    """The prior on the logarithms of the hyperparameters. The relevances come first."""

    centre: Array
    scale: Array
    n_coordinates: int

    @classmethod
    def of(
        cls,
        domain: Coordinates,
        *,
        is_warm: bool = False,
        noise: tuple[float, float] = NOISE,
        warp_offset: tuple[float, float] = WARP_OFFSET,
    ) -> Prior:
        count = len(domain.levels)
        relevances = [(0.0, RELEVANCE_SCALE)] * count
        length = (LENGTH[0] + math.log(count) / 2, LENGTH[1])
        trend = WARM_TREND if is_warm else TREND
        pairs = [*relevances, length, DETAIL, *trend, noise, warp_offset]
        centre, scale = np.array(pairs).T
        return cls(centre, scale, count)

    def guess(self) -> Hyperparameters:
        return Hyperparameters.from_logs(self.centre)

    def cost(self, surprise: Array) -> tuple[float, Array]:
        """Return the negative log density and its gradient.

        ``surprise`` holds the logarithms of the hyperparameters, standardised by the prior's centre
        and scale.
        """
        heavy, normal = surprise[: self.n_coordinates], surprise[self.n_coordinates :]
        freedom, squares = RELEVANCE_FREEDOM, heavy * heavy
        value = (freedom + 1) * np.log1p(squares / freedom).sum() + normal @ normal
        gradient = np.concatenate([(freedom + 1) * heavy / (freedom + squares), normal])
        return float(value) / 2, gradient


class PosteriorMode(NamedTuple):
    theta: Hyperparameters
    # This is the negative log posterior density at ``theta``, up to a constant.
    cost: float


def fit(prior: Prior, features: Features, points: Array, target: Target) -> Hyperparameters:
    """Find the most probable hyperparameters."""
    return find_mode(prior, features, points, target).theta


def find_mode(
    prior: Prior, features: Features, points: Array, target: Target, n_steps: int = N_STEPS
) -> PosteriorMode:
    """Maximise the posterior density, starting from the prior and never from an earlier fit."""
    likelihood = MarginalLikelihood(features, points, target)
    # The costs are recorded because, after a failed line search, SciPy reports the last cost and
    # not the lowest.
    costs = [math.inf]

    # L-BFGS works on logarithms that are standardised by their priors. That conditions the problem
    # better, so the few steps that it is allowed come closer to the mode.
    def at(surprise: Array) -> Hyperparameters:
        return Hyperparameters.from_logs(prior.centre + prior.scale * surprise)

    def cost(surprise: Array) -> tuple[float, Array]:
        penalty, penalty_gradient = prior.cost(surprise)
        if np.abs(surprise).max() < _FURTHEST:
            try:
                value, gradient = likelihood.cost(at(surprise))
                costs.append(value + penalty)
                return value + penalty, gradient * prior.scale + penalty_gradient
            except np.linalg.LinAlgError:
                pass
        return 1e6 + penalty, penalty_gradient

    start, options = np.zeros_like(prior.centre), {"maxiter": n_steps, "maxfun": n_steps + 4}
    best = minimize(cost, start, jac=True, method="L-BFGS-B", options=options)
    return PosteriorMode(at(best.x), min(costs))


def inverse_root(covariance: Array) -> Array:
    """Return the inverse of the lower Cholesky factor."""
    root, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return lapack.dtrtri(root, lower=True, overwrite_c=True)[0]


class MarginalLikelihood:
    """Computes the Gaussian process's negative log marginal likelihood, and its gradient.

    The likelihood is that of the target values before their log transform (the warp), so that
    different warps can be compared. The gradient is with respect to the logarithms of the
    hyperparameters.
    """

    def __init__(self, features: Features, points: Array, target: Target) -> None:
        self._features, self._target = features, target
        self._encoded = features(points)
        one_hot = ChoiceOneHotEncoder(self._encoded.codes)
        self._hot = one_hot(self._encoded.codes)
        self._hot_owners = features.unordered[one_hot.owners]
        # These say which coordinate each linear term belongs to.
        self._owners = np.concatenate([features.ordered, self._hot_owners])

    def cost(self, theta: Hyperparameters) -> tuple[float, Array]:
        features, has_choices = self._features, len(self._hot_owners) > 0
        near, linear, squares, _ = features.scaled(self._encoded, theta)
        reach = np.sqrt(squared_distances(near, near))
        exponent = math.log(theta.detail) - reach
        if has_choices:
            hot = self._hot * np.sqrt(theta.relevances[self._hot_owners])
            shares = theta.relevances[features.unordered]
            exponent += (hot @ hot.T - shares.sum()) * theta.choice_decay
            linear = np.hstack([linear, hot / math.sqrt(features.n_dims)])
        decay = np.exp(exponent)
        detail = (1 + reach) * decay
        products = linear @ linear.T
        covariance = detail + products * (theta.linear + theta.products * products)
        covariance += squares @ squares.T + LEVEL_VARIANCE
        covariance.flat[:: len(near) + 1] += self._target.noise(theta.noise)
        inverse = inverse_root(covariance)
        precision = inverse.T @ inverse

        warped, slope, jacobian, jacobian_slope = self._warped(theta.warp_offset)
        pull = precision @ warped
        value = warped @ pull / 2 - np.log(inverse.diagonal()).sum() - jacobian

        # Rasmussen and Williams (2006), Eq. 5.9: each derivative is tr(misfit · dK) / 2.
        # The four arrays below hold each feature's part in the derivative of one term.
        misfit = precision - pull[:, None] * pull
        weights = misfit * decay
        of_length = weights.sum(axis=1) @ (near * near) - _diagonal_of(weights, near)
        of_linear = theta.linear * _diagonal_of(misfit, linear) / 2
        of_products = theta.products * _diagonal_of(misfit * products, linear) / 2
        of_squares = _diagonal_of(misfit, squares) / 2
        of_relevance = of_linear + 2 * of_products
        of_relevance[: len(of_squares)] += of_squares - of_length / 2
        by_coordinate = np.bincount(self._owners, of_relevance, features.n_dims)
        by_length, weights = of_length.sum(), misfit * detail
        if has_choices:
            of_choices = np.bincount(self._hot_owners, _diagonal_of(weights, hot), features.n_dims)
            of_choices[features.unordered] -= weights.sum() * shares
            by_coordinate += of_choices * theta.choice_decay / 2
            by_length -= of_choices.sum() * theta.choice_decay
        # The relevances are normalised to a mean of 1, so raising one lowers the others.
        by_coordinate -= theta.relevances * by_coordinate.mean()
        others = [
            by_length,
            weights.sum() / 2,
            *(part.sum() for part in (of_linear, of_squares, of_products)),
            theta.noise * (misfit.diagonal() / self._target.counts).sum() / 2,
            pull @ slope - jacobian_slope,
        ]
        return float(value), np.concatenate([by_coordinate, others])

    def _warped(self, offset: float) -> tuple[Array, Array, float, float]:
        """Return the warped targets and the log Jacobian, each followed by its derivative.

        The derivatives are with respect to the logarithm of ``offset``.
        """
        target, size = self._target, len(self._target.values)
        warp = Warp.of(target, offset)
        warped = warp.apply(target.values)
        spans = np.abs(target.values) + offset
        bent_slope = -target.values / spans
        mean_slope = bent_slope.sum() / size
        scale_slope = warped @ (bent_slope - mean_slope) / size
        slope = (bent_slope - mean_slope - warped * scale_slope) / warp.scale
        jacobian = -np.log(spans).sum() - size * math.log(warp.scale)
        jacobian_slope = -(offset / spans).sum() - size * scale_slope / warp.scale
        return warped, slope, jacobian, float(jacobian_slope)


def _diagonal_of(matrix: Array, columns: Array) -> Array:
    """Return the diagonal of ``columns.T @ matrix @ columns``."""
    return np.einsum("ij,ij->j", columns, matrix @ columns)
