"""Estimate how much each parameter mattered, with the kind of model that the search uses."""

import dataclasses
import math

import numpy as np

from sso_tune._analysis.trials import TrialHistory
from sso_tune._model import fitting
from sso_tune._model.kernel import Features, Hyperparameters
from sso_tune._model.surrogate import Predictor
from sso_tune._model.target import Target
from sso_tune._model.threads import one_blas_thread
from sso_tune._ranking import even_sample
from sso_tune._search.targets import loss_target
from sso_tune._types import Array

FEWEST_TRIALS = 10
MOST_TRIALS = 200
# Only this many of the most relevant parameters are measured, since each takes many predictions.
MOST_PARAMETERS = 50
N_REDRAWS = 400
# The fit of the model may take this many steps, since a summary can afford a thorough fit.
N_STEPS = 50
# This floor on the noise keeps the covariance invertible even if the model fits exactly.
LEAST_NOISE = 1e-6
# These priors allow the results to be pure noise. They also hold the offset of the transform (warp)
# of the losses at a fifth of the ceiling at which the losses are clipped. The transform that the
# search uses magnifies the differences among the best results, and those differences say little
# about the entire range.
PRIORS = {"noise": (-4.0, 3.0), "warp_offset": (math.log(0.2), 0.01)}
# The model must explain the results better than pure chance does, by these log odds.
CLEAR_EVIDENCE = 1.0


@dataclasses.dataclass
class Importances:
    # The shares are ordered from the largest to the smallest.
    shares: dict[str, float] = dataclasses.field(default_factory=dict)
    # This is true if the model explains the results no better than chance does.
    is_chance: bool = False


def importances(trials: TrialHistory, index: int) -> Importances:
    """Return each parameter's share of the importance for the objective at ``index``.

    The result's ``shares`` is empty if the trials give too little evidence.
    """
    records = [r for r in trials.searched if r.values or not trials.objective.is_several]
    if len(records) < FEWEST_TRIALS or not trials.distributions:
        return Importances()
    # The sample is spread evenly over the run, because a sample that favours the best trials would
    # show a pattern even in pure noise.
    rows = even_sample(len(records), MOST_TRIALS)
    target = loss_target(trials.objective.history(records), rows, index)
    if not target.values.any():
        return Importances()
    # Without a ceiling, one diverged trial would decide everything.
    ceiling = 2 * np.sort(target.values)[-3] or target.values.max()
    target = dataclasses.replace(target, values=np.minimum(target.values / ceiling, 1))
    try:
        with one_blas_thread(), np.errstate(all="raise", under="ignore"):
            return _by_model(trials, trials.points([records[row] for row in rows]), target)
    except fitting.FAILURES:
        return Importances()


def _by_model(trials: TrialHistory, points: Array, target: Target) -> Importances:
    features = Features(trials.box, points)
    prior = fitting.Prior.of(trials.box, is_warm=False, **PRIORS)
    blurred = target.blurred()
    theta, cost = fitting.find_mode(prior, features, points, blurred, N_STEPS)
    if _cost_of_chance(theta, features, points, blurred) - cost < CLEAR_EVIDENCE:
        return Importances(is_chance=True)
    theta = theta._replace(noise=max(theta.noise, LEAST_NOISE))
    predict, rng = Predictor(features, theta, points, target), np.random.default_rng(0)
    tried = np.resize(points, (N_REDRAWS, points.shape[1]))
    before = predict(tried)
    effects = {}
    for column in np.argsort(-theta.relevances)[:MOST_PARAMETERS].tolist():
        # A parameter's effect is the mean squared change in the model's prediction, when that
        # parameter alone is drawn at random.
        units = trials.box.axes[column].snap((rng.permutation(N_REDRAWS) + 0.5) / N_REDRAWS)
        redrawn = tried.copy()
        redrawn[:, column] = np.where(np.isnan(tried[:, column]), np.nan, units)
        effects[trials.box.names[column]] = float(np.mean((predict(redrawn) - before) ** 2))
    ranked = sorted(effects.items(), key=lambda pair: -pair[1])
    return Importances({name: effect / sum(effects.values()) for name, effect in ranked})


def _cost_of_chance(
    theta: Hyperparameters, features: Features, points: Array, target: Target
) -> float:
    """Return the negative log likelihood of the results as noise that ignores the settings."""
    chance = theta._replace(detail=1e-12, linear=0.0, squares=0.0, products=0.0, noise=1.0)
    return fitting.MarginalLikelihood(features, points, target).cost(chance)[0]
