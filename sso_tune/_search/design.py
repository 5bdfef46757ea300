"""Draw the start-up points, which fill the space or lie near a setting that the user enqueued."""

import numpy as np

from sso_tune._search.domain import Domain, SearchOptions
from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array

# The guided strategy's model takes over after this many trials, unless the user says otherwise.
N_STARTUP_TRIALS = 5
# This is the standard deviation around an enqueued setting, as a share of each range.
NEARBY = 0.2
# One in this many start-up trials ignores the enqueued settings, in case they are poor.
BLIND_EVERY = 3
_STRATA, _OFFSET, _HALVES = 10, 11, 12


def startup_coordinate(options: SearchOptions, number: int, tag: int) -> float:
    """Return one coordinate of one point in a Latin hypercube of ``n_startup_trials`` points.

    A Latin hypercube can be drawn one coordinate at a time, so the points are the same whether the
    space is known in advance or revealed by the first trial. Trial numbers beyond the first
    hypercube start further hypercubes.
    """
    size = max(options.n_startup_trials, 1)
    block, position = divmod(number, size)
    stratum = options.rng(_STRATA, block, tag).permutation(size)[position]
    offset = options.rng(_OFFSET, number, tag).random()
    if options.strategy == "guided":
        # A first generation is often larger than the start-up. So two hypercubes in a row share out
        # the halves of each stratum, and together they form one hypercube of twice the size.
        half = (options.rng(_HALVES, block // 2, tag).integers(2, size=size)[stratum] + block) % 2
        offset = (half + offset) / 2
    return float(stratum + offset) / size


def near(point: Array, domain: Domain, rng: np.random.Generator) -> Array:
    """Draw a random point near ``point``, keeping the values of its unordered parameters.

    The result is an array of one row, which has not yet been snapped to valid parameter values.
    """
    moved = point + NEARBY * rng.standard_normal((1, len(point))) * ~domain.unordered
    return np.where(np.isnan(moved), rng.random(moved.shape), moved)


def room_around(points: Array, tried: Array) -> Array:
    """Return each point's squared distance to the nearest tried point."""
    return squared_distances(np.fmax(points, 0), np.fmax(tried, 0)).min(axis=1)
