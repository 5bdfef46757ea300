"""Generate the guided colony's proposals, from which the model picks a trial."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sso_tune._search.domain import Domain
from sso_tune._swarm import operators
from sso_tune._types import Array, Mask

# Step sizes are log-uniform between these multiples of the colony's spread.
STEP_SCALES = (0.12, 3.0)
# When a move is to change an unordered coordinate, the coordinate gets a new random value with this
# probability.
REDRAW_CHANCE = 0.4


class ProposalCounts(NamedTuple):
    """The size of a colony, and how many proposals of each kind it makes."""

    n_spiders: int
    n_moves: int
    n_broods: int
    n_leaps: int = 0


OF_RESULTS = ProposalCounts(n_spiders=12, n_moves=120, n_broods=30, n_leaps=30)
# The most promising proposals form a second colony, which only the model evaluates.
ON_THE_MODEL = ProposalCounts(n_spiders=6, n_moves=48, n_broods=12)


def gather(ranked: Array, losses: Array, size: int, rng: Generator) -> tuple[Array, Array]:
    """Form a colony of the first ``size`` distinct points, and return it with its losses."""
    firsts: dict[bytes, int] = {}
    for place, point in enumerate(ranked):
        firsts.setdefault(point.tobytes(), place)
        if len(firsts) == size:
            break
    places = list(firsts.values()) if len(firsts) > 1 else [0, len(ranked) - 1]
    colony = ranked[places]
    # A spider lacks the coordinates of other branches of a conditional space. It borrows them from
    # the best points that have them.
    for column in np.flatnonzero(np.isnan(colony).any(axis=0)):
        gaps = np.isnan(colony[:, column])
        donors = ranked[~np.isnan(ranked[:, column]), column][: gaps.sum()]
        colony[gaps, column] = np.concatenate([donors, rng.random(gaps.sum() - len(donors))])
    return colony, losses[places]


def propose(
    colony: Array, losses: Array, plan: ProposalCounts, domain: Domain, rng: Generator
) -> Array:
    """Return the points that a colony proposes. ``colony`` must have its best spider first.

    There are three kinds: the spiders' moves, broods (offspring that mix the spiders' coordinates)
    and leaps (the best spider with a few coordinates redrawn). ``plan`` says how many of each to
    make.
    """
    n_dims, best = colony.shape[1], colony[0]
    spread = colony.std(axis=0) + 1e-12
    # Pull the spreads towards their mean, so that no coordinate freezes long before the rest.
    spread = np.sqrt(spread * spread.mean())
    # Shuffle the spiders, because females come first and would otherwise always be the heavier sex.
    sexes = rng.permutation(len(colony))
    points = [socialise(colony[sexes], losses[sexes], spread, plan, domain, rng)]
    if plan.n_leaps:
        # A leap redraws one or two coordinates of the best spider, to escape a local optimum.
        leaps = _some_coordinates(np.full(plan.n_leaps, 1 / n_dims), n_dims, rng)
        points.append(np.where(leaps, rng.random(leaps.shape), best))
    return domain.snap(np.concatenate(points))


def socialise(
    colony: Array,
    losses: Array,
    spread: Array,
    plan: ProposalCounts,
    domain: Domain,
    rng: Generator,
) -> Array:
    """Return several moves per spider (Eqs. 9 and 10a), followed by broods (Eq. 11).

    A brood is an offspring that copies each coordinate from one parent. Here any spider of the
    colony may be a parent.
    """
    size, n_dims = colony.shape
    shape = (math.ceil(plan.n_moves / size), size)
    weight = operators.rank_weights(losses)
    squared = operators.squared_distances(colony, colony)
    squared /= squared.sum() / size**2 or 1.0
    noise, redrawn = random_steps(shape, spread, domain, rng)
    n_females = operators.count_females(size, rng.random())
    rand = rng.random((3, *shape))
    moves = operators.move_colony(colony, weight, squared, n_females, rand=rand, noise=noise)
    if domain.unordered.any():
        # A choice is never interpolated: it is kept, inherited or drawn again.
        lot = rng.random(moves.shape)
        near, best = colony[operators.nearest_heavier(weight, squared)], colony[weight.argmax()]
        inherited = np.where(lot < 0.25, near, np.where(lot < 0.5, best, colony))
        moves = np.where(domain.unordered, inherited, moves)
        moves = np.where(redrawn, rng.random(moves.shape), moves)
    if not plan.n_broods:
        return moves.reshape(-1, n_dims)
    chances = operators.influence(weight, np.ones((plan.n_broods, size), bool))
    broods = operators.mate(colony, chances, rng.random((plan.n_broods, n_dims)))
    return np.vstack([moves.reshape(-1, n_dims), broods])


def random_steps(
    shape: tuple[int, ...], spread: Array, domain: Domain, rng: Generator
) -> tuple[Array, Mask]:
    """Return the random part of each move, as an array of steps and a mask.

    The steps change a random subset of the ordered coordinates. The mask marks the unordered
    coordinates that should get a new random value.
    """
    count, n_dims = math.prod(shape), len(spread)
    smallest, largest = STEP_SCALES
    scale = smallest * (largest / smallest) ** rng.random((count, 1))
    # A discrete coordinate's deviation is at least half the distance between two of its values.
    deviation = np.sqrt((scale * spread) ** 2 + (0.5 / domain.levels) ** 2)
    touched = _some_coordinates(rng.random(count), n_dims, rng)
    steps = rng.standard_normal((count, n_dims)) * deviation * (touched & ~domain.unordered)
    redrawn = touched & domain.unordered & (rng.random((count, n_dims)) < REDRAW_CHANCE)
    return steps.reshape(*shape, n_dims), redrawn.reshape(*shape, n_dims)


def _some_coordinates(shares: Array, n_dims: int, rng: Generator) -> Mask:
    """Return a mask that selects random coordinates, with one row for each entry of ``shares``.

    The entry is the probability of selecting each coordinate. Every row selects at least one.
    """
    lots = rng.random((len(shares), n_dims))
    return lots <= np.maximum(shares, lots.min(axis=1))[:, None]
