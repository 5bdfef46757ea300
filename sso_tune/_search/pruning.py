"""Whether to stop a trial in training. Every front end asks this one rule."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sso_tune._model.curves import Curve
from sso_tune._model.precedents import N_FINISHERS, Finisher, Precedents, is_precedent

N_LEADERS = 3
MAX_EXAMPLES = 4  # of the best quarter of the finishers, whose gains a trial may hope for
# A trial may hope for this much more than they gained, as finishers go from 4 to 10.
EXTRA_HOPE = 0.3
LUCK = 0.7  # in setbacks: once, and again for each unit of log time that is left
GRACE = 1 / 20  # of a whole training, before which only a diverged trial is stopped
# Diverged, in spans of the leaders' curves beyond their worst: once it has got worse, or outright.
BLOW_UP, OUTRIGHT = 3.0, 1000.0
MAX_BLANK = 3


class Pruning:
    """It keeps a bounded number of finishers, and the order of `add` changes nothing."""

    def __init__(self, sign: float) -> None:
        self._sign = sign
        self._finishers: list[Finisher] = []
        self._precedents: Precedents | None = None
        self._n_blank = 0

    def add(self, id_: int, value: float | None, reports: Mapping[int, float] | None) -> None:
        """A trial that has ended. Its value is ``None`` unless it may be the best."""
        curve = Curve.of(reports, self._sign)
        if curve is None:
            return
        self._n_blank += not len(curve.times)
        if value is not None and is_precedent(value, curve):
            finisher = Finisher(self._sign * value, id_, curve)
            self._finishers = sorted([*self._finishers, finisher])[:N_FINISHERS]
            self._precedents = None

    def should_stop(self, reports: Mapping[int, float]) -> bool:
        curve = Curve.of(reports, self._sign)
        if curve is None:
            return False
        if not self._finishers:
            # Some metrics start at NaN in every trial. Only a trial that goes on can show that.
            return curve.is_broken and (len(curve.times) > 0 or self._n_blank < MAX_BLANK)
        if self._precedents is None:
            self._precedents = Precedents(self._finishers)
        past = self._precedents
        with np.errstate(all="ignore"):
            upright = past.upright(curve)
            if not len(upright.times):
                return any(leader.times[0] <= curve.length for leader in past.curves[:N_LEADERS])
            if past.keeps_records and upright.losses.min() < past.losses[0]:
                return False  # it has already won
            return upright.is_broken or _has_blown_up(upright, past) or _cannot_win(curve, past)


def _has_blown_up(curve: Curve, past: Precedents) -> bool:
    reports = np.concatenate([leader.losses for leader in past.curves[:N_LEADERS]])
    span, latest = np.ptp(reports), curve.losses[-1]
    limit = BLOW_UP if latest > curve.losses[0] else OUTRIGHT
    return bool(span > 0 and latest - reports.max() > limit * span)


def _cannot_win(curve: Curve, past: Precedents) -> bool:
    """Even if it gains what the best gained from here on, or keeps its pace, and is lucky."""
    time, count = curve.length, len(past.curves)
    examples = past.curves[: min(1 + count // 4, MAX_EXAMPLES)]
    is_early = len(curve.times) < 2 or time < GRACE * past.length
    is_unknown = time < min(example.times[0] for example in examples)
    if is_early or is_unknown or time == past.length or (count < 2 and not past.same_metric):
        return False
    trend, time_left = past.comparable(curve).trend, float(past.log_time_left(time))
    theirs = max(float(example.at(time) - example.losses[-1]) for example in examples)
    theirs *= 1 + np.interp(count, (4, 10), (0, EXTRA_HOPE))
    luck = LUCK * (1 + time_left) * past.upright(curve).trend.noise
    hope = trend.level - max(theirs, trend.gain_until(time_left)) - luck
    # Where the reports are another metric, any of the leaders' ends might have won.
    return bool(hope > (past.ends[0] if past.same_metric else past.ends[:N_LEADERS].max()))
