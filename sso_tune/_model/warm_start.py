"""What an earlier search says of any point: a Gaussian process of its results' ranks."""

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
REACH = 0.2  # a result this far outside the box is as much noise as signal
NOISE = (-2.0, 0.3)  # a high prior: the fine detail of one problem says little about another
GOOD_SHARE, GOOD_SLOPE = 0.6, 0.2


class SourceTask:
    """An earlier search's results in today's box, best first, and their model."""

    def __init__(self, domain: Coordinates, points: Array, ranks: Array, distances: Array) -> None:
        """Keep the results in or near the box, or else the nearest few.

        ``points`` are NaN where the source had no such parameter, and ``distances`` from where
        the results really were.
        """
        count = max(int((distances <= REACH).sum()), MIN_SIZE)
        rows = best_and_sample(np.sort(distances.argsort(kind="stable")[:count]), SIZE)
        self.points, self.ranks, self.distances = points[rows], ranks[rows], distances[rows]
        self._domain = domain

    @functools.cached_property
    def model(self) -> SourceModel | None:
        """The model, fitted once. ``None`` if the results say nothing about this box."""
        with contextlib.suppress(*fitting.FAILURES), np.errstate(all="raise", under="ignore"):
            return SourceModel(self._domain, self)
        return None


class SourceModel:
    """Predicts how a source would rank a point. Lower is better, on a scale of about 1."""

    def __init__(self, domain: Coordinates, source: SourceTask) -> None:
        """Fit the model, or raise ``ValueError`` if the results say nothing about this box."""
        filled = np.fmax(source.points, -1)
        self._varied = filled.min(axis=0) < filled.max(axis=0)
        shares = np.sort(source.ranks).searchsorted(source.ranks) / len(source.ranks)
        if not (self._varied.any() and shares.any()):
            raise ValueError("all results are alike")
        points = source.points[:, self._varied]
        columns = Columns.of(domain, self._varied)
        # Beyond the old range a prediction stays as at its edge, where the best may lie.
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
        """Predict, more flatly where it is good: related problems agree most on what is bad."""
        predicted = self(points)
        return np.maximum(predicted, self._good + GOOD_SLOPE * (predicted - self._good))
