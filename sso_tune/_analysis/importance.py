"""Estimate how much each parameter mattered."""

import numpy as np

from sso_tune._analysis.model import Model
from sso_tune._space.box import Box

# Only this many of the most relevant parameters are measured, since each takes many predictions.
MOST_PARAMETERS = 50
N_REDRAWS = 400


def importances(model: Model, box: Box) -> dict[str, float]:
    """Return each parameter's share of the importance, from the largest to the smallest."""
    rng, tried = np.random.default_rng(0), np.resize(model.points, (N_REDRAWS, len(box.names)))
    before = model.surrogate.predict(tried)[0]
    effects = {}
    for column in np.argsort(-model.relevances)[:MOST_PARAMETERS].tolist():
        # A parameter's effect is the mean squared change in the model's prediction, when that
        # parameter alone is drawn at random.
        units = box.axes[column].snap((rng.permutation(N_REDRAWS) + 0.5) / N_REDRAWS)
        redrawn = tried.copy()
        redrawn[:, column] = np.where(np.isnan(tried[:, column]), np.nan, units)
        after = model.surrogate.predict(redrawn)[0]
        effects[box.names[column]] = float(np.mean((after - before) ** 2))
    ranked = sorted(effects.items(), key=lambda pair: -pair[1])
    return {name: effect / sum(effects.values()) for name, effect in ranked}
