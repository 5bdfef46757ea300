"""Test whether stored scores and refitted scores differ by more than rounding and chance."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from sso_tune._sklearn.shared.study import TOLERANCE

# A stored score may lie this many standard deviations from its refits. The margin is wide because
# the best candidate was selected partly for its luck.
DEVIATIONS = 5.0
# This is the level of each test for a shift. The test is repeated about twenty times as refits
# arrive.
SIGNIFICANCE = 1e-4
# A shift below this size is ignored, because detecting it would take too many fits. The unit is the
# standard deviation of the paired differences.
SMALLEST_SHIFT = 0.6


class Scale(NamedTuple):
    """The size and spread of one metric's stored scores."""

    size: float
    # The spread is measured over folds and candidates, so it is at least the noise of the scores.
    spread: float

    @classmethod
    def of(cls, own: Iterable[float], everyones: Iterable[float]) -> Scale:
        scores = np.array(_finite(everyones) or [0.0])
        typical = float(np.median(np.abs(scores - np.median(scores))))
        spread = max(typical, statistics.pstdev(_finite(own) or [0.0]))
        return cls(float(np.median(np.abs(scores))), spread or math.inf)


def is_likely(stored: float, draws: Sequence[float], scale: Scale) -> bool:
    """Return whether a stored score is consistent with the refitted scores in ``draws``."""
    # A stored failure is not a stale score, as long as the refits report the metric.
    if math.isnan(stored):
        return bool(draws)
    slack = TOLERANCE * scale.size
    if any(math.isclose(draw, stored, rel_tol=TOLERANCE, abs_tol=slack) for draw in draws):
        return True
    finite = _finite(draws)
    # The distance is also limited by the stored spread. Otherwise a change that makes the refits
    # noisier would hide behind that noise.
    if len(finite) < 2 or min(abs(stored - draw) for draw in finite) > DEVIATIONS * scale.spread:
        return False
    return abs(stored - statistics.mean(finite)) <= DEVIATIONS * statistics.stdev(finite)


def is_shifted(pairs: Sequence[tuple[float, float]]) -> bool | None:
    """Return whether the scores have shifted, by a sequential t-test on (stored, new) pairs.

    ``None`` means that the test needs another pair to decide.
    """
    differences = _finite(
        0.0 if math.isclose(new, old, rel_tol=TOLERANCE) else new - old for old, new in pairs
    )
    count = len(differences)
    if count < 4:
        return None
    mean, deviation = abs(statistics.mean(differences)), statistics.stdev(differences)
    if mean <= SMALLEST_SHIFT * deviation:
        return False
    t = mean / deviation * math.sqrt(count) if deviation else math.inf
    # Scores such as accuracy are discrete, so a few differences can be equal by chance. A shift
    # therefore needs at least eight pairs.
    return True if count >= 8 and 2 * stdtr(count - 1, -t) < SIGNIFICANCE else None


def _finite(scores: Iterable[float]) -> list[float]:
    return list(filter(math.isfinite, scores))
