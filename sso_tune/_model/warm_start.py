"""Model an earlier search, called a source, with a Gaussian process of its results' ranks."""

from __future__ import annotations

import contextlib
import functools

import numpy as np

from sso_tune._model import fitting
from sso_tune._model.kernel import Columns, Coordinates, Features
from sso_tune._model.surrogate import Predictor
from sso_tune._model.target import Target
from sso_tune._ranking import best_and_sample
from sso_tune._types import Array

MIN_SIZE, SIZE = 16, 128
# A result that lay this far outside the current search ranges, where a range's width is 1, is given
# as much noise as signal.
REACH = 0.2
# The prior noise is high, because the fine detail of one problem says little about another.
NOISE = (-2.0, 0.3)
GOOD_SHARE, GOOD_SLOPE = 0.6, 0.2


class SourceTask:
    """An earlier search's results as points of the current search space, sorted best first."""

    def __init__(self, domain: Coordinates, points: Array, ranks: Array, distances: Array) -> None:
        """Keep the earlier results that lie in or near the current search ranges.

        If fewer than ``MIN_SIZE`` results do, keep the ``MIN_SIZE`` results that are nearest to
        those ranges. If more than ``SIZE`` do, keep the best results and a sample of the others.

        ``points`` has NaN for a parameter that the earlier search did not have. ``distances`` says
        how far each result had to be moved to lie within the current ranges.
        """
        count = max(int((distances <= REACH).sum()), MIN_SIZE)
        rows = best_and_sample(np.sort(distances.argsort(kind="stable")[:count]), SIZE)
        self.points, self.ranks, self.distances = points[rows], ranks[rows], distances[rows]
        self._domain = domain

    @functools.cached_property
    def model(self) -> SourceModel | None:
        """A model of these results, or ``None`` if they say nothing about the current space."""
        with contextlib.suppress(*fitting.FAILURES), np.errstate(all="raise", under="ignore"):
            return SourceModel(self._domain, self)
        return None


class SourceModel:
    """Predicts how an earlier search would rank a point. Lower is better, on a scale of about 1."""

    def __init__(self, domain: Coordinates, source: SourceTask) -> None:
        """Fit the model, or raise ``ValueError`` if all the points or all the ranks are equal."""
        filled = np.fmax(source.points, -1)
        self._varied = filled.min(axis=0) < filled.max(axis=0)
        shares = np.sort(source.ranks).searchsorted(source.ranks) / len(source.ranks)
        if not (self._varied.any() and shares.any()):
            raise ValueError("all results are alike")
        points = source.points[:, self._varied]
        columns = Columns.of(domain, self._varied)
        # Beyond the range that the earlier search covered, a prediction keeps its value at the edge
        # of that range, because the optimum may lie outside it.
        self._low = np.where(columns.unordered, -np.inf, np.nanmin(points, axis=0))
        self._high = np.where(columns.unordered, np.inf, np.nanmax(points, axis=0))
        variances = (source.distances / REACH) ** 2
        target = Target(np.arange(len(points)), 2 * shares, variances - variances.min())
        features = Features(columns, points)
        prior = fitting.Prior.of(columns, noise=NOISE)
        theta = fitting.fit(prior, features, points, target.blurred())
        self._predict = Predictor(features, theta, points, target)
        self._good = np.quantile(self._predict(points), GOOD_SHARE)

    def __call__(self, points: Array) -> Array:
        return self._predict(np.clip(points[:, self._varied], self._low, self._high))

    def feature(self, points: Array) -> Array:
        """Return the predictions, with the differences among the good predictions scaled down.

        Related problems agree more on which settings are bad than on which are best.
        """
        predicted = self(points)
        return np.maximum(predicted, self._good + GOOD_SLOPE * (predicted - self._good))
