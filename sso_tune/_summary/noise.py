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

# Priors on the logarithms, for two accounts of the results: as noisy draws, and as exact values.
NOISY = {"noise": (-2.0, 2.0), "warp_offset": (1.0, 1.0)}
EXACT = {"noise": (-12.0, 2.0)}
CLEAR_EVIDENCE = 2.0  # the log of the odds at which one account is taken over the other
# Noise would spread the five best results over at least this many of its deviations.
N_LEADERS, LEAST_SPREAD = 5, 0.27
CHANCE_AGREEMENT = 0.01  # repeats show exact results if noisy ones would agree less often than this
# The pick is the best of many estimates from one fitted model, which is too sure of it.
ERROR_INFLATION = 1.5
ROWS_PER_SETTING = 8  # repeats are pooled into so many means, whose differences show the noise
MOST_FITTED, MOST_MODELLED = 200, 1500  # rows, since the time grows with their cube


class ExpectedLosses(NamedTuple):
    """The expected loss of each result's setting, and the standard error of that estimate."""

    losses: Array
    errors: Array
    noise: float = 0.0  # the deviation of one good result, or 0 if no noise has been shown


def estimate(domain: Coordinates, points: Array, losses: Array) -> ExpectedLosses:
    """Estimate the expected losses. Unless noise is evident, they are the finite ``losses``."""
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
    """Whether repeated settings show that the results are exact, however rugged they are.

    Every repeat must agree. A score with few values can do that by chance, which is estimated
    from how often the other settings have the same value.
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

    # A sample by order, and not by value, which would keep the lucky draws.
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
    """Divide the results of each setting among a few pools. Keep the best and the newest pools."""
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
    """Whether the best results agree too well for that noise, which is then only roughness."""
    levels = np.unique(model.warp.apply(model.target.values))[:N_LEADERS]
    return len(levels) == N_LEADERS and levels[-1] - levels[0] < LEAST_SPREAD * deviation


class _InverseWarp:
    """Converts the model's warped values back to the losses that its target was made from."""

    def __init__(self, model: Surrogate, losses: Array) -> None:
        gaps, firsts = np.unique(model.target.values, return_index=True)
        self._warp, self._loss_at = model.warp, make_interp_spline(gaps, losses[firsts], k=1)

    def at(self, warped: Array) -> Array:
        return np.asarray(self._loss_at(self._warp.undo(warped)))

    def half_width(self, centres: Array, deviations: Array | float) -> Array:
        return (self.at(centres + deviations) - self.at(centres - deviations)) / 2
