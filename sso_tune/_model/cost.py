"""Predict a trial's cost by ridge regression of log cost on the coordinates and their squares."""

import numpy as np

from sso_tune._model.kernel import ChoiceOneHotEncoder, Coordinates, Features
from sso_tune._types import Array

# The ridge penalties apply to each coordinate's standardised features.
LINEAR_PENALTY, SQUARES_PENALTY = 0.3, 3.0
# Once this many costs are known, the regression is used only if its leave-one-out error is lower
# than that of predicting the mean.
ENOUGH_TO_JUDGE = 8


def predict_log_costs(
    domain: Coordinates, points: Array, log_costs: Array, proposals: Array, headroom: float = 0
) -> Array:
    """Predict the log cost of each proposal from the log costs at ``points``.

    Predictions are clipped to the observed range, so that no corner of the space looks free.
    ``headroom`` raises the upper end of that range.
    """
    _, linear, squares, codes = Features(domain, points)(np.vstack([points, proposals]))
    hot = ChoiceOneHotEncoder(codes[: len(points)])(codes) * (2 / len(domain.unordered)) ** 0.5
    linear = np.hstack([linear, hot])
    design = np.hstack([linear / LINEAR_PENALTY**0.5, squares / SQUARES_PENALTY**0.5])
    design = (design - design[: len(points)].mean(axis=0)) * len(domain.unordered) ** 0.5
    known, wanted = design[: len(points)], design[len(points) :]
    mean = log_costs.mean()
    # The regression is solved in its dual form, because there may be thousands of coordinates but
    # there are never that many points.
    inverse = np.linalg.inv(known @ known.T + np.eye(len(known)))
    pull, n = inverse @ (log_costs - mean), len(known)
    # These are the leave-one-out residuals.
    misses = pull / (inverse.diagonal() - 1 / n)
    if n >= ENOUGH_TO_JUDGE and misses @ misses >= n * log_costs.var() * (n / (n - 1)) ** 2:
        # The settings predict the cost no better than the mean does.
        return np.full(len(proposals), mean)
    return np.clip(mean + wanted @ (known.T @ pull), log_costs.min(), log_costs.max() + headroom)
