"""Recommend the tried settings that are best on average.

When the results are noisy, these need not be the settings of the best trial.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sso_tune._analysis.noise import estimate
from sso_tune._analysis.reading import read_trials
from sso_tune._analysis.trials import TrialHistory
from sso_tune._model.threads import one_blas_thread
from sso_tune._space.copies import detached
from sso_tune._tuning.trial import Record
from sso_tune._types import Array, Mask, Params


@dataclass(frozen=True, eq=False)
class Recommendation:
    """What `recommend` returns: settings, their expected value, and its standard error."""

    params: Params
    value: float
    error: float


Recommendation.__module__ = "sso_tune"


class RecommendedTrial(NamedTuple):
    """A recommendation, with the extra facts that `summary` reports."""

    # This is one of the trials that had the recommended settings.
    record: Record
    value: float
    error: float
    # The noise is the standard deviation of one good result, or 0 without evidence of noise.
    noise: float = 0.0
    # This is true if a repeated setting gave different results. Without that proof, a
    # deterministic but rugged objective can be mistaken for a noisy one.
    do_repeats_differ: bool = False


def recommend(run: Any) -> Recommendation:
    """Return the tried settings with the best expected value.

    When results are noisy, the best trial is partly a lucky draw, and its value is too good.
    This fits a model to all complete trials, so that repeats and near neighbours count too.
    If the results show no noise, it returns the best trial. So it does for a fitted search whose
    model, folds and scorer are known to repeat.

    In other runs, a deterministic score can look noisy if it jumps between similar settings. To
    tell the two cases apart, evaluate the best settings once more.

    Parameters
    ----------
    run : Tuner, fitted search or Study
        It must have one objective, and a complete trial within any limits.

    Returns
    -------
    Recommendation
        ``params`` are the settings, and ``value`` is the mean that they are expected to score.
        ``error`` is the standard error of that value. Both allow for the settings having been
        chosen among many. The error is 0 if the results are clearly free of noise, and NaN if one
        result is all that is known.

    Examples
    --------
    >>> import numpy as np
    >>> from sso_tune import Float, Tuner, recommend
    >>> rng = np.random.default_rng(0)
    >>> tuner = Tuner({"x": Float(-2, 2)}, seed=0)
    >>> tuner.optimize(lambda p: 1 + p["x"] ** 2 + rng.normal(0, 0.3), n_trials=60)
    >>> pick = recommend(tuner)
    >>> tuner.best.value < 0.7 < pick.value  # no setting averages less than 1
    True
    """
    trials = read_trials(run)
    pick = require_pick(trials, "recommend")
    return Recommendation(detached(trials.own_params(pick.record)), pick.value, pick.error)


recommend.__module__ = "sso_tune"


def require_pick(trials: TrialHistory, caller: str) -> RecommendedTrial:
    if trials.objective.is_several:
        raise ValueError(
            f"{caller} needs one objective, but this run has {len(trials.objective.directions)}, "
            "so no one setting is the best. Choose from its front: tuner.front, "
            "study.best_trials or show --best."
        )
    if (pick := pick_from(trials)) is None:
        within = " within the limits" if any(r.values for r in trials.finished) else ""
        within = " in today's space" if any(r.is_outside for r in trials.finished) else within
        raise ValueError(
            f"There is nothing to {caller} yet: no trial has finished with a value{within}. "
            "Run more trials first."
        )
    return pick


def pick_from(trials: TrialHistory) -> RecommendedTrial | None:
    """Return the trial to recommend, or ``None`` if none is usable or there are several goals."""
    best, loss = trials.best, trials.objective.loss
    if trials.objective.is_several or best is None or best.value is None:
        return None
    records = [
        record
        for record in trials.comparable
        if record.value is not None and math.isfinite(record.value)
        # The untuned baseline has no parameters, and so no position in the space.
        if record.params or not trials.distributions
    ]
    if not any(record is best for record in records):
        return RecommendedTrial(best, best.value, math.nan)
    points = trials.points(records)
    losses = np.array([loss(record.value) for record in records], dtype=float)
    with one_blas_thread():
        found = estimate(trials.box, points, losses, is_seeded=trials.is_seeded)
    row = [record.id for record in records].index(best.id)
    if found.noise:
        candidates = np.flatnonzero(_are_within_limits(records, points))
        winner = candidates[found.losses[candidates].argmin()]
        if row not in candidates or points[winner].tobytes() != points[row].tobytes():
            row = int(winner)
    return RecommendedTrial(
        records[row],
        value=float(loss(found.losses[row])),
        error=float(found.errors[row]),
        noise=found.noise,
        do_repeats_differ=found.do_repeats_differ,
    )


def _are_within_limits(records: list[Record], points: Array) -> Mask:
    """Return a mask of the trials whose settings met the limits every time that they were tried.

    If no settings met the limits every time, the mask selects the individual trials that met them.
    """
    is_feasible = np.array([record.may_be_best for record in records])
    ever_beyond = {point.tobytes() for point in points[~is_feasible]}
    always = np.array([point.tobytes() not in ever_beyond for point in points])
    return always if always.any() else is_feasible
