"""Runs whose trials do not depend on what the search would propose."""

import numpy as np

from sso_tune import Tuner, summary


def scattered(space, result, n_trials, seed, **options):
    """Return a tuner that has observed ``result(params, rng)`` at uniformly drawn settings."""
    rng, tuner = np.random.default_rng(seed), Tuner(space, **options)
    for _ in range(n_trials):
        params = {name: rng.uniform(axis.low, axis.high) for name, axis in space.items()}
        tuner.observe(params, result(params, rng))
    return tuner


def text_of(run):
    return " ".join(str(summary(run)).split())
