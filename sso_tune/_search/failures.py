"""Tell failures that a trial's settings caused from failures due to an outage or to chance."""

import math

import numpy as np

from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array, Mask

# A streak of failures is an outage if its probability is below this value.
UNLIKELY = 0.0005
# A streak is judged again after each of this many later results, which may show that failures are
# simply common.
PROBATION = 10
# With fewer failures or results than this, a failing region could not be detected.
MIN_FAILURES, MIN_RESULTS = 3, 20
N_NEIGHBOURS = 3
# This threshold, in standard errors, applies to the largest of several statistics.
SIGNIFICANT = 2.2


class Outages:
    """Detects outages, which are streaks of failures that the trials' settings did not cause.

    A streak counts as an outage if it is too long to be likely, given how rarely the trials after
    it fail. It can therefore be judged only once it has ended. Until then its failures are treated
    as real, because the search has to move away from settings that may be causing them.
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
        """Record whether the next row of the history is a failure."""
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
    """Return whether the failures look random, with no sign that the settings caused them.

    Each test statistic is a correlation with failing. If failures are independent of the settings,
    those correlations are near 0 however the search has chosen its points.
    """
    if len(failed) < MIN_RESULTS or not MIN_FAILURES <= failed.sum() <= len(failed) / 2:
        return False
    features = _features(points, unordered)
    squared = squared_distances(features, features)
    np.fill_diagonal(squared, np.inf)
    nearest = squared.argpartition(N_NEIGHBOURS, axis=1)[:, :N_NEIGHBOURS]
    offsets = features - np.median(features, axis=0)
    remoteness = (offsets * offsets).sum(axis=1)
    # If the failures lie far from most of the tried points, blaming their settings does no harm, so
    # they are not dismissed as chance.
    if failed[remoteness <= np.median(remoteness)].sum() < 2:
        return False
    overall = np.column_stack([failed[nearest].mean(axis=1), remoteness])
    single = np.abs(_standard_scores(np.hstack([offsets, np.abs(offsets)]), failed))
    return bool(
        _standard_scores(overall, failed).max() < SIGNIFICANT
        and single.max() < math.sqrt(SIGNIFICANT**2 + math.log(len(single)))
    )


def _features(points: Array, unordered: Mask) -> Array:
    """Encode points, with choices one-hot and an absent parameter well below its range."""
    points = np.fmax(points, -0.5)
    choices = [0.5 * (column[:, None] == np.unique(column)) for column in points[:, unordered].T]
    return np.hstack([points[:, ~unordered], *choices])


def _standard_scores(columns: Array, failed: Mask) -> Array:
    """Return each column's correlation with failing, in standard errors."""
    centred, outcome = columns - columns.mean(axis=0), failed - failed.mean()
    sizes = np.sqrt((centred * centred).sum(axis=0) * (outcome @ outcome))
    return outcome @ centred / (sizes + 1e-12) * math.sqrt(len(failed) - 1)
