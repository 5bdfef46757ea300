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
    """Return the number of females (Eq. 1).

    The other spiders are males (Eq. 2). A colony of two or more spiders always has both sexes.
    """
    return math.floor((0.9 - rand * 0.25) * size)


def weights(losses: Array) -> Array:
    """Return the spiders' weights for minimisation (Eqs. 3 and 4).

    A failure (+inf) weighs 0. If the other losses are all equal, they all weigh 1.
    """
    finite = np.isfinite(losses)
    result = (losses < np.inf).astype(float)
    if finite.any():
        # The losses are halved, because the difference of two huge losses could overflow.
        halves = losses[finite] / 2
        best, worst = halves.min(), halves.max()
        if worst > best:
            result[finite] = (worst - halves) / (worst - best)
    return result


def rank_weights(losses: Array) -> Array:
    """Return the weights of Eq. 3 from ranks, so that one huge loss cannot flatten the others."""
    return 1 - np.sort(losses).searchsorted(losses) / max(len(losses) - 1, 1)


def squared_distances(first: Array, second: Array) -> Array:
    """Return the d² of Eq. 5, from every row of ``first`` to every row of ``second``."""
    # Move the origin to one of the points. Otherwise the distances within a tiny colony would be
    # lost to floating-point cancellation.
    first, second = first - second[0], second - second[0]
    squared = first @ (-2 * second.T)
    squared += np.einsum("ij,ij->i", first, first)[:, None]
    squared += np.einsum("ij,ij->i", second, second)
    return np.maximum(squared, 0, out=squared)


def vibration(weight: Array, squared: Array) -> Array:
    """Return the vibration of Eq. 5. Eqs. 6, 7a and 7b apply it to particular senders."""
    return weight * np.exp(-squared)


def nearest_heavier(weight: Array, squared: Array) -> Indices:
    """Return the index of each spider's nearest heavier spider, the sender in Eq. 6.

    A spider with no heavier spider gets its own index, and so feels no pull.
    """
    nearest = np.where(weight > weight[:, None], squared, np.inf).argmin(axis=1)
    return np.where(weight[nearest] > weight, nearest, np.arange(len(weight)))


def scatter(low: Array, high: Array, rand: Array) -> Array:
    """Return uniform random positions between the bounds ``low`` and ``high`` (Eq. 8)."""
    return low + rand * (high - low)


def random_term(delta: Array, rand: Array) -> Array:
    """Return the random step that is the last term of Eqs. 9 and 10a.

    ``delta`` holds one random number for each spider, and ``rand`` holds one for each coordinate of
    each spider.
    """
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
    """Return the females' new positions (Eq. 9).

    Leading axes on the random numbers give several alternative moves at once.
    """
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
    """Return the paper's set D, as a mask of the males that are heavier than the median male.

    No male is dominant if there is only one, or if all males weigh the same.
    """
    return male_weight > np.sort(male_weight)[(len(male_weight) - 1) // 2]


def weighted_mean(positions: Array, weight: Array) -> Array:
    """Return the weighted mean position, towards which the lighter males move in Eq. 10a.

    If all weights are 0, return the plain mean.
    """
    total = weight.sum()
    return weight @ positions / total if total else positions.mean(axis=0)


def move_males(
    positions: Array, weight: Array, squared: Array, *, alpha: Array, noise: Array
) -> Array:
    """Return the males' new positions (Eq. 10a).

    Leading axes on the random numbers give several alternative moves at once.
    """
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
    """Return every spider's new position (Steps 4 and 5), computed from the old positions.

    ``rand`` stacks each spider's α, β and r_m.
    """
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
    """Return the distance within which a dominant male mates (Eq. 10b)."""
    return float(np.sum((high - low) / (2 * len(low))))


def mating_groups(weight: Array, squared: Array, n_females: int, radius: float) -> Mask:
    """Return the paper's sets T, as one mask row for each dominant male that has a mate.

    A row marks the male and the females within ``radius`` of him.
    """
    fathers = n_females + dominant_males(weight[n_females:]).nonzero()[0]
    groups = np.sqrt(squared[fathers]) <= radius
    groups[:, n_females:] = False
    mated = groups.any(axis=1)
    groups[np.arange(len(fathers)), fathers] = True
    return groups[mated]


def influence(weight: Array, members: Mask) -> Array:
    """Return each member's probability of passing on a coordinate (Eq. 11), for each group.

    Each row of ``members`` is a group. If all its members weigh 0, they get equal probabilities.
    """
    shares = members * weight
    shares += members * (shares.sum(axis=-1, keepdims=True) == 0)
    return shares / shares.sum(axis=-1, keepdims=True)


def mate(positions: Array, probabilities: Array, rand: Array) -> Array:
    """Return one brood (offspring) for each row of ``probabilities``.

    Each coordinate of a brood is copied from one parent, which is chosen by the roulette method of
    section 3.1.5.
    """
    size, n_dims = positions.shape
    wheels = probabilities.cumsum(axis=1)
    # The roulette wheels are laid end to end, so that one ``searchsorted`` call spins them all.
    offsets = np.arange(len(wheels))[:, None]
    stops = (wheels / wheels[:, -1:] + offsets).ravel().searchsorted(rand + offsets, side="right")
    return positions[np.minimum(stops - offsets * size, size - 1), np.arange(n_dims)]
