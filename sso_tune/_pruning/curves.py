"""A trial's reports as a learning curve, and where that curve is heading."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sso_tune._types import Array

_LARGEST = 1e300
# The pace in log time grows as time to this power: 1 is a straight line, below 0 it levels off.
BEND = (-2.0, 1.0)


class Trend(NamedTuple):
    """A curve over the second half of its life."""

    level: float
    pace: float  # the gain per unit of log time, and never negative
    bend: float
    noise: float  # the size of its setbacks

    def gain_until(self, log_stretch: float) -> float:
        """What it gains if it keeps its pace and bend, while its time grows by this logarithm."""
        bend = self.bend or 1e-9
        return self.pace * math.expm1(bend * log_stretch) / bend


class Curve:
    """A learning curve. Times count from 1, and NaN and infinite losses are left out."""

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
        """The best so far at each time."""
        return Curve(self.times, np.minimum.accumulate(self.losses))

    @property
    def lately(self) -> float:
        """The better of its last two reports: one wild report may pass."""
        return float(self.losses[-2:].min())

    def is_never_behind(self, other: Curve) -> bool:
        """Whether it is at least as good at every time that both have reached."""
        (times, reported), theirs = self._given, other._given
        ours = np.nan_to_num(reported, nan=np.inf, posinf=np.inf).clip(-_LARGEST)
        excused = np.isin(times, theirs[0][~(theirs[1] < np.inf)])  # the other had no value there
        shared = (theirs[0][0] <= times) & (times <= other.length)
        is_level = np.where(ours < np.inf, ours.clip(max=_LARGEST), ours) <= other.at(times)
        return bool(shared.any() and (is_level | excused)[shared].all())

    def at(self, times: Array | float) -> Array:
        return np.interp(times, self.times, self.losses)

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
            # The line gives the pace in the middle of that half; a curve that speeds up is past it.
            pace *= float(np.exp(max(bend, 0) * (math.log(self.times[-1]) - middle)))
            setbacks = np.maximum(np.diff(self.losses[max(start - 1, 0) :]), 0)
            noise = float(np.hypot.reduce(setbacks)) / math.sqrt(len(setbacks))
        return Trend(min(self.lately, fitted), max(pace, 0.0), bend, noise)

    def _line(self, stop: int) -> tuple[int, float, float, float]:
        """Least squares in log time over the half of a life before report ``stop``.

        Returns its first report, its pace, its last value and the log time of its middle.
        """
        start = min(int(self.times.searchsorted(self.times[stop - 1] / 2)), stop - 2)
        logs, last = np.log(self.times[start:stop]), self.losses[stop - 1]
        losses, middle = self.losses[start:stop] - last, logs.sum() / len(logs)
        logs -= middle
        slope = logs @ losses / (logs @ logs)
        fitted = last + losses.sum() / len(logs) + slope * logs[-1]
        return start, float(-slope), float(fitted), float(middle)
