"""Judge the gap between two trials by the noise of their folds."""

import math

import numpy as np
from scipy.special import stdtrit

from sso_tune._analysis.trials import TrialHistory
from sso_tune._tuning.trial import Record

# If nothing can beat the baseline, about 0.05 of searches may still call the gap clear. The test's
# level is half of that, because folds share their training rows and so understate the noise.
LEVEL = 0.025
# A few folds give a poor idea of the noise, so it is also measured on up to this many of the best
# trials. They share their folds and their baseline, and so count as only a few independent ones.
N_LEADERS, N_INDEPENDENT = 10, 3


def fold_noise(trials: TrialHistory, one: Record, baseline: Record) -> float:
    """Return the standard error of the gap between two trials' fold scores, or 0 if unknown."""
    if (own := _variance(trials, one, baseline)) == 0:
        return 0.0
    leaders = _leaders(trials, baseline)
    pooled = sum(_variance(trials, leader, baseline) for leader in leaders) / len(leaders)
    # Folds that test on the same rows again do not make the error any smaller.
    weight = max(1 / len(trials.fold_scores[one.id]), trials.test_share)
    return math.sqrt(max(own, pooled) * weight)


def errors_to_be_clear(trials: TrialHistory, baseline: Record) -> float:
    """Return the gap, in standard errors, that the best of all the trials seldom reaches by luck.

    This is a one-sided t test with Bonferroni's correction.
    """
    n_measured = min(len(_leaders(trials, baseline)), N_INDEPENDENT)
    freedom = (len(trials.fold_scores[baseline.id]) - 1) * n_measured
    return -float(stdtrit(freedom, LEVEL / (len(trials.results) - 1)))


def _leaders(trials: TrialHistory, baseline: Record) -> list[Record]:
    """Return the best complete trials other than the baseline, from the better half only."""
    rivals = [record for record in trials.results if record.values and record.id != baseline.id]
    rivals.sort(key=lambda record: trials.objective.loss(record.value))
    return rivals[: min(N_LEADERS, math.ceil(len(rivals) / 2))]


def _variance(trials: TrialHistory, one: Record, other: Record) -> float:
    """Return the variance of the differences between two trials' folds, or 0 if unknown."""
    ours, theirs = trials.fold_scores[one.id], trials.fold_scores[other.id]
    if len(ours) != len(theirs) or len(ours) < 2:
        return 0.0
    with np.errstate(all="ignore"):
        variance = float((ours - theirs).var(ddof=1))
    return variance if math.isfinite(variance) else 0.0
