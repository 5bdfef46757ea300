"""What the curves of the best finished trials say about where an unfinished one would end."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sso_tune._model.curves import Curve
from sso_tune._types import Array

N_FINISHERS = 32  # the best of them; no others are looked at
N_TYPICAL = 3  # those that show how a gap to the best shrinks
FLOOR = 0.02  # gaps are measured from this share of a typical curve's span below the best
# Fitted to recorded curves: the change in a trial's log gap, by theirs, its pace and its noise
SHRINK, PACE, NOISE = 0.33, 0.45, 1.5
DOUBT, DOUBT_BY_SHRINK, DOUBT_BY_NOISE = 0.1, 0.3, 0.8  # and the size of its errors


class Finisher(NamedTuple):
    loss: float
    id: int
    curve: Curve


def is_precedent(loss: float, curve: Curve) -> bool:
    return math.isfinite(loss) and len(curve.times) > 0


class Precedents:
    """A trial's value may be its last report, its best report, or another metric altogether."""

    def __init__(self, finishers: Sequence[Finisher]) -> None:
        """``finishers`` has the best first."""
        self.losses = np.array([finisher.loss for finisher in finishers])
        given = [finisher.curve for finisher in finishers]
        with np.errstate(all="ignore"):
            is_last = _agree(self.losses, [curve.losses[-1] for curve in given])
            self._by_record = _agree(self.losses, [curve.losses.min() for curve in given])
            self.same_metric = is_last or self._by_record
            self.keeps_records = self._by_record and not is_last
            self._is_mirrored = not self.same_metric and _run_backwards(self.losses, given)
        self.curves = [self.comparable(curve) for curve in given]
        self.ends = np.array([curve.losses[-1] for curve in self.curves])
        self.length = max(curve.length for curve in given)
        self._lengths_vary = any(curve.length != self.length for curve in given)

    def upright(self, curve: Curve) -> Curve:
        """So that lower is better."""
        return curve.mirrored if self._is_mirrored else curve

    def comparable(self, curve: Curve) -> Curve:
        """So that its last point is what counts."""
        return curve.records if self._by_record else self.upright(curve)

    def log_time_left(self, times: Array | float) -> Array:
        """Where lengths vary, or a trial outlasts all others, it may go on for twice as long."""
        length = np.where(times > self.length, 2 * times, self.length * (1 + self._lengths_vary))
        return np.log(length / times)

    def forecast(self, curves: Sequence[Curve]) -> tuple[Array, Array]:
        """The losses that these would have ended at, and the deviations of their logarithms.

        The logarithm is that of the gap to the best, which no forecast beats.
        """
        views = [self.comparable(curve) for curve in curves]
        times = np.array([view.length for view in views])
        latest = np.array([view.losses[-1] for view in views])
        pace = np.array([view.trend.pace for view in views])
        noise = np.array([self.upright(curve).trend.noise for curve in curves])
        typical = self.curves[:N_TYPICAL]
        with np.errstate(all="ignore"):
            lowest = min(curve.losses.min() for curve in typical)
            span = np.mean([curve.losses[0] for curve in typical]) - lowest
            margin = FLOOR * (span or np.abs(latest - lowest).max() or 1.0)
            floor = lowest - margin
            gaps = np.maximum(latest - floor, margin)
            shrinks = [np.log((c.losses[-1] - floor) / (c.at(times) - floor)) for c in typical]
            shrink, unrest = np.mean(shrinks, axis=0), np.minimum(noise / gaps, 1)
            own = PACE * np.minimum(pace / gaps, 2) + NOISE * unrest
            change = SHRINK * shrink - own * self.log_time_left(times)
            losses = self._as_losses(floor + gaps * np.exp(change))
            doubts = DOUBT + DOUBT_BY_SHRINK * np.abs(shrink) + DOUBT_BY_NOISE * unrest
            losses = np.maximum(losses, np.nextafter(self.losses[0], np.inf))
        return losses, np.hypot(doubts, self._mismatch)

    def _as_losses(self, ends: Array) -> Array:
        """Another metric is matched by rank, and beyond the finishers by a straight line."""
        if self.same_metric:
            return ends
        known, losses = np.sort(self.ends), self.losses
        slope = np.ptp(losses) / np.ptp(known)
        if not 0 < slope < np.inf:
            slope = abs(losses[0] / known[0]) if losses[0] and known[0] else 1.0
        return np.interp(ends, known, losses) + slope * (ends - ends.clip(known[0], known[-1]))

    @functools.cached_property
    def _mismatch(self) -> float:
        return 0.0 if self.same_metric else 1 - max(_concordance(self.losses, self.ends), 0)


def _agree(losses: Array, reports: list[float]) -> bool:
    """To the precision of a 32-bit float, which one of the two may have been through."""
    return bool(np.allclose(losses, reports, rtol=2e-7, atol=0))


def _concordance(first: Array, second: Array) -> float:
    """Kendall's tau-a."""
    signs = np.sign(first - first[:, None]) * np.sign(second - second[:, None])
    return float(signs.sum()) / max(len(first) * (len(first) - 1), 1)


def _run_backwards(losses: Array, curves: list[Curve]) -> bool:
    """Whether higher reports mean lower losses, as when a study of accuracies reports losses.

    Until enough finishers show it, the way in which the best of them moved decides.
    """
    count = len(curves)
    tau = _concordance(losses, np.array([curve.losses[-1] for curve in curves]))
    is_clear = 9 * count * (count - 1) * tau**2 > 8 * (2 * count + 5)  # two standard errors
    rise = sum(np.sign(c.losses.max() + c.losses.min() - 2 * c.losses[0]) for c in curves[:3])
    return bool(tau < 0 if is_clear or not rise else rise > 0)
