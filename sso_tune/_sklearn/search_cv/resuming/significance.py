"""Whether stored scores and new ones differ by more than rounding and chance."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from sso_tune._sklearn.shared.study import TOLERANCE

DEVIATIONS = 5.0  # the best candidate was picked partly for its luck
SIGNIFICANCE = 1e-4  # of each look at a shift; there are about twenty
SMALLEST_SHIFT = 0.6  # in deviations of a difference; a smaller one would take too many fits


class Scale(NamedTuple):
    """The size and spread of one metric's stored scores."""

    size: float
    spread: float  # over folds and candidates, so at least the noise that they had

    @classmethod
    def of(cls, own: Iterable[float], everyones: Iterable[float]) -> Scale:
        scores = np.array(_finite(everyones) or [0.0])
        typical = float(np.median(np.abs(scores - np.median(scores))))
        spread = max(typical, statistics.pstdev(_finite(own) or [0.0]))
        return cls(float(np.median(np.abs(scores))), spread or math.inf)


def is_likely(stored: float, draws: Sequence[float], scale: Scale) -> bool:
    """Whether a score could have come from the source of these new ones."""
    if math.isnan(stored):  # a failure is no stale score
        return bool(draws)
    slack = TOLERANCE * scale.size
    if any(math.isclose(draw, stored, rel_tol=TOLERANCE, abs_tol=slack) for draw in draws):
        return True
    finite = _finite(draws)
    # A change that inflates the scatter must not hide behind it.
    if len(finite) < 2 or min(abs(stored - draw) for draw in finite) > DEVIATIONS * scale.spread:
        return False
    return abs(stored - statistics.mean(finite)) <= DEVIATIONS * statistics.stdev(finite)


def is_shifted(pairs: Sequence[tuple[float, float]]) -> bool | None:
    """A sequential paired t-test of (stored, new) scores. ``None`` asks for another pair."""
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
    # Scores come in steps, so a few differences can be equal by chance.
    return True if count >= 8 and 2 * stdtr(count - 1, -t) < SIGNIFICANCE else None


def _finite(scores: Iterable[float]) -> list[float]:
    return list(filter(math.isfinite, scores))
