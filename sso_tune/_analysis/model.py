"""Fit the model of a run's results from which the summary and the plots draw conclusions."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from sso_tune._analysis.trials import TrialHistory
from sso_tune._model import fitting
from sso_tune._model.kernel import Features, Hyperparameters
from sso_tune._model.surrogate import Surrogate
from sso_tune._model.target import Target
from sso_tune._model.threads import one_blas_thread
from sso_tune._ranking import best_and_sample, even_sample
from sso_tune._search.targets import loss_target
from sso_tune._tuning.trial import Record
from sso_tune._types import Array

FEWEST_TRIALS, MOST_TRIALS = 10, 200
# The fit of the model may take this many steps, since a summary can afford a thorough fit.
N_STEPS = 50
# This floor on the noise keeps the covariance invertible even if the model fits exactly.
LEAST_NOISE = 1e-6
# These priors allow the results to be pure noise. They also hold the offset of the transform (warp)
# of the losses at a fifth of the ceiling at which the losses are clipped. The transform that the
# search uses magnifies the differences among the best results, and those differences say little
# about the entire range.
NOISE, WARP_OFFSET = (-4.0, 3.0), (math.log(0.2), 0.01)
# This prior is tighter than that of the search, so that slopes are measured on a stable scale.
MAGNIFYING_OFFSET = (0.0, 0.5)
# The model must explain the results better than pure chance does, by these log odds.
CLEAR_EVIDENCE = 1.0


class Model(NamedTuple):
    """A Gaussian process of one objective, of the kind that the search uses."""

    surrogate: Surrogate
    # These are the points of the trials that it was fitted to.
    points: Array
    relevances: Array
    # This is true if the model explains the results no better than chance does.
    is_chance: bool
    # There is one trial for each of the points.
    records: list[Record]


def fit_model(trials: TrialHistory, index: int) -> Model | None:
    """Model the objective at ``index``. Return ``None`` if there are too few different results."""
    records = [r for r in trials.searched if r.values or not trials.objective.is_several]
    if len(records) < FEWEST_TRIALS or not trials.distributions:
        return None
    # The sample is spread evenly over the run, because a sample that favours the best trials would
    # show a pattern even in pure noise.
    rows = even_sample(len(records), MOST_TRIALS)
    target = loss_target(trials.objective.history(records), rows, index)
    if not target.values.any():
        return None
    # Without a ceiling, one diverged trial would decide everything.
    ceiling = 2 * np.sort(target.values)[-3] or target.values.max()
    target = dataclasses.replace(target, values=np.minimum(target.values / ceiling, 1))
    return _fit(trials, records, target, NOISE, WARP_OFFSET)


def fit_model_of_the_best(trials: TrialHistory, index: int) -> Model | None:
    """Model the objective at ``index`` as the search does, magnifying the best results.

    A run that has converged in a corner shows its slopes there only on that scale.
    """
    records, history = trials.searched, trials.objective.history(trials.searched)
    gaps = loss_target(history, np.arange(len(records)), index).values
    rows = best_and_sample(gaps.argsort(kind="stable"), MOST_TRIALS)
    target = loss_target(history, rows, index)
    return _fit(trials, records, target, fitting.NOISE, MAGNIFYING_OFFSET)


def _fit(
    trials: TrialHistory,
    records: list[Record],
    target: Target,
    noise: tuple[float, float],
    warp_offset: tuple[float, float],
) -> Model | None:
    fitted = [records[row] for row in target.rows]
    points = trials.points(fitted)
    prior = fitting.Prior.of(trials.box, noise=noise, warp_offset=warp_offset)
    try:
        with one_blas_thread(), np.errstate(all="raise", under="ignore"):
            features, blurred = Features(trials.box, points), target.blurred()
            theta, cost = fitting.find_mode(prior, features, points, blurred, N_STEPS)
            is_chance = _cost_of_chance(theta, features, points, blurred) - cost < CLEAR_EVIDENCE
            theta = theta._replace(noise=max(theta.noise, LEAST_NOISE))
            surrogate = Surrogate(features, theta, points, target)
    except fitting.FAILURES:
        return None
    return Model(surrogate, points, theta.relevances, is_chance, fitted)


def _cost_of_chance(
    theta: Hyperparameters, features: Features, points: Array, target: Target
) -> float:
    """Return the negative log likelihood of the results as noise that ignores the settings."""
    chance = theta._replace(detail=1e-12, linear=0.0, squares=0.0, products=0.0, noise=1.0)
    return fitting.MarginalLikelihood(features, points, target).cost(chance)[0]
