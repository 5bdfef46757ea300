"""What settings cost: a ridge regression of the log cost on the coordinates and their squares."""

import numpy as np

from sso_tune._model.kernel import Coordinates, Features
from sso_tune._types import Array

LINEAR_PENALTY, SQUARES_PENALTY = 0.3, 3.0  # per coordinate, on standardised features
ENOUGH_TO_JUDGE = 8  # costs


def predict_log_costs(
    domain: Coordinates, points: Array, log_costs: Array, proposals: Array, headroom: float = 0
) -> Array:
    """Predict log costs, within those seen plus ``headroom``, so that no corner looks free."""
    _, linear, squares = Features(domain, points)(np.vstack([points, proposals]))
    design = np.hstack([linear / LINEAR_PENALTY**0.5, squares / SQUARES_PENALTY**0.5])
    design = (design - design[: len(points)].mean(axis=0)) * len(domain.unordered) ** 0.5
    known, wanted = design[: len(points)], design[len(points) :]
    mean = log_costs.mean()
    # The dual form, since there may be thousands of coordinates but never of points.
    inverse = np.linalg.inv(known @ known.T + np.eye(len(known)))
    pull, n = inverse @ (log_costs - mean), len(known)
    misses = pull / (inverse.diagonal() - 1 / n)  # of each cost, predicted from the others
    if n >= ENOUGH_TO_JUDGE and misses @ misses >= n * log_costs.var() * (n / (n - 1)) ** 2:
        return np.full(len(proposals), mean)  # the settings predict no better than the mean
    return np.clip(mean + wanted @ (known.T @ pull), log_costs.min(), log_costs.max() + headroom)
