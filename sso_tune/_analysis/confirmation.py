"""Judge from pairs of fresh runs whether the recommended settings beat the baseline."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sso_tune._tuning.confirmations import PairedRuns
from sso_tune._tuning.objective import Objective
from sso_tune._types import Array, Params
from sso_tune._wording import count

# A few results that have missed a long tail show little of its skew, so the skew is multiplied by
# this factor. Beyond the second number of results, the factor falls with their square root, to 1.
# `benchmarks.instances.confirming` measures how often the interval then holds.
SKEW_INFLATION, FEW_RESULTS = 6.0, 10
# A gain of this many standard errors is found in four confirmations out of five.
ERRORS_TO_TELL = 2.8
_MOST_RUNS_TO_ADVISE = 2_000


@dataclass(frozen=True, eq=False, repr=False)
class Confirmation:
    """What `Tuner.confirm` returns. It prints as its report."""

    params: Params
    value: float
    baseline: float
    gain: float
    low: float
    high: float
    _report: str

    def __repr__(self) -> str:
        return self._report


Confirmation.__module__ = "sso_tune"


class Verdict(NamedTuple):
    value: float
    baseline: float
    gain: float
    low: float
    high: float
    report: str


def judge(pairs: PairedRuns, objective: Objective) -> Verdict:
    """Compare the two sides of a finished confirmation.

    If the recommended settings failed in any run, they get no mean and no gain. A pair in which
    only the baseline failed is left out.
    """
    failed = [math.nan] * (1 + len(objective.limits))
    sides = (range(side * (not pairs.is_same), 2 * pairs.n_pairs, 2) for side in (0, 1))
    ours, theirs = (np.array([pairs.runs[run] or failed for run in side]) for side in sides)
    n_ours, n_theirs = (int(np.isnan(side[:, 0]).sum()) for side in (ours, theirs))
    kept = ~np.isnan(theirs[:, 0]) if n_theirs < pairs.n_pairs else slice(None)
    with np.errstate(all="ignore"):
        value = math.nan if n_ours else float(ours[kept, 0].mean())
        baseline = float(theirs[kept, 0].mean())
        gains = objective.loss(theirs[kept, 0] - ours[kept, 0])
        means = ours[:, 1:].mean(axis=0)
    gain, low, high = objective.loss(baseline - value) + 0.0, math.nan, math.nan
    subject = f"Trial {pairs.trial}'s settings"
    if n_ours:
        text = f"No gain is confirmed: {subject.lower()} failed in {n_ours:,} of "
        text += f"{count(pairs.n_pairs, 'fresh run')}, and the baseline in {n_theirs:,}."
    elif pairs.is_same:
        gain = low = high = 0.0
        text = "There is no gain, because the search recommends the baseline itself. "
        text += f"It averaged {value:.4g} in {count(pairs.n_pairs, 'fresh run')}."
    elif len(gains) < 2 or not np.isfinite(gains).all():
        text = f"No gain can be measured. {subject} averaged {value:.4g}, and the baseline "
        text += f"{baseline:.4g}."
    else:
        low, high = interval(gains)
        text = (
            f"{_conclusion(gains, low, high)} In {len(gains):,} fresh pairs of runs, "
            f"{subject.lower()} averaged {value:.4g} and the baseline {baseline:.4g}: a gain of "
            f"{gain:.3g} (95% interval {low:.3g} to {high:.3g})."
        )
    if n_theirs and not n_ours:
        text += f" The baseline failed in {count(n_theirs, 'pair')}, which the gain leaves out."
    for (name, (least, most)), mean in zip(objective.limits.items(), means, strict=True):
        if (least is not None and mean < least) or (most is not None and mean > most):
            text += f" But their mean {name}, {mean:.4g}, is beyond its limit."
    return Verdict(value, baseline, gain, low, high, text + _of_instances(pairs))


def interval(gains: Array) -> tuple[float, float]:
    """Return a 95% interval for the true mean of some gains.

    It is Student's interval, extended on the side of the longer tail by Johnson's term for skew.
    """
    size, mean, deviation = len(gains), float(gains.mean()), float(gains.std(ddof=1))
    t, error, skew = float(stdtrit(size - 1, 0.975)), deviation / math.sqrt(size), 0.0
    if deviation > 0:
        skew = float((((gains - mean) / deviation) ** 3).mean())
    elif mean.is_integer():
        # Counts, or passes and failures, may have agreed by chance.
        error = 1 / (size + 2)
    inflation = max(SKEW_INFLATION * math.sqrt(min(FEW_RESULTS / size, 1)), 1)
    shift = inflation * skew * (2 * t * t + 1) / (6 * math.sqrt(size))
    return mean - error * (t - min(shift, 0)), mean + error * (t + max(shift, 0))


def _conclusion(gains: Array, low: float, high: float) -> str:
    if low > 0:
        return "The gain is real."
    if high < 0:
        return "There is no gain: the baseline is better."
    with np.errstate(all="ignore"):
        n_pairs = max((ERRORS_TO_TELL * gains.std(ddof=1) / gains.mean()) ** 2, 2 * len(gains))
    if not 2 * n_pairs <= _MOST_RUNS_TO_ADVISE:
        return "No gain is shown, and it would take thousands more runs to tell so small a gap."
    n_pairs = int(float(f"{n_pairs:.2g}"))
    return (
        f"No gain is shown yet: about {2 * n_pairs:,} more runs, as {n_pairs:,} pairs, would tell."
    )


def _of_instances(pairs: PairedRuns) -> str:
    if not pairs.n_tuned_on:
        return " None of the instances was tuned on." if pairs.n_instances else ""
    some = "All" if pairs.n_tuned_on == pairs.n_instances else f"{pairs.n_tuned_on:,}"
    return f" {some} of the instances were tuned on, so the gain may be smaller on new ones."
