"""How a cost-aware search weighs what its proposals are likely to cost."""

from __future__ import annotations

import numpy as np

from sso_tune._model.cost import predict_log_costs
from sso_tune._search.design import room_around
from sso_tune._search.domain import Domain
from sso_tune._search.history import History
from sso_tune._types import Array

N_COSTS = 128  # the newest that the model of cost sees
N_STARTUP_CHOICES = 8
ROOM_WEIGHT = 0.3  # small, so that distance decides only where costs are alike


def log_costs(history: History, domain: Domain, points: Array) -> Array:
    """All 0 until two costs are known."""
    if len(history.costs) < 2:
        return np.zeros(len(points))
    rows, costs = zip(*history.costs[-N_COSTS:], strict=True)
    return predict_log_costs(domain, history.points[list(rows)], np.log(costs), points)


def cheap_and_far(
    history: History, pending: list[Array], domain: Domain, rng: np.random.Generator
) -> list[Array]:
    """Start-up points, the cheap and lonely first. A blind one can cost more than all the rest."""
    if len(history.costs) < 2:
        return []
    points = domain.snap(rng.random((N_STARTUP_CHOICES, len(domain.tags))))
    tried = np.vstack([history.points[: len(history)][-N_COSTS:], *pending])
    room = room_around(points, tried)
    merit = ROOM_WEIGHT * np.log(room + 1e-9) - log_costs(history, domain, points)
    return list(points[np.argsort(-merit)])
