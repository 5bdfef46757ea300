"""Which parameters mattered, according to the model that the search itself uses."""

import dataclasses
import math

import numpy as np

from sso_tune._model import fitting
from sso_tune._model.kernel import Features, Hyperparameters
from sso_tune._model.surrogate import Predictor
from sso_tune._model.target import Target
from sso_tune._model.threads import one_blas_thread
from sso_tune._ranking import even_sample
from sso_tune._search.targets import loss_target
from sso_tune._summary.trials import TrialHistory
from sso_tune._types import Array

FEWEST_TRIALS = 10
MOST_TRIALS = 200
MOST_PARAMETERS = 50  # only the most relevant are redrawn, since each takes many predictions
N_REDRAWS = 400
N_STEPS = 50  # of the fit, which can take its time here
LEAST_NOISE = 1e-6  # so that the covariance stays invertible even if the model fits exactly
# These priors leave room for pure noise, and hold the warp's bend at a fifth of the ceiling. The
# search magnifies the differences among its best results, which say little about the whole range.
PRIORS = {"noise": (-4.0, 3.0), "warp_offset": (math.log(0.2), 0.01)}
CLEAR_EVIDENCE = 1.0  # the log of the odds by which the model must beat plain chance


@dataclasses.dataclass
class Importances:
    shares: dict[str, float] = dataclasses.field(default_factory=dict)  # the largest first
    is_chance: bool = False  # the model explains the results no better than chance does


def importances(trials: TrialHistory, index: int) -> Importances:
    """Find each parameter's share in one objective. There are none without evidence."""
    records = [r for r in trials.searched if r.values or not trials.objective.is_several]
    if len(records) < FEWEST_TRIALS or not trials.distributions:
        return Importances()
    # The sample is spread evenly over the run, since one that favours the best would show a
    # pattern even in pure noise.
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
    features, prior = Features(trials.box, points), fitting.Prior.of(trials.box, **PRIORS)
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
    """The negative log likelihood of the results as independent draws, whatever the settings."""
    chance = theta._replace(detail=1e-12, linear=0.0, squares=0.0, products=0.0, noise=1.0)
    return fitting.MarginalLikelihood(features, points, target).cost(chance)[0]
