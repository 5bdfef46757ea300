"""Synthetic objectives whose costs could mislead ``cost_aware``.

A run ends when it has spent the cost of 30 typical trials, or after 200 trials.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sso_tune import Float, Int, Tuner

BUDGET, MAX_TRIALS, N_SEEDS = 10_000, 200, 400
SPACE = {"rounds": Int(4, 2000, log=True), "rate": Float(1e-3, 1, log=True), "mix": Float(0, 1)}
# A family returns the loss and the cost of a trial.
Family = Callable[..., tuple[float | None, float]]


def boosting(rounds: int, rate: float, mix: float) -> float:
    return 0.5 * math.exp(-rounds * rate / 3) + 0.1 * rate**0.5 + 0.1 * (mix - 0.4) ** 2


def quick_penalty(_: object, **params: float) -> tuple[float, float]:
    return (1.0, 0.01) if params["mix"] > 0.7 else (boosting(**params), params["rounds"])


def graded_penalty(_: object, **params: float) -> tuple[float, float]:
    excess = params["mix"] - 0.5
    return (1 + excess, 0.5) if excess > 0 else (boosting(**params), params["rounds"])


def costliest_is_best(_: object, rounds: int, rate: float, mix: float) -> tuple[float, float]:
    return 0.3 / rounds**0.3 + 0.002 * (math.log(rate) + 3) ** 2 + 0.1 * (mix - 0.8) ** 2, rounds


def cost_is_noise(rng: np.random.Generator, **params: float) -> tuple[float, float]:
    return boosting(**params), 200 * rng.lognormal(0, 1)


TUNED_ON: dict[str, Family] = {
    "a penalty at once": quick_penalty,
    "a penalty that grows with the violation": graded_penalty,
    "the most expensive settings are best": costliest_is_best,
    "the cost is noise": cost_is_noise,
}


def quick_failure(_: object, **params: float) -> tuple[float | None, float]:
    """Fail at once in the expensive corner of the space, as if out of memory."""
    is_too_large = params["rounds"] * params["mix"] > 500
    return (None, 1) if is_too_large else (boosting(**params), params["rounds"])


def stops_when_diverged(rng: np.random.Generator, **params: float) -> tuple[float, float]:
    if params["rate"] > 0.05:
        return rng.lognormal(1, 1), min(params["rounds"], 5)
    return boosting(**params), params["rounds"]


def occasional_stall(rng: np.random.Generator, **params: float) -> tuple[float, float]:
    stall = 1000 if rng.random() < 0.1 else 0
    return boosting(**params), 50 + 0.5 * params["rounds"] + stall


def cheap_is_noisy(rng: np.random.Generator, **params: float) -> tuple[float, float]:
    noise = abs(rng.normal(0, 0.1)) / math.sqrt(params["rounds"])
    return boosting(**params) + noise, 20 + params["rounds"]


# No rule of the library was changed to suit these families.
UNSEEN: dict[str, Family] = {
    "expensive settings fail at once": quick_failure,
    "a diverged training ends early": stops_when_diverged,
    "a trial now and then stalls": occasional_stall,
    "cheap trials are noisy": cheap_is_noisy,
}


def run(family: Family, is_on: bool, seed: int) -> float:
    """Return the best loss among the trials that ended within the budget."""
    tuner, rng = Tuner(SPACE, seed=seed, cost_aware=is_on), np.random.default_rng(seed)
    spent = 0.0
    for _ in range(MAX_TRIALS):
        [candidate] = tuner.ask(1)
        loss, cost = family(rng, **candidate.params)
        if (spent := spent + cost) > BUDGET:
            break
        tuner.tell(candidate, loss, cost=cost)
    return tuner.best.value
