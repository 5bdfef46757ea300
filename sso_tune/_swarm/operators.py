"""The equations of Cuevas et al. (2013) as pure functions.

Random numbers are arguments. A colony is an ``(N, n)`` array with the females first, and
``squared`` is its ``(N, N)`` matrix of squared distances. The paper numbers two equations 7 and
two 10; here they are 7a, 7b, 10a and 10b in order of appearance.
"""

import math

import numpy as np

from sso_tune._types import Array, Indices, Mask

ATTRACTION_PROBABILITY = 0.7  # PF, section 4.1


def count_females(size: int, rand: float) -> int:
    """Eq. 1. The rest are males (Eq. 2); from two spiders up, neither sex is empty."""
    return math.floor((0.9 - rand * 0.25) * size)


def weights(losses: Array) -> Array:
    """Eqs. 3 and 4 for a minimum. A failure (+inf) weighs 0, and equal losses all weigh 1."""
    finite = np.isfinite(losses)
    result = (losses < np.inf).astype(float)
    if finite.any():
        halves = losses[finite] / 2  # the range of two huge losses would overflow
        best, worst = halves.min(), halves.max()
        if worst > best:
            result[finite] = (worst - halves) / (worst - best)
    return result


def rank_weights(losses: Array) -> Array:
    """Eq. 3 applied to ranks, so that one huge loss cannot flatten the other weights."""
    return 1 - np.sort(losses).searchsorted(losses) / max(len(losses) - 1, 1)


def squared_distances(first: Array, second: Array) -> Array:
    """The d² of Eq. 5, from every row of ``first`` to every row of ``second``."""
    # Measuring from a member keeps a colony that has shrunk to a speck from cancelling to zero.
    first, second = first - second[0], second - second[0]
    squared = first @ (-2 * second.T)
    squared += np.einsum("ij,ij->i", first, first)[:, None]
    squared += np.einsum("ij,ij->i", second, second)
    return np.maximum(squared, 0, out=squared)


def vibration(weight: Array, squared: Array) -> Array:
    """Eq. 5. Eqs. 6, 7a and 7b are this for one particular sender."""
    return weight * np.exp(-squared)


def nearest_heavier(weight: Array, squared: Array) -> Indices:
    """The sender of Eq. 6. A spider with nobody heavier gets itself, and so feels no pull."""
    nearest = np.where(weight > weight[:, None], squared, np.inf).argmin(axis=1)
    return np.where(weight[nearest] > weight, nearest, np.arange(len(weight)))


def scatter(low: Array, high: Array, rand: Array) -> Array:
    """Eq. 8."""
    return low + rand * (high - low)


def random_term(delta: Array, rand: Array) -> Array:
    """The last term of Eqs. 9 and 10a: one δ per spider, one ``rand`` per coordinate."""
    return delta[..., None] * (rand - 0.5)


def move_females(
    positions: Array,
    weight: Array,
    squared: Array,
    *,
    alpha: Array,
    beta: Array,
    attracted: Mask,
    noise: Array,
) -> Array:
    """Eq. 9. Leading axes on the random numbers give several alternative moves at once."""
    count = alpha.shape[-1]
    females = positions[:count]
    near, best = nearest_heavier(weight, squared)[:count], weight.argmax()
    sign = np.where(attracted, 1.0, -1.0)
    to_near = sign * alpha * vibration(weight[near], squared[np.arange(count), near])
    to_best = sign * beta * vibration(weight[best], squared[:count, best])
    return (
        females
        + to_near[..., None] * (positions[near] - females)
        + to_best[..., None] * (positions[best] - females)
        + noise
    )


def dominant_males(male_weight: Array) -> Mask:
    """The set D: males heavier than the median male. A lone male, or equal ones, give none."""
    return male_weight > np.sort(male_weight)[(len(male_weight) - 1) // 2]


def weighted_mean(positions: Array, weight: Array) -> Array:
    """Where the lighter males gather in Eq. 10a; the plain mean if nobody weighs anything."""
    total = weight.sum()
    return weight @ positions / total if total else positions.mean(axis=0)


def move_males(
    positions: Array, weight: Array, squared: Array, *, alpha: Array, noise: Array
) -> Array:
    """Eq. 10a. Leading axes on the random numbers give several alternative moves at once."""
    first = len(positions) - alpha.shape[-1]
    males, male_weight, to_females = positions[first:], weight[first:], squared[first:, :first]
    near = to_females.argmin(axis=1)
    courting = vibration(weight[near], to_females.min(axis=1))[:, None] * (positions[near] - males)
    gathering = weighted_mean(males, male_weight) - males
    dominant = dominant_males(male_weight)[:, None]
    return males + alpha[..., None] * np.where(dominant, courting, gathering) + dominant * noise


def move_colony(
    positions: Array,
    weight: Array,
    squared: Array,
    n_females: int,
    *,
    rand: Array,
    noise: Array,
    attraction_probability: float = ATTRACTION_PROBABILITY,
) -> Array:
    """Steps 4 and 5, all from the old positions. ``rand`` stacks each spider's α, β and r_m."""
    alpha, beta, mood = rand
    females = move_females(
        positions,
        weight,
        squared,
        alpha=alpha[..., :n_females],
        beta=beta[..., :n_females],
        attracted=mood[..., :n_females] < attraction_probability,
        noise=noise[..., :n_females, :],
    )
    males = move_males(
        positions, weight, squared, alpha=alpha[..., n_females:], noise=noise[..., n_females:, :]
    )
    return np.concatenate([females, males], axis=-2)


def mating_radius(low: Array, high: Array) -> float:
    """Eq. 10b."""
    return float(np.sum((high - low) / (2 * len(low))))


def mating_groups(weight: Array, squared: Array, n_females: int, radius: float) -> Mask:
    """The sets T, a row each: a dominant male and the females in range, if there are any."""
    fathers = n_females + dominant_males(weight[n_females:]).nonzero()[0]
    groups = np.sqrt(squared[fathers]) <= radius
    groups[:, n_females:] = False
    mated = groups.any(axis=1)
    groups[np.arange(len(fathers)), fathers] = True
    return groups[mated]


def influence(weight: Array, members: Mask) -> Array:
    """Eq. 11 for each row of ``members``. Members that all weigh nothing share equally."""
    shares = members * weight
    shares += members * (shares.sum(axis=-1, keepdims=True) == 0)
    return shares / shares.sum(axis=-1, keepdims=True)


def mate(positions: Array, probabilities: Array, rand: Array) -> Array:
    """The roulette of section 3.1.5: each coordinate of each brood comes from one parent."""
    size, n_dims = positions.shape
    wheels = probabilities.cumsum(axis=1)
    # Laying the wheels end to end spins them all in one search.
    offsets = np.arange(len(wheels))[:, None]
    stops = (wheels / wheels[:, -1:] + offsets).ravel().searchsorted(rand + offsets, side="right")
    return positions[np.minimum(stops - offsets * size, size - 1), np.arange(n_dims)]
