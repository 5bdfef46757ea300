"""Judge from pairs of fresh runs whether the recommended settings beat the baseline."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sso_tune._tuning.confirmations import PairedRuns
from sso_tune._tuning.objective import Objective
from sso_tune._types import Array, Indices, Params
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
    kept = np.flatnonzero(~np.isnan(theirs[:, 0]) | (n_theirs == pairs.n_pairs))
    with np.errstate(all="ignore"):
        ours, theirs = (_independent(side, kept, pairs.n_instances) for side in (ours, theirs))
        value, baseline = math.nan if n_ours else float(ours[:, 0].mean()), theirs[:, 0].mean()
        gains = objective.loss(theirs[:, 0] - ours[:, 0])
        gain, low, high = float(objective.loss(baseline - value)) + 0.0, math.nan, math.nan
        our_excess, their_excess = (_beyond_limits(side, objective) for side in (ours, theirs))
    subject = f"trial {pairs.trial}'s settings"
    if n_ours:
        text = f"No gain is confirmed: {subject} failed in {n_ours:,} of "
        text += f"{count(pairs.n_pairs, 'fresh run')}, and the baseline in {n_theirs:,}."
    elif pairs.is_same:
        gain = low = high = 0.0
        text = "There is no gain, because the search recommends the baseline itself. "
        text += f"It averaged {value:.4g} in {count(pairs.n_pairs, 'fresh run')}."
    elif len(gains) < 2 or not np.isfinite(gains).all():
        text = f"No gain can be measured. The mean of {subject} was {value:.4g}"
        text += "." if math.isnan(baseline) else f", and that of the baseline {baseline:.4g}."
    else:
        low, high = interval(gains)
        place = f" on {count(len(gains), 'instance')}" if len(gains) < len(kept) else ""
        text = (
            f"{_conclusion(gains, low, high, pairs)} In {len(kept):,} fresh pairs of runs{place}, "
            f"{subject} averaged {value:.4g} and the baseline {baseline:.4g}: a gain of "
            f"{gain:.3g} (95% interval {low:.3g} to {high:.3g})."
        )
    if our_excess:
        text = f"The recommended settings are beyond the limits, with {our_excess}. {text}"
    if their_excess and not pairs.is_same:
        text = f"The baseline is beyond the limits, with {their_excess}. {text}"
    if n_theirs and not n_ours:
        text += f" The baseline failed in {count(n_theirs, 'pair')}, which the gain leaves out."
    settings = ", ".join(map("=".join, pairs.baseline.items())) or "no settings"
    report = f"{text}{_of_instances(pairs)} The baseline had {settings}."
    return Verdict(value, float(baseline), gain, low, high, report)


def _independent(runs: Array, kept: Indices, n_instances: int) -> Array:
    """Return the results of the pairs ``kept`` or, with several instances, their mean on each.

    Repeats on one instance share its quirks, so they are no further evidence about other instances.
    """
    if n_instances < 2:
        return runs[kept]
    instances = kept % n_instances
    return np.array([runs[kept[instances == one]].mean(axis=0) for one in np.unique(instances)])


def _beyond_limits(results: Array, objective: Objective) -> str:
    means = zip(objective.limits.items(), results[:, 1:].mean(axis=0), strict=True)
    return " and ".join(
        f"a mean {name} of {mean:.4g}"
        for (name, (least, most)), mean in means
        if (least is not None and mean < least) or (most is not None and mean > most)
    )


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


def _conclusion(gains: Array, low: float, high: float, pairs: PairedRuns) -> str:
    if low > 0:
        return "The gain is real."
    if high < 0:
        return "There is no gain: the baseline scores better."
    if not gains.any():
        return "No gain is shown: the two scored the same every time."
    with np.errstate(all="ignore"):
        needed = max((ERRORS_TO_TELL * gains.std(ddof=1) / gains.mean()) ** 2, 2 * len(gains))
    runs_for_each = 2 * pairs.n_pairs // pairs.n_instances if pairs.n_instances > 1 else 2
    if not runs_for_each * needed <= _MOST_RUNS_TO_ADVISE:
        return "No gain is shown, and it would take thousands more runs to tell so small a gap."
    size = int(float(f"{needed:.2g}"))
    how = f"on {size:,} instances" if pairs.n_instances > 1 else f"as {size:,} pairs"
    return f"No gain is shown yet: about {runs_for_each * size:,} more runs, {how}, would tell."


def _of_instances(pairs: PairedRuns) -> str:
    if pairs.n_instances == 1:
        which = "which was" if pairs.n_tuned_on else "which was not"
        return f" This holds only for the one instance, {which} tuned on."
    if not pairs.n_tuned_on:
        return " None of the instances was tuned on." if pairs.n_instances else ""
    some = "all" if pairs.n_tuned_on == pairs.n_instances else f"{pairs.n_tuned_on:,}"
    return f" The search was tuned on {some} of the instances, so new ones may show less gain."
