"""Tell whether results are noisy, and estimate the loss that each tried setting would average."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sso_tune._analysis.means import means_of
from sso_tune._model import fitting
from sso_tune._model.kernel import Coordinates, Features, Hyperparameters
from sso_tune._model.surrogate import Surrogate
from sso_tune._model.target import Target
from sso_tune._ranking import even_sample
from sso_tune._search.targets import gaps_of
from sso_tune._types import Array, Indices

# The model is fitted under two hypotheses: that the results are noisy, and that they are exact
# (free of noise). Each prior is the mean and the standard deviation of a hyperparameter's
# logarithm.
NOISY = {"noise": (-2.0, 2.0), "warp_offset": (1.0, 1.0)}
EXACT = {"noise": (-12.0, 2.0)}
# If the best result is tied, a sharper transform (warp) always seems to fit better, and would
# decide between the hypotheses. So both then get the same mild one.
TIED = {"warp_offset": (1.0, 0.01)}
# One hypothesis is accepted over the other when its log odds reach this value.
CLEAR_EVIDENCE = 2.0
# If this many results take only two values, they are passes and failures. Those are seldom exact,
# so noise starts with these log odds in its favour.
FEWEST_PASS_FAIL, PASS_FAIL_ODDS = 8, 4.0
# If repeated settings give equal results, the objective counts as free of noise, provided that the
# probability of their agreeing by chance is below this value.
CHANCE_AGREEMENT = 0.01
# A repeated setting's own mean weighs as much as the model once it has this many repeats.
REPEATS_TO_MATCH = 8
# These limit the results used to fit the hyperparameters and the results in the final model,
# because the time grows with the cube of their number.
MOST_FITTED, MOST_MODELLED = 200, 1500


class ExpectedLosses(NamedTuple):
    """The expected loss of each result's setting, and the standard error of that estimate."""

    losses: Array
    errors: Array
    # The noise is the standard deviation of one good result, or 0 without evidence of noise.
    noise: float = 0.0
    # This is true if a repeated setting gave different results, which proves that there is noise.
    do_repeats_differ: bool = False


def estimate(
    domain: Coordinates, points: Array, losses: Array, *, is_seeded: bool = False
) -> ExpectedLosses:
    """Estimate the expected loss of each result's setting.

    ``losses`` must be finite. They are returned unchanged unless there is clear evidence of noise.
    ``is_seeded`` says that they should repeat, which is believed unless repeats differ.
    """
    count, settings = len(losses), _rows_by_setting(points)
    do_differ = any(losses[rows].min() < losses[rows].max() for rows in settings)
    if not do_differ and (is_seeded or _chance_of_agreement(settings, losses) < CHANCE_AGREEMENT):
        return ExpectedLosses(losses, np.zeros(count))
    unknown = ExpectedLosses(losses, np.full(count, math.nan))
    if count < 2:
        return unknown
    if losses.min() == losses.max():
        # A run of equal counts, or of passes, may end with the next trial. Laplace's rule of
        # succession gives the chance of that.
        return ExpectedLosses(losses, np.full(count, 1 / (count + 2) if _are_whole(losses) else 0))
    try:
        with np.errstate(all="raise", under="ignore"):
            if len(settings) == 1:
                return _of_one_setting(losses)
            return _by_model(domain, points, losses, settings, do_differ=do_differ)
    except fitting.FAILURES:
        return unknown


def _rows_by_setting(points: Array) -> list[Indices]:
    by_setting: defaultdict[bytes, list[int]] = defaultdict(list)
    for row, point in enumerate(points):
        by_setting[point.tobytes()].append(row)
    return [np.array(rows) for rows in by_setting.values()]


def _are_whole(losses: Array) -> bool:
    return bool((losses == losses.round()).all())


def _chance_of_agreement(settings: list[Indices], losses: Array) -> float:
    """Return the probability that noise would give each repeated setting one loss every time.

    It is estimated from how often the other settings have that same loss.
    """
    chance, are_whole = 1.0, _are_whole(losses)
    for rows in (rows for rows in settings if len(rows) > 1):
        n_alike = np.count_nonzero(losses == losses[rows[0]]) - len(rows)
        if not are_whole:
            chance *= (float(n_alike) / max(len(losses) - len(rows), 1)) ** (len(rows) - 1)
        elif n_alike:
            # A good setting may pass far more often than the others do, so any rate is allowed for.
            chance /= len(rows)
        else:
            # Whole numbers can agree even on a new value, and more easily the fewer there are.
            levels = np.unique(losses).tolist()
            usual_gap = levels[(len(levels) - 1) // 2] - levels[0]
            chance *= (1 / (2 + usual_gap)) ** (len(rows) - 1)
    return chance


def _of_one_setting(losses: Array) -> ExpectedLosses:
    count, noise = len(losses), float(losses.std(ddof=1))
    errors = np.full(count, noise / count**0.5)
    return ExpectedLosses(np.full(count, losses.mean()), errors, noise, do_repeats_differ=True)


def _by_model(
    domain: Coordinates, points: Array, losses: Array, settings: list[Indices], *, do_differ: bool
) -> ExpectedLosses:
    gaps, features = gaps_of(losses), Features(domain, points)
    # Repeats that agree have been weighed already. The model would take them for proof.
    rows = np.arange(len(losses)) if do_differ else np.array([rows[0] for rows in settings])
    # The sample is spread over the order of the trials. Choosing by value would favour lucky draws.
    rows = rows[even_sample(len(rows), MOST_FITTED)]
    tied = TIED if np.count_nonzero(gaps == 0) > 1 else {}
    noisy, exact = (
        fitting.find_mode(
            fitting.Prior.of(domain, is_warm=False, **priors | tied),
            features,
            points[rows],
            Target(rows, gaps[rows]),
        )
        for priors in (NOISY, EXACT)
    )
    evidence = exact.cost - noisy.cost
    if len(losses) >= FEWEST_PASS_FAIL and len(np.unique(losses)) == 2:
        evidence += PASS_FAIL_ODDS
    if evidence < -CLEAR_EVIDENCE and not do_differ:
        return ExpectedLosses(losses, np.zeros(len(losses)))

    # Repeats may differ by so little that the model for exact results describes them better.
    theta = exact.theta if evidence < -CLEAR_EVIDENCE else noisy.theta
    model = _final_model(features, theta, points, gaps)
    means, errors, noise = means_of(model, theta.noise, points, losses, gaps)
    if evidence < CLEAR_EVIDENCE and not do_differ:
        # If the results are noisy after all, each is off by its distance from the model's mean.
        return ExpectedLosses(losses, np.hypot(errors, means - losses))
    _heed_repeats(means, errors, losses, settings)
    return ExpectedLosses(means, errors, noise, do_differ)


def _final_model(
    features: Features, theta: Hyperparameters, points: Array, gaps: Array
) -> Surrogate:
    """Return a model of all the results, or else of an even sample and the most promising ones.

    A first model says which are promising, because choosing by value would favour lucky draws.
    """
    rows = np.arange(len(gaps))
    if len(rows) > MOST_MODELLED:
        rows = even_sample(len(gaps), MOST_FITTED)
        first = Surrogate(features, theta, points[rows], Target(rows, gaps[rows]))
        rows = np.union1d(rows, first.predict(points)[0].argsort()[: MOST_MODELLED - MOST_FITTED])
    return Surrogate(features, theta, points[rows], Target(rows, gaps[rows]))


def _heed_repeats(means: Array, errors: Array, losses: Array, settings: list[Indices]) -> None:
    """Move each repeated setting's estimate towards the mean of its own results.

    The model takes the noise to have one shape everywhere. Repeats show where it has another, as in
    a setting that usually does well and sometimes very badly.
    """
    for rows in (rows for rows in settings if len(rows) > 1):
        own, weight = losses[rows], (len(rows) - 1) / (len(rows) - 1 + REPEATS_TO_MATCH)
        means[rows] += weight * (own.mean() - means[rows])
        own_error = math.hypot(*(own - own.mean())) / math.sqrt(len(rows) * (len(rows) - 1))
        errors[rows] = np.maximum(errors[rows], weight * own_error)
