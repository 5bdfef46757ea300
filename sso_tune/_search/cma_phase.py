"""The late phase of a long search, in which points are sampled as in CMA-ES.

Only the continuous coordinates move. The other coordinates keep the values of the best result.
"""

import contextlib
import copy
import math
from collections import deque
from collections.abc import Callable

import numpy as np

from sso_tune._model import fitting
from sso_tune._model.kernel import Columns, Features, Hyperparameters
from sso_tune._model.surrogate import Predictor
from sso_tune._search import targets
from sso_tune._search.covariance import SearchDistribution
from sso_tune._search.domain import Domain, SearchOptions
from sso_tune._search.history import FAILED, History
from sso_tune._search.modelling import MODEL_SIZE
from sso_tune._types import Array, Indices, Mask

MIN_COORDINATES, MAX_COORDINATES = 2, 100
# This share of the mean variance is added to the first covariance in every direction, because a few
# results cannot span all directions.
ROUNDNESS = 0.2
# The local model's data are chosen from this many recent results, by nearness to the distribution's
# mean.
N_RECENT = 256
REFIT_EVERY = 10  # generations
# Whitened points are scaled by this factor, because the model's priors assume that each parameter's
# full range has a width of 1.
MODEL_UNIT = 0.01
# For SCREENED_SHARE of the trials, the local model picks the best of N_SCREENED samples.
N_SCREENED, SCREENED_SHARE = 4, 0.5
# After each generation of real trials, CMA-ES runs up to this many extra generations in which the
# local model's predictions replace trials. The better the model ranks, the more are run.
MAX_SURROGATE_GENERATIONS = 6
# The model's error is the share of pairs of results that it ranks wrongly. It is a moving average,
# in which the newest generation has the weight ERROR_RATE. Once the error reaches USELESS_ERROR,
# the model is no longer trusted.
USELESS_ERROR, ERROR_RATE = 0.45, 0.3
MIN_GENERATION = 10
# These are distances from the mean, in units of a typical sample's distance.
STALE, FAR = 1.8, 3.0
_SURROGATE_GENERATION = 30


def handover_size(domain: Domain, options: SearchOptions, n_objectives: int) -> float:
    """Return how many complete results start the CMA phase, or infinity if it does not apply."""
    count = int(np.isinf(domain.levels).sum())
    if n_objectives > 1 or options.cost_aware or not MIN_COORDINATES <= count <= MAX_COORDINATES:
        return math.inf
    return max(100 + 10 * len(domain.levels), options.n_startup_trials)


class CMAPhase:
    """Proposes points from a CMA-ES distribution, with the help of a local Gaussian process.

    Results are processed one at a time, so replaying a history gives the same state.
    """

    def __init__(
        self, domain: Domain, history: History, options: SearchOptions, rows: list[int]
    ) -> None:
        self._domain, self._history, self._options = domain, history, options
        self.initial_population, self._recent = rows, deque(rows, N_RECENT)
        self._n_learnt = rows[-1] + 1
        self._gather(np.array(rows))

    def candidates(self, domain: Domain, rng: np.random.Generator) -> Array:
        if self._distribution is None or not domain.allows(self._best[None])[0]:
            return np.empty((0, len(self._best)))
        moved = self._distribution.sample(N_SCREENED, rng).clip(0, 1)
        if self._model is not None and rng.random() < SCREENED_SHARE:
            moved = moved[self._model(moved).argsort()]
        points = np.tile(np.nan_to_num(self._best), (len(moved), 1))
        points[:, self._moving] = moved
        return domain.snap(points)

    def catch_up(self) -> None:
        for row in range(self._n_learnt, len(self._history)):
            self._learn(row)
            self._n_learnt = row + 1

    def _gather(self, rows: Indices) -> None:
        """Start a new CMA-ES distribution from the results in ``rows``.

        Its mean is the best result, and its covariance is that of the best few results.
        """
        ranked = rows[self._history.scalar_losses(rows).argsort(kind="stable")]
        self._set_best(ranked[0])
        self._moving = np.isinf(self._domain.levels) & ~np.isnan(self._best)
        self._generation: list[int] = []
        self._distribution: SearchDistribution | None = None
        self._model: Callable[[Array], Array] | None = None
        self._fitted: Hyperparameters | None = None
        self._error, self._age = 0.5, 0
        if (n := int(self._moving.sum())) >= MIN_COORDINATES:
            mean, colony = self._best[self._moving], self._moving_part(ranked[: 4 * n + 5])
            covariance = np.cov(np.where(np.isnan(colony), mean, colony).T, bias=True)
            covariance += np.eye(n) * (ROUNDNESS * covariance.trace() / n + 1e-24)
            size = max(4 + int(3 * math.log(n)), MIN_GENERATION)
            self._distribution = SearchDistribution(mean, covariance, size)

    def _set_best(self, row: int) -> None:
        self._best, self._record = self._history.points[row], self._history.standings[row].tolist()

    def _moving_part(self, rows: Indices) -> Array:
        return self._history.points[rows][:, self._moving]

    def _are_alike(self, rows: Indices) -> Mask:
        """Return a mask of the rows whose results CMA-ES can learn from.

        These results differ from the best result only in the continuous coordinates that CMA-ES
        varies.
        """
        points = np.fmax(self._history.points[rows], -1)
        alike = np.where(self._moving, points >= 0, points == np.fmax(self._best, -1))
        return np.asarray(alike.all(axis=1))

    def _learn(self, row: int) -> None:
        self._recent.append(row)
        is_alike, distribution = self._are_alike(np.array([row]))[0], self._distribution
        if self._history.standings[row].tolist() < self._record:
            self._set_best(row)
            if not is_alike:
                self._gather(np.array(self._recent))
                return
            best = self._best[self._moving]
            if distribution is not None and distribution.remoteness(best) > FAR:
                distribution.mean = best
        if is_alike and distribution is not None:
            self._generation.append(row)
            if len(self._generation) == distribution.generation_size:
                self._advance(distribution, np.array(self._generation))
                self._generation = []

    def _advance(self, distribution: SearchDistribution, rows: Indices) -> None:
        points, losses = self._moving_part(rows), self._history.scalar_losses(rows)
        # A generation in which every trial failed is most likely an outage.
        if losses.min() == np.inf:
            return
        if self._model is not None:
            self._error += ERROR_RATE * (_disorder(self._model(points), losses) - self._error)
        order = losses.argsort(kind="stable")
        # With many workers, a trial may have been proposed several generations ago. Such stale
        # results would mislead the distribution, so only the model learns from them.
        is_stale = np.median(distribution.remoteness(points)) > STALE
        if losses[order[0]] == losses[order[len(order) // 2]]:
            distribution.widen()
        elif not is_stale:
            distribution.learn(points[order])
        self._model = None
        with contextlib.suppress(*fitting.FAILURES), np.errstate(all="raise", under="ignore"):
            self._model = self._local_model(distribution)
        if self._model is not None:
            rng = self._options.rng(_SURROGATE_GENERATION, int(rows[-1]))
            trust = max(1 - self._error / USELESS_ERROR, 0)
            count = int(MAX_SURROGATE_GENERATIONS * trust + rng.random())
            for _ in range(1 if is_stale else count):
                imagined = distribution.sample(len(rows), rng).clip(0, 1)
                distribution.learn(imagined[self._model(imagined).argsort()])
        self._age += 1

    def _local_model(self, distribution: SearchDistribution) -> Callable[[Array], Array] | None:
        """Fit a Gaussian process to the recent results nearest to the distribution's mean.

        The model works in whitened coordinates, in which the distribution is a sphere. Return its
        prediction function, or ``None`` if the chosen results all have the same loss.
        """
        whiten, rows = copy.copy(distribution).whiten, np.array(self._recent)
        rows = rows[self._are_alike(rows) & (self._history.standings[rows, 0] != FAILED)]
        rows = rows[distribution.remoteness(self._moving_part(rows)).argsort()[:MODEL_SIZE]]
        target = targets.loss_target(self._history, rows, 0)
        if not target.values.any():
            return None
        points = MODEL_UNIT * whiten(self._moving_part(rows))
        columns = Columns.of(self._domain, self._moving)
        features = Features(columns, points)
        if self._fitted is None or self._age % REFIT_EVERY == 0:
            prior = fitting.Prior.of(columns)
            self._fitted = fitting.fit(prior, features, points, target.blurred())
        predict = Predictor(features, self._fitted, points, target)
        return lambda moved: predict(MODEL_UNIT * whiten(moved))


def _disorder(predicted: Array, losses: Array) -> float:
    """Return the share of pairs that the predictions rank wrongly. A tie counts as half."""
    first, second = np.triu_indices(len(losses), 1)
    worse = 1.0 * (losses[first] > losses[second]) - (losses[first] < losses[second])
    return float(np.mean(1 - worse * np.sign(predicted[first] - predicted[second])) / 2)
