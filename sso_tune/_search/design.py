"""Space-filling points for the first trials."""

import numpy as np

from sso_tune._search.domain import SearchOptions
from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array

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


def room_around(points: Array, tried: Array) -> Array:
    """Each point's squared distance to the nearest tried one."""
    return squared_distances(np.fmax(points, 0), np.fmax(tried, 0)).min(axis=1)
