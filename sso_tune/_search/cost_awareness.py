"""How a cost-aware search weighs what its proposals are likely to cost."""

import numpy as np

from sso_tune._model.cost import predict_log_costs
from sso_tune._search.design import room_around
from sso_tune._search.domain import Domain
from sso_tune._search.history import History
from sso_tune._types import Array, Indices

N_COSTS = 128  # the newest that the model of cost sees
PENALTY_GAP = 10  # a ratio of costs that no trial lies within
N_STARTUP_CHOICES = 8
ROOM_WEIGHT = 0.3  # small, so that distance decides only where costs are alike


def log_costs(history: History, domain: Domain, points: Array) -> Array:
    """Predict the log cost of each point. All are 0 until two costs are known."""
    rows, costs = _telling_costs(history)
    if len(rows) < 2:
        return np.zeros(len(points))
    return predict_log_costs(domain, history.points[rows], np.log(costs), points)


def _telling_costs(history: History) -> tuple[Indices, Array]:
    """The rows and costs to learn from: not those of penalties, which were never evaluated.

    A poor result is taken for one if it shares the worst loss, or cost far less than all others.
    """
    rows, costs = np.reshape(sorted(history.costs[-N_COSTS:], key=lambda pair: pair[1]), (-1, 2)).T
    rows = rows.astype(int)
    if len(rows) < 2:
        return rows, costs
    losses = history.scalar_losses(rows)
    is_penalty = (losses == losses.max()) & ((losses == losses.max()).sum() > 1)
    for n_cheaper in np.flatnonzero(costs[1:] / PENALTY_GAP > costs[:-1]) + 1:
        more_expensive = np.sort(losses[n_cheaper:])
        is_penalty[:n_cheaper] |= (
            losses[:n_cheaper].min() > more_expensive[(len(more_expensive) - 1) // 2]
        )
    return rows[~is_penalty], costs[~is_penalty]


def cheap_and_far(
    history: History, pending: list[Array], domain: Domain, rng: np.random.Generator
) -> list[Array]:
    """Start-up points, the cheap and lonely first. A blind one can cost more than all the rest."""
    if len(_telling_costs(history)[0]) < 2:
        return []
    points = domain.snap(rng.random((N_STARTUP_CHOICES, len(domain.tags))))
    tried = np.vstack([history.points[: len(history)][-N_COSTS:], *pending])
    room = room_around(points, tried)
    scores = ROOM_WEIGHT * np.log(room + 1e-9) - log_costs(history, domain, points)
    return list(points[np.argsort(-scores)])
