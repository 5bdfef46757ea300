"""Support the ``cost_aware`` option: predict proposals' costs, and pick cheap start-up points."""

import numpy as np

from sso_tune._model.cost import predict_log_costs
from sso_tune._search.design import room_around
from sso_tune._search.domain import Domain
from sso_tune._search.history import History
from sso_tune._types import Array, Indices

# The cost model is fitted to this many of the newest costs.
N_COSTS = 128
# A jump by this factor in the sorted costs may separate penalties from real evaluations.
PENALTY_GAP = 10
N_STARTUP_CHOICES = 8
# A start-up point is scored by its cost and by its distance from tried points. The distance has
# this small weight, so that it only decides between points of similar cost.
ROOM_WEIGHT = 0.3


def log_costs(history: History, domain: Domain, points: Array) -> Array:
    """Predict the log cost of each point. All predictions are 0 until two costs are known."""
    rows, costs = _telling_costs(history)
    if len(rows) < 2:
        return np.zeros(len(points))
    return predict_log_costs(domain, history.points[rows], np.log(costs), points)


def _telling_costs(history: History) -> tuple[Indices, Array]:
    """Return the rows and costs that the cost model should learn from.

    An objective may return a penalty without evaluating the settings, and the cost of such a trial
    is left out. A result counts as a penalty if it ties for the worst loss, or if it is poor and
    cost far less than the real evaluations.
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
    """Return random start-up points, with those that are cheap and far from tried points first.

    A point that is chosen without regard to cost can cost more than all the other trials together.
    The list is empty until two costs are known.
    """
    if len(_telling_costs(history)[0]) < 2:
        return []
    points = domain.snap(rng.random((N_STARTUP_CHOICES, len(domain.tags))))
    tried = np.vstack([history.points[: len(history)][-N_COSTS:], *pending])
    room = room_around(points, tried)
    scores = ROOM_WEIGHT * np.log(room + 1e-9) - log_costs(history, domain, points)
    return list(points[np.argsort(-scores)])
