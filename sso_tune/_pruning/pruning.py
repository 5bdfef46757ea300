"""Decide whether to stop a trial during training. Every front end uses this rule."""

import math

import numpy as np

from sso_tune._pruning.curves import Curve
from sso_tune._pruning.extrapolation import N_COMPLETED, Completed, Extrapolator, is_informative
from sso_tune._types import Array

# These best completed trials show what ordinary reports look like.
N_LEADERS = 3
# The best quarter of the completed trials, up to this many, serve as examples. A running trial is
# assumed to be able to improve as much as they did from the same step. It goes on while it may
# still end among them, because such near misses show whether early ranks hold.
MAX_EXAMPLES = 4
# The early ranks of this many of the best completed trials are compared with their final ranks.
N_RANKED = 5
# A trial may gain this multiple of its noise by luck, and as much again for each unit of log time
# that is left.
LUCK = 0.7
# During this first share of a complete training, only a trial that has diverged is stopped.
GRACE = 1 / 20
# A trial has diverged if its loss is far above the worst report of the best completed trials. These
# limits are multiples of the range of those trials' reports. BLOW_UP must be exceeded by two
# reports in a row, and OUTRIGHT by only one.
BLOW_UP, OUTRIGHT = 3.0, 1000.0
# For OUTRIGHT, the range counts as at least this share of the worst report.
LEAST_SPAN = 0.1
MAX_BLANK = 3
# If trials report one metric and return another, a trial with worse reports can still win. An upset
# is the amount by which a completed trial's last report trailed that of a trial it beat. A running
# trial may trail the best trial by this multiple of the widest upset.
UPSETS = 2.0
# If it is unclear how far a trial has got through its training, the rule allows that it may be
# progressing this many times more slowly than the best completed trials.
SLOWEST = 3
# If at most this many trials have completed, their equal lengths may be a coincidence.
FEW_COMPLETED = 3


class Pruning:
    """Decides whether to stop a trial, by comparing its curve with the best completed curves.

    The order in which trials are added does not affect the decisions.
    """

    def __init__(self, n_warmup_steps: int = 0) -> None:
        self._n_warmup_steps = n_warmup_steps
        self._completed: list[Completed] = []
        self._extrapolator: Extrapolator | None = None
        self._n_blank = 0

    def add(self, id_: int, loss: float | None, curve: Curve | None) -> None:
        """Record a finished trial. ``loss`` is ``None`` unless it was complete and feasible."""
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
            # Some metrics start at NaN in every trial, which only a trial that continues can
            # reveal. So a trial without any usable report is stopped only until ``MAX_BLANK`` such
            # trials have finished.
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
                # Trials may be judged by their best report, and this trial's best report already
                # beats those of the completed trials.
                return False
            if upright.is_broken or not past.knows_direction:
                return upright.is_broken
            if _has_blown_up(upright, past):
                return True
            return not _is_audited(id_) and _cannot_win(curve, past)


def _is_audited(id_: int) -> bool:
    """Return whether a trial runs on unless it diverges, so that its result can correct the rule.

    These are the 1st, 4th, 9th, 16th trials and so on. A wrong rule is thus noticed early, and a
    right one costs less and less.
    """
    return math.isqrt(id_ + 1) ** 2 == id_ + 1


def _has_blown_up(curve: Curve, past: Extrapolator) -> bool:
    reports = np.concatenate([leader.losses for leader in past.curves[:N_LEADERS]])
    span, worst = np.ptp(reports), reports.max()
    has_got_worse = curve.lately > max(curve.losses[0], worst + BLOW_UP * span)
    # Nearly flat leaders would make an ordinary first report look wild.
    scale = max(span, LEAST_SPAN * abs(worst))
    is_wild = scale > 0 and curve.losses[-1] > worst + OUTRIGHT * scale
    return bool(is_wild or (span > 0 and has_got_worse))


def _cannot_win(curve: Curve, past: Extrapolator) -> bool:
    """Return whether even an optimistic forecast of the curve misses the best few trials.

    The forecast assumes the larger of two improvements: what the best completed trials still gained
    from this step on, and what the curve gains if its own trend continues. It then adds an
    allowance for lucky noise, and the furthest that one of the best completed trials was at this
    step behind a trial that it went on to beat.
    """
    time, count = curve.length, len(past.curves)
    examples = past.curves[: min(1 + count // 4, MAX_EXAMPLES)]
    is_early = len(curve.times) < 2 or time < GRACE * past.length
    is_unknown = time < min(example.times[0] for example in examples)
    if is_early or is_unknown or time == past.length:
        return False
    trend, time_left = past.comparable(curve).trend, float(past.log_time_left(time))
    leaders_gain = max(_gain_ahead(example, time, past) for example in examples)
    # On a plateau, as at the start of reinforcement learning, a trial's reports understate its
    # noise. The best curve's noise is then the minimum.
    least_noise = past.best[0].trend.noise if past.has_plateau else 0.0
    noise = max(past.upright(curve).trend.noise, least_noise)
    luck = LUCK * (1 + time_left) * noise
    hope = trend.level - max(leaders_gain, trend.gain_until(time_left)) - luck
    hope -= _widest_upset(np.array([leader.at(time) for leader in past.curves[:N_RANKED]]))
    slack = 0 if past.same_metric else UPSETS * _widest_upset(past.ends)
    return bool(hope > max(_last_place(past.ends, len(examples)), past.ends[0] + slack))


def _last_place(ends: Array, n_places: int) -> float:
    """Return the worst final report with which a trial still counts as a near miss.

    ``ends`` holds the final reports of the completed trials, with the best trial first.
    """
    # Most of the completed trainings may have learnt nothing. A trial that only matches such a
    # training is not a near miss, so the limit is at most halfway from the best to the worst.
    return float(min(ends[:n_places].max(), (ends[0] + ends.max()) / 2))


def _widest_upset(early: Array) -> float:
    """Return the furthest that a trial was behind another trial that it went on to beat.

    ``early`` holds the trials' early losses, in the order of their final losses. The result is 0 if
    the early ranks held.
    """
    return float((np.maximum.accumulate(early) - early).max())


def _gain_ahead(example: Curve, time: float, past: Extrapolator) -> float:
    """Return how much the completed curve ``example`` still improved after ``time``.

    ``time`` is how far the running trial has got. That trial may be progressing more slowly than
    the example, for instance when trials differ in length or leave a plateau at different steps.
    The improvement is then also measured from an earlier time, and the larger of the two is
    returned.
    """
    times = [time]
    is_open = past.lengths_vary or time > past.length or len(past.curves) <= FEW_COMPLETED
    if is_open or past.has_plateau:
        times.append(example.length * time / (SLOWEST * max(time, past.length)))
    return float(example.at(np.array(times)).max() - example.losses[-1])
