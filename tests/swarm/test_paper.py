"""The vectorised colony against Steps 1 to 7 read as plain loops, on the same random numbers."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sso_tune import Colony

LOW, HIGH, N_DIMS = -2.0, 3.0, 4


def loss(x):
    return float(np.sum((x - 1) ** 2) + np.sum(np.sin(3 * x)))


def weigh(spiders):
    losses = [loss(spider) for spider in spiders]
    return [(max(losses) - value) / (max(losses) - min(losses)) for value in losses]


def dominant(w, n_females):
    by_weight = sorted(w[n_females:], reverse=True)
    return [i for i in range(n_females, len(w)) if w[i] > by_weight[len(by_weight) // 2]]


def move(s, n_females, unit, rng):
    size, w = len(s), weigh(s)
    alpha, beta, r_m, delta = rng.random((4, size))
    rand = rng.random((size, N_DIMS))

    def pull(i, j):
        return w[j] * math.exp(-((math.dist(s[i], s[j]) / unit) ** 2)) * (s[j] - s[i])

    def nearest(i, others):
        return min(others, key=lambda j: math.dist(s[i], s[j]), default=i)

    moved, males = [], range(n_females, size)
    for i in range(n_females):  # Step 4
        c, b = nearest(i, [j for j in range(size) if w[j] > w[i]]), w.index(max(w))
        social = alpha[i] * pull(i, c) + beta[i] * pull(i, b)
        moved.append(s[i] + (social if r_m[i] < 0.7 else -social) + delta[i] * (rand[i] - 0.5))
    for i in males:  # Step 5
        if i in dominant(w, n_females):
            f = nearest(i, range(n_females))
            moved.append(s[i] + alpha[i] * pull(i, f) + delta[i] * (rand[i] - 0.5))
        else:
            mean = sum(s[h] * w[h] for h in males) / sum(w[h] for h in males)
            moved.append(s[i] + alpha[i] * (mean - s[i]))
    return [np.clip(spider, LOW, HIGH) for spider in moved]


def breed(s, n_females, rng):
    w, broods = weigh(s), []
    for g in dominant(w, n_females):  # Step 6
        group = [f for f in range(n_females) if math.dist(s[g], s[f]) <= (HIGH - LOW) / 2]
        if group:
            group.append(g)
            brood = []
            for j in range(N_DIMS):
                spin = rng.random() * sum(w[i] for i in group)
                for parent in group:
                    spin -= w[parent]
                    if spin < 0:
                        break
                brood.append(s[parent][j])
            broods.append(np.array(brood))
    return broods


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("scaled", [True, False])
def test_the_colony_retraces_the_plain_loops(seed, scaled):
    size, rng = 25, np.random.default_rng(seed)
    colony = Colony(
        [(LOW, HIGH)] * N_DIMS,
        population_size=size,
        strategy="paper",
        seed=seed,
        scale_distances=scaled,
    )

    def check(expected):
        asked = colony.ask()
        assert_allclose(asked, expected, atol=1e-9)
        colony.tell([loss(point) for point in asked])

    n_females = math.floor((0.9 - rng.random() * 0.25) * size)
    spiders = [LOW + rng.random(N_DIMS) * (HIGH - LOW) for _ in range(size)]
    check(spiders)
    n_broods = 0
    for generation in range(2, 10):
        spiders = move(spiders, n_females, HIGH - LOW if scaled else 1, rng)
        check(spiders)
        if broods := breed(spiders, n_females, rng):
            check(broods)
        for brood in broods:
            worst = max(range(size), key=lambda i: loss(spiders[i]))
            if loss(brood) < loss(spiders[worst]):
                spiders[worst] = brood
        n_broods += len(broods)
        assert colony.generation == generation
    assert n_broods > 0
