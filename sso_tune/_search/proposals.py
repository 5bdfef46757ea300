"""The many moves that a guided colony considers before the model picks one."""

import math

import numpy as np
from numpy.random import Generator

from sso_tune._search.domain import Domain
from sso_tune._swarm import operators
from sso_tune._types import Array, Mask

N_MOVES, N_BROODS, N_LEAPS, N_UNIFORM = 132, 24, 16, 10
STEP_SCALES = (0.12, 3.0)  # in spreads of the colony, log-uniform
REDRAW_CHANCE = 0.4  # for an unordered coordinate that a move touches


def propose(colony: Array, losses: Array, domain: Domain, rng: Generator) -> Array:
    """Propose moves, broods, leaps and random points. ``colony`` has its best spider first."""
    n_dims, best = colony.shape[1], colony[0]
    spread = colony.std(axis=0) + 1e-12
    spread = np.sqrt(spread * spread.mean())  # so that no coordinate freezes long before the rest
    sexes = rng.permutation(len(colony))  # so that neither sex is always the heavier
    social = socialise(colony[sexes], losses[sexes], spread, domain, rng)

    # One or two coordinates anywhere: a way out when the colony has settled in the wrong place.
    leaps = _some_coordinates(np.full(N_LEAPS, 0.5 / n_dims), n_dims, rng)
    far = np.where(leaps, rng.random(leaps.shape), best)
    return domain.snap(np.vstack([social, far, rng.random((N_UNIFORM, n_dims))]))


def socialise(colony: Array, losses: Array, spread: Array, domain: Domain, rng: Generator) -> Array:
    """Several moves for each spider (Eqs. 9 and 10a), and broods of the whole colony (Eq. 11)."""
    size, n_dims = colony.shape
    shape = (math.ceil(N_MOVES / size), size)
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
    chances = operators.influence(weight, np.ones((N_BROODS, size), bool))
    broods = operators.mate(colony, chances, rng.random((N_BROODS, n_dims)))
    return np.vstack([moves.reshape(-1, n_dims), broods])


def random_steps(
    shape: tuple[int, ...], spread: Array, domain: Domain, rng: Generator
) -> tuple[Array, Mask]:
    """Steps in a random share of the ordered coordinates, and the unordered ones to redraw."""
    count, n_dims = math.prod(shape), len(spread)
    smallest, largest = STEP_SCALES
    scale = smallest * (largest / smallest) ** rng.random((count, 1))
    deviation = np.sqrt((scale * spread) ** 2 + (0.5 / domain.levels) ** 2)  # at least half a step
    touched = _some_coordinates(rng.random(count), n_dims, rng)
    steps = rng.standard_normal((count, n_dims)) * deviation * (touched & ~domain.unordered)
    redrawn = touched & domain.unordered & (rng.random((count, n_dims)) < REDRAW_CHANCE)
    return steps.reshape(*shape, n_dims), redrawn.reshape(*shape, n_dims)


def _some_coordinates(shares: Array, n_dims: int, rng: Generator) -> Mask:
    """Choose about that share of the coordinates in each row, and at least one."""
    lots = rng.random((len(shares), n_dims))
    return lots <= np.maximum(shares, lots.min(axis=1))[:, None]
