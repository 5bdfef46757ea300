"""Whether to stop a trial in training. Every front end asks this one rule."""

import numpy as np

from sso_tune._pruning.curves import Curve
from sso_tune._pruning.extrapolation import N_COMPLETED, Completed, Extrapolator, is_informative
from sso_tune._types import Array

N_LEADERS = 3
MAX_EXAMPLES = 4  # of the best quarter of completed trials, whose gains a trial may hope for
# A trial may hope for this much more than they gained, as completed trials go from 4 to 10.
EXTRA_HOPE = 0.3
LUCK = 0.7  # in setbacks: once, and again for each unit of log time that is left
GRACE = 1 / 20  # of a whole training, before which only a diverged trial is stopped
# Diverged, in spans of the leaders' curves beyond their worst: for two reports, or outright.
BLOW_UP, OUTRIGHT = 3.0, 1000.0
MAX_BLANK = 3
UPSETS = 2.0  # times the most by which a trial has been behind one that it then beat
SLOWEST = 3  # a trial may follow the leaders' course this many times slower, where that is unknown
FEW_COMPLETED = 3  # whose equal lengths may be chance
CHECK_EVERY = 25  # trials; one of them is left to finish, so that a wrong rule meets its refutation


class Pruning:
    """Judges curves against the best completed ones. The order of `add` changes nothing."""

    def __init__(self, n_warmup_steps: int = 0) -> None:
        self._n_warmup_steps = n_warmup_steps
        self._completed: list[Completed] = []
        self._extrapolator: Extrapolator | None = None
        self._n_blank = 0

    def add(self, id_: int, loss: float | None, curve: Curve | None) -> None:
        """Learn from a finished trial. Its loss is ``None`` unless it may be the best."""
        if curve is None:
            return
        self._n_blank += not len(curve.times)
        if loss is not None and is_informative(loss, curve):
            trial = Completed(loss, id_, curve)
            self._completed = sorted([*self._completed, trial])[:N_COMPLETED]
            self._extrapolator = None

    def should_stop(self, id_: int, curve: Curve | None) -> bool:
        if curve is None or curve.length <= self._n_warmup_steps:
            return False
        if not self._completed:
            # Some metrics start at NaN in every trial. Only a trial that goes on can show that.
            return curve.is_broken and (len(curve.times) > 0 or self._n_blank < MAX_BLANK)
        if self._extrapolator is None:
            self._extrapolator = Extrapolator(self._completed)
        past = self._extrapolator
        with np.errstate(all="ignore"):
            upright = past.upright(curve)
            if any(map(upright.is_never_behind, past.best)):
                return False
            if not len(upright.times):
                return any(leader.times[0] <= curve.length for leader in past.curves[:N_LEADERS])
            if past.may_keep_records and upright.losses.min() < past.record:
                return False  # it may already have won
            if upright.is_broken or not past.knows_direction or (id_ + 1) % CHECK_EVERY == 0:
                return upright.is_broken
            return _has_blown_up(upright, past) or _cannot_win(curve, past)


def _has_blown_up(curve: Curve, past: Extrapolator) -> bool:
    reports = np.concatenate([leader.losses for leader in past.curves[:N_LEADERS]])
    span, worst = np.ptp(reports), reports.max()
    has_got_worse = curve.lately > max(curve.losses[0], worst + BLOW_UP * span)
    return bool(span > 0 and (has_got_worse or curve.losses[-1] > worst + OUTRIGHT * span))


def _cannot_win(curve: Curve, past: Extrapolator) -> bool:
    """Whether a trial misses the best even with the leaders' gains, or its own pace, and luck."""
    time, count = curve.length, len(past.curves)
    examples = past.curves[: min(1 + count // 4, MAX_EXAMPLES)]
    is_early = len(curve.times) < 2 or time < GRACE * past.length
    is_unknown = time < min(example.times[0] for example in examples)
    if is_early or is_unknown or time == past.length:
        return False
    trend, time_left = past.comparable(curve).trend, float(past.log_time_left(time))
    theirs = max(_gain_ahead(example, time, past) for example in examples)
    theirs *= 1 + np.interp(count, (4, 10), (0, EXTRA_HOPE))
    # Before rewards take off, a trial's few reports show too little of their noise.
    noise = max(past.upright(curve).trend.noise, past.starts_flat * past.best[0].trend.noise)
    luck = LUCK * (1 + time_left) * noise
    hope = trend.level - max(theirs, trend.gain_until(time_left)) - luck
    return bool(hope > past.ends[0] + (0 if past.same_metric else _slack(past.ends)))


def _slack(ends: Array) -> float:
    """How far behind a winner's reports may be, if they are of another metric than its value."""
    widest_upset = (np.maximum.accumulate(ends) - ends).max()
    return float(max(UPSETS * widest_upset, ends[:N_LEADERS].max() - ends[0]))


def _gain_ahead(example: Curve, time: float, past: Extrapolator) -> float:
    """What a completed trial went on to gain from where this trial may be by now."""
    times = [time]
    is_open = past.lengths_vary or time > past.length or len(past.curves) <= FEW_COMPLETED
    if is_open or past.starts_flat:
        times.append(example.length * time / (SLOWEST * max(time, past.length)))
    return float(example.at(np.array(times)).max() - example.losses[-1])
