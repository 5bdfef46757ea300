"""Predict where an unfinished curve would end, from the curves of the best completed trials."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sso_tune._pruning.curves import Curve
from sso_tune._types import Array

# Only this many of the best completed trials are used.
N_COMPLETED = 32
# This many of the best curves count as typical. They show how much further the loss of an
# unfinished trial is likely to fall.
N_TYPICAL = 3
# A trial's gap is its distance above a floor just below the best report. The floor lies below that
# report by this share of a typical curve's total fall.
FLOOR = 0.02
# These weights were fitted to recorded curves. They give the error of the logarithm of a forecast
# gap, from the change in that logarithm for the typical curves and from the trial's noise.
DEVIATION, PER_SHRINK, PER_NOISE = 0.1, 0.3, 0.8
# A curve has a plateau if it lies above its convex hull by this share of its total fall.
PLATEAU = 0.1


class Completed(NamedTuple):
    loss: float
    id: int
    curve: Curve


def is_informative(loss: float, curve: Curve) -> bool:
    return math.isfinite(loss) and len(curve.times) > 0 and len(curve.mirrored.times) > 0


class Extrapolator:
    """Extrapolates learning curves, using the curves of completed trials.

    A trial's final loss may be its last report, its best report or a different metric. The
    extrapolator infers which from the completed trials.
    """

    def __init__(self, completed: Sequence[Completed]) -> None:
        """Learn from completed trials, given best first."""
        self.losses = np.array([trial.loss for trial in completed])
        given = [trial.curve for trial in completed]
        with np.errstate(all="ignore"):
            is_last = _agree(self.losses, [curve.losses[-1] for curve in given])
            is_record = _agree(self.losses, [curve.losses.min() for curve in given])
            self.same_metric = is_last or is_record
            self._direction = 1 if self.same_metric else _direction(self.losses, given)
            upright = [self.upright(curve) for curve in given]
            lasts, records = _lasts_and_records(upright)
            self.may_keep_records = is_record or not (is_last or _any_against(self.losses, records))
            lasts_mislead = _any_against(self.losses, lasts)
            self._by_record = is_record or (self.may_keep_records and lasts_mislead)
            self.has_plateau = _has_plateau(upright[0])
        self.best = upright[: int((self.losses == self.losses[0]).sum())]
        self.record = float(records.min())
        self.curves = [self.comparable(curve) for curve in given]
        self.ends = np.array([curve.losses[-1] for curve in self.curves])
        self.length = max(curve.length for curve in given)
        self.lengths_vary = any(curve.length != self.length for curve in given)

    @property
    def knows_direction(self) -> bool:
        """Whether the completed trials have shown if low or high reports are better."""
        return self._direction != 0

    def upright(self, curve: Curve) -> Curve:
        """Return the curve, mirrored if necessary so that lower is better."""
        return curve.mirrored if self._direction < 0 else curve

    def comparable(self, curve: Curve) -> Curve:
        """Return the curve in a form in which lower is better and the last point is what counts.

        If trials are judged by their best report, this is the curve of the best report so far.
        """
        return self.upright(curve).records if self._by_record else self.upright(curve)

    def log_time_left(self, times: Array | float) -> Array:
        """Return how much training is left at each of ``times``, as ``log(full length / time)``.

        The full length is that of the completed trials. If their lengths differ, it is taken as
        twice the longest. A trial that has already outlasted them all is assumed to be halfway.
        """
        expected = 2 * self.length if self.lengths_vary else self.length
        length = np.where(times > self.length, 2 * times, expected)
        return np.log(length / times)

    def forecast(self, curves: Sequence[Curve]) -> tuple[Array, Array]:
        """Return the final loss that each curve would have reached, and its uncertainty.

        Each curve is expected to gain what the typical curves did from the same step on, but never
        to beat the best loss. The uncertainty is the standard deviation of the logarithm of the
        forecast's distance from the best loss.
        """
        views = [self.comparable(curve) for curve in curves]
        times = np.array([view.length for view in views])
        latest = np.array([view.lately for view in views])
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
            # The median keeps one curve that starts huge, or that diverges, from deciding.
            gains = [np.maximum(c.at(times) - c.losses[-1], 0) for c in typical]
            losses = self._as_losses(latest - np.median(gains, axis=0))
            deviations = DEVIATION + PER_SHRINK * np.abs(shrink) + PER_NOISE * unrest
            losses = np.maximum(losses, np.nextafter(self.losses[0], np.inf))
        return losses, np.hypot(deviations, self._mismatch)

    def _as_losses(self, ends: Array) -> Array:
        """Convert the last values of learning curves to the final losses that they imply.

        The two differ if trials report one metric and return another. The values are then matched
        to the completed trials' losses by rank, and are extrapolated linearly outside the range of
        those trials.
        """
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
    """Return whether the losses equal the reports, to the precision of a 32-bit float."""
    return bool(np.allclose(losses, reports, rtol=2e-7, atol=0))


def _concordance(first: Array, second: Array) -> float:
    """Return Kendall's tau-a."""
    signs = np.sign(first - first[:, None]) * np.sign(second - second[:, None])
    return float(signs.sum()) / max(len(first) * (len(first) - 1), 1)


def _any_against(losses: Array, reports: Array) -> bool:
    """Return whether some trial has a better report than another trial but a worse loss."""
    return bool(((reports < reports[:, None]) & (losses > losses[:, None])).any())


def _lasts_and_records(curves: list[Curve]) -> Array:
    return np.array([(curve.losses[-1], curve.losses.min()) for curve in curves]).T


def _direction(losses: Array, curves: list[Curve]) -> int:
    """Return 1 if low reports go with low losses, -1 if high reports do, and 0 if it is unclear.

    The evidence is the rank correlation between the trials' reports and their losses. It must
    either be significant, or agree with the direction in which the best curves moved.
    """
    count = len(curves)
    means = np.array([curve.losses.mean() for curve in curves])
    by_last, *others = (_concordance(losses, by) for by in (*_lasts_and_records(curves), means))
    upright = max(by_last, *others)
    # This is two standard errors of Kendall's tau.
    clear = math.sqrt(8 * (2 * count + 5) / max(9 * count * (count - 1), 1))
    moves = (np.sign(c.losses.max() + c.losses.min() - 2 * c.losses[0]) for c in curves[:N_TYPICAL])
    rises = sum(moves) > 0
    if -by_last > upright:
        is_reversed = -by_last > clear or (by_last == -1 and count > 2 and rises)
        return -1 if is_reversed else 0
    threshold = max(clear, -by_last) if rises else 0
    return 1 if upright > threshold else 0


def _has_plateau(curve: Curve) -> bool:
    """Return whether a curve rests for a while, at its start or later, and then falls again."""
    # This import is deferred because a process that only tells a result needs no SciPy.
    from scipy.optimize import isotonic_regression

    times, losses = curve.times, curve.records.losses
    if len(times) < 3:
        return False
    # Steps beyond 2**53 may be equal as floats.
    changes, spans = np.diff(losses), np.maximum(np.diff(times), 1)
    # The convex hull has the nearest slopes that never get steeper.
    of_hull = isotonic_regression(changes / spans, weights=spans).x * spans
    return bool((changes - of_hull).cumsum().max() > PLATEAU * (losses[0] - losses[-1]))
