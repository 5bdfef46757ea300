"""Which failures say something about their settings, and which are an outage or plain chance."""

import math

import numpy as np

from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array, Mask

UNLIKELY = 0.0005  # a streak of failures that is less likely than this is an outage
PROBATION = 10  # results after a streak, which may yet show that failures are simply common
MIN_FAILURES, MIN_RESULTS = 3, 20  # with fewer, a region could not show itself
N_NEIGHBOURS = 3
SIGNIFICANT = 2.2  # standard errors, for the best of several statistics


class Outages:
    """Streaks of failures that the results after them make unlikely, learnt one by one.

    A streak is judged only once it has ended: until then the search has to move away from it.
    """

    def __init__(self) -> None:
        self.rows: set[int] = set()
        self.streak: list[int] = []
        self._on_probation: list[list[int]] = []
        self._failed: list[bool] = []

    @property
    def is_suspected(self) -> bool:
        """Whether the current streak may turn out to be an outage."""
        return len(self.streak) > 2

    def learn(self, failed: bool) -> None:
        """Take in the next row of the history."""
        row = len(self._failed)
        self._failed.append(failed)
        if failed:
            self.streak.append(row)
        elif self.streak:
            self._on_probation.append(self.streak)
            self.rows.update(self.streak)
            self.streak = []
        for streak in list(self._on_probation):
            after = self._failed[streak[-1] + 1 :]
            is_likely = ((sum(after) + 0.5) / (len(after) + 1)) ** len(streak) > UNLIKELY
            if is_likely:
                self.rows.difference_update(streak)
            if is_likely or len(after) >= PROBATION:
                self._on_probation.remove(streak)


def are_chance(points: Array, failed: Mask, unordered: Mask) -> bool:
    """Whether these trials failed here and there, with no sign that their settings mattered.

    Failures that are independent of the settings stay so wherever the search has looked, so each
    statistic is a correlation that is then 0.
    """
    if len(failed) < MIN_RESULTS or not MIN_FAILURES <= failed.sum() <= len(failed) / 2:
        return False
    features = _features(points, unordered)
    squared = squared_distances(features, features)
    np.fill_diagonal(squared, np.inf)
    nearest = squared.argpartition(N_NEIGHBOURS, axis=1)[:, :N_NEIGHBOURS]
    offsets = features - np.median(features, axis=0)
    remoteness = (offsets * offsets).sum(axis=1)
    if failed[remoteness <= np.median(remoteness)].sum() < 2:
        return False  # none where the search has gathered, so they are in nobody's way
    overall = np.column_stack([failed[nearest].mean(axis=1), remoteness])
    single = np.abs(_standard_scores(np.hstack([offsets, np.abs(offsets)]), failed))
    return bool(
        _standard_scores(overall, failed).max() < SIGNIFICANT
        and single.max() < math.sqrt(SIGNIFICANT**2 + math.log(len(single)))
    )


def _features(points: Array, unordered: Mask) -> Array:
    """Encode points: choices one-hot, and an absent parameter well below its range."""
    points = np.fmax(points, -0.5)
    choices = [0.5 * (column[:, None] == np.unique(column)) for column in points[:, unordered].T]
    return np.hstack([points[:, ~unordered], *choices])


def _standard_scores(columns: Array, failed: Mask) -> Array:
    """Each column's correlation with failing, in standard errors."""
    centred, outcome = columns - columns.mean(axis=0), failed - failed.mean()
    sizes = np.sqrt((centred * centred).sum(axis=0) * (outcome @ outcome))
    return outcome @ centred / (sizes + 1e-12) * math.sqrt(len(failed) - 1)
