"""Points for the first trials: they fill the space, or lie near a setting of the user's."""

import numpy as np

from sso_tune._search.domain import Domain, SearchOptions
from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array

NEARBY = 0.2  # the deviation of a point near an enqueued setting, as a share of each range
BLIND_EVERY = 3  # start-up trials; one of them ignores the enqueued settings, in case they are poor
_STRATA, _OFFSET = 10, 11


def startup_coordinate(options: SearchOptions, number: int, tag: int) -> float:
    """One coordinate of one point of a Latin hypercube of ``n_startup_trials`` points.

    A Latin hypercube can be drawn a coordinate at a time, so it is the same whether the space
    is known in advance or revealed by the first trial. Later numbers start further hypercubes.
    """
    size = max(options.n_startup_trials, 1)
    block, position = divmod(number, size)
    stratum = options.rng(_STRATA, block, tag).permutation(size)[position]
    return float(stratum + options.rng(_OFFSET, number, tag).random()) / size


def near(point: Array, domain: Domain, rng: np.random.Generator) -> Array:
    """Draw one row near a point, with the same unordered choices. It is not yet snapped."""
    moved = point + NEARBY * rng.standard_normal((1, len(point))) * ~domain.unordered
    return np.where(np.isnan(moved), rng.random(moved.shape), moved)


def room_around(points: Array, tried: Array) -> Array:
    """Each point's squared distance to the nearest tried one."""
    return squared_distances(np.fmax(points, 0), np.fmax(tried, 0)).min(axis=1)
