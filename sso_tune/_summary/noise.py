"""Tell whether results are noisy, and estimate the loss that each tried setting would average."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from sso_tune._model import fitting
from sso_tune._model.kernel import Coordinates, Features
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
# One hypothesis is accepted over the other when its log odds reach this value.
CLEAR_EVIDENCE = 2.0
# Real noise would spread the five best results over at least this many standard deviations.
N_LEADERS, LEAST_SPREAD = 5, 0.27
# If repeated settings give equal results, the objective counts as free of noise, provided that the
# probability of their agreeing by chance is below this value.
CHANCE_AGREEMENT = 0.01
# The recommendation is the best of many estimates from one fitted model, so the model understates
# its error. Standard errors are multiplied by this factor to make up for that.
ERROR_INFLATION = 1.5
# The results of a repeated setting are averaged in at most this many groups. The spread of the
# groups' means shows the noise.
ROWS_PER_SETTING = 8
# These limit the rows used to fit the hyperparameters and the rows in the final model, because the
# time grows with the cube of the number of rows.
MOST_FITTED, MOST_MODELLED = 200, 1500


class ExpectedLosses(NamedTuple):
    """The expected loss of each result's setting, and the standard error of that estimate."""

    losses: Array
    errors: Array
    # The noise is the standard deviation of one good result, or 0 without evidence of noise.
    noise: float = 0.0


def estimate(domain: Coordinates, points: Array, losses: Array) -> ExpectedLosses:
    """Estimate the expected loss of each result's setting.

    ``losses`` must be finite. They are returned unchanged unless there is clear evidence of noise.
    """
    unknown = ExpectedLosses(losses, np.full(len(losses), math.nan))
    if len(losses) < 2:
        return unknown
    if losses.min() == losses.max() or _do_repeats_agree(points, losses):
        return ExpectedLosses(losses, np.zeros(len(losses)))
    try:
        with np.errstate(all="raise", under="ignore"):
            if len({point.tobytes() for point in points}) == 1:
                return _of_one_setting(losses)
            return _by_model(domain, points, losses)
    except fitting.FAILURES:
        return unknown


def _do_repeats_agree(points: Array, losses: Array) -> bool:
    """Return whether the results of repeated settings show that the objective has no noise.

    Each repeated setting must have given the same loss every time. A score with few distinct values
    can do that by chance, so the agreement must also be unlikely. Its probability is estimated from
    how often the other settings have the same loss.
    """
    chance = 1.0
    for rows in (rows for rows in _rows_by_setting(points) if len(rows) > 1):
        if losses[rows].min() < losses[rows].max():
            return False
        n_alike = np.count_nonzero(losses == losses[rows[0]]) - len(rows)
        chance *= (float(n_alike) / (len(losses) - len(rows))) ** (len(rows) - 1)
    return chance < CHANCE_AGREEMENT


def _rows_by_setting(points: Array) -> list[list[int]]:
    by_setting: defaultdict[bytes, list[int]] = defaultdict(list)
    for row, point in enumerate(points):
        by_setting[point.tobytes()].append(row)
    return list(by_setting.values())


def _of_one_setting(losses: Array) -> ExpectedLosses:
    count, noise = len(losses), float(losses.std(ddof=1))
    return ExpectedLosses(np.full(count, losses.mean()), np.full(count, noise / count**0.5), noise)


def _by_model(domain: Coordinates, points: Array, losses: Array) -> ExpectedLosses:
    pools = _pools(points, losses)
    means = np.array([losses[pool].mean() for pool in pools])
    counts = np.array([len(pool) for pool in pools], float)
    target = Target(np.array([pool[0] for pool in pools]), gaps_of(means), counts=counts)
    features = Features(domain, points[target.rows])

    # The sample is spread over the order of the trials. Choosing by value would favour lucky draws.
    places = even_sample(len(pools), MOST_FITTED)
    sample = Target(target.rows[places], target.values[places], counts=counts[places])
    noisy, exact = (
        fitting.find_mode(fitting.Prior.of(domain, **priors), features, points[sample.rows], sample)
        for priors in (NOISY, EXACT)
    )
    model = Surrogate(features, noisy.theta, points[target.rows], target)
    deviation = math.sqrt(noisy.theta.noise)
    evidence = exact.cost - noisy.cost
    if evidence < -CLEAR_EVIDENCE or _are_leaders_too_close(model, deviation / counts.max() ** 0.5):
        return ExpectedLosses(losses, np.zeros(len(losses)))

    in_losses = _InverseWarp(model, means)
    centres, spreads = model.predict(points)
    errors = ERROR_INFLATION * in_losses.half_width(centres, spreads)
    if evidence < CLEAR_EVIDENCE:
        return ExpectedLosses(losses, errors)
    noise = in_losses.half_width(centres.min(keepdims=True), deviation)
    return ExpectedLosses(in_losses.at(centres), errors, float(noise[0]))


def _pools(points: Array, losses: Array) -> list[Indices]:
    """Split the results of each setting into a few groups, and return the rows of each group.

    The model is fitted to the groups' means. If there are more than `MOST_MODELLED` groups, only
    the best and the newest are kept.
    """
    pools = [
        np.array(rows[start::ROWS_PER_SETTING])
        for rows in _rows_by_setting(points)
        for start in range(min(len(rows), ROWS_PER_SETTING))
    ]
    best = np.argsort([losses[pool].mean() for pool in pools])[: MOST_MODELLED // 10]
    priority = np.array([pool[-1] for pool in pools])
    priority[best] = len(losses)
    return [pools[place] for place in np.sort(priority.argsort()[-MOST_MODELLED:])]


def _are_leaders_too_close(model: Surrogate, deviation: float) -> bool:
    """Return whether the best results are too similar for noise with this standard deviation.

    If they are, the model has mistaken a rugged objective for a noisy one.
    """
    levels = np.unique(model.warp.apply(model.target.values))[:N_LEADERS]
    return len(levels) == N_LEADERS and bool(levels[-1] - levels[0] < LEAST_SPREAD * deviation)


class _InverseWarp:
    """Converts values on the model's transformed (warped) scale back to losses."""

    def __init__(self, model: Surrogate, losses: Array) -> None:
        gaps, firsts = np.unique(model.target.values, return_index=True)
        self._warp, self._loss_at = model.warp, make_interp_spline(gaps, losses[firsts], k=1)

    def at(self, warped: Array) -> Array:
        return np.asarray(self._loss_at(self._warp.undo(warped)))

    def half_width(self, centres: Array, deviations: Array | float) -> Array:
        return (self.at(centres + deviations) - self.at(centres - deviations)) / 2
