"""Represent a trial's reports as a learning curve, and measure where the curve is heading."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sso_tune._types import Array

_LARGEST = 1e300
# These are the bounds of a curve's bend. A curve's pace (its fall in loss per unit of log time)
# grows as time to the power of the bend. So a bend of 1 is a straight line in time, and a curve
# with a negative bend levels off.
BEND = (-2.0, 1.0)


class Trend(NamedTuple):
    """A summary of the second half, by time, of a learning curve's reports so far.

    ``level`` is the current loss. ``pace`` is the fall in loss per unit of log time, and is never
    negative. ``bend`` says how the pace changes (see ``BEND``). ``noise`` is the root mean square
    of the rises in loss from one report to the next, where a fall counts as 0.
    """

    level: float
    pace: float
    bend: float
    noise: float

    def gain_until(self, log_stretch: float) -> float:
        """Return how much further the loss falls if this trend continues.

        ``log_stretch`` says for how long it continues, as the logarithm of the final time divided
        by the current time.
        """
        bend = self.bend or 1e-9
        return self.pace * math.expm1(bend * log_stretch) / bend


class Curve:
    """The losses that a trial has reported. A report's time is its step number plus 1.

    The arrays ``times`` and ``losses`` leave out reports of NaN and +inf. ``is_broken`` is true if
    the last report was NaN or +inf.
    """

    def __init__(self, times: Array, reported: Array) -> None:
        self._given = times, reported
        usable = reported < np.inf
        self.times, self.losses = times[usable], reported[usable].clip(-_LARGEST, _LARGEST)
        self.length = float(times[-1])
        self.is_broken = not usable[-1]

    @classmethod
    def of(cls, reports: Mapping[int, float] | None, sign: float) -> Curve | None:
        if not reports:
            return None
        steps = np.fromiter(reports, float, len(reports))
        values = np.fromiter(reports.values(), float, len(reports))
        order = steps.argsort()
        return cls(steps[order] + 1, sign * values[order])

    @functools.cached_property
    def mirrored(self) -> Curve:
        times, reported = self._given
        return Curve(times, -reported)

    @functools.cached_property
    def records(self) -> Curve:
        """The curve of the best loss so far at each time."""
        return Curve(self.times, np.minimum.accumulate(self.losses))

    @property
    def lately(self) -> float:
        """The better of the last two reports, so that a single wild report is ignored."""
        return float(self.losses[-2:].min())

    def is_never_behind(self, other: Curve) -> bool:
        """Return whether this curve is at least as good as ``other`` at every time they share."""
        (times, reported), theirs = self._given, other._given
        ours = np.nan_to_num(reported, nan=np.inf, posinf=np.inf).clip(-_LARGEST)
        # A time at which the other curve had no usable value does not count against this curve.
        excused = np.isin(times, theirs[0][~(theirs[1] < np.inf)])
        shared = (theirs[0][0] <= times) & (times <= other.length)
        is_level = np.where(ours < np.inf, ours.clip(max=_LARGEST), ours) <= other.at(times)
        return bool(shared.any() and (is_level | excused)[shared].all())

    def at(self, times: Array | float) -> Array:
        return np.asarray(np.interp(times, self.times, self.losses))

    @functools.cached_property
    def trend(self) -> Trend:
        count, latest = len(self.times), float(self.losses[-1])
        if count == 1:
            return Trend(latest, 0.0, BEND[1], 0.0)
        with np.errstate(all="ignore"):
            start, pace, fitted, middle = self._line(count)
            bend = BEND[1]
            if count > 2 and pace > 0:
                _, earlier, _, before = self._line(max(start + 1, 2))
                if earlier > 0:
                    bend = float(np.clip(np.log(pace / earlier) / (middle - before), *BEND))
            # The fitted line gives the rate of improvement in the middle of the reports that it was
            # fitted to. If the curve is speeding up, extrapolate that rate to the last report.
            pace *= float(np.exp(max(bend, 0) * (math.log(self.times[-1]) - middle)))
            setbacks = np.maximum(np.diff(self.losses[max(start - 1, 0) :]), 0)
            noise = float(np.hypot.reduce(setbacks)) / math.sqrt(len(setbacks))
        return Trend(min(self.lately, fitted), max(pace, 0.0), bend, noise)

    def _line(self, stop: int) -> tuple[int, float, float, float]:
        """Fit a straight line to the loss as a function of log time.

        The fit uses the second half, by time, of the first ``stop`` reports. Return the index of
        the first report used, the fall in loss per unit of log time, the line's value at the last
        report used, and the mean log time of those reports.
        """
        start = min(int(self.times.searchsorted(self.times[stop - 1] / 2)), stop - 2)
        logs, last = np.log(self.times[start:stop]), self.losses[stop - 1]
        losses, middle = self.losses[start:stop] - last, logs.sum() / len(logs)
        logs -= middle
        slope = logs @ losses / (logs @ logs)
        fitted = last + losses.sum() / len(logs) + slope * logs[-1]
        return start, float(-slope), float(fitted), float(middle)
