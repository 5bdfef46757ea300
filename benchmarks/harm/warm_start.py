"""Earlier searches that could mislead a warm start.

The budget of a run is 40 trials, or 100 if the earlier search is wrong about the new problem.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from sso_tune import Float, Tuner

Params = dict[str, Any]
N_SEEDS = 400
UNIT = Float(0, 1)
BOX = dict.fromkeys("abcd", UNIT)


class Family(NamedTuple):
    old_space: Any
    space: Any
    loss: Callable[[Params], float | None]
    # The old loss is given only if it differs from the new one.
    old_loss: Callable[[Params], float] | None = None
    n_trials: int = 40
    n_old_trials: int = 40


def valley(p: Params) -> float:
    ridge = (p["a"] - 0.2) + 0.5 * (p["b"] - 0.75)
    return 2 * ridge**2 + 0.3 * abs(p["b"] - 0.75) + (p["c"] - 0.85) ** 2 + 0.1 * abs(p["d"] - 0.3)


MODELS = [
    {"model": ["linear"], "C": UNIT},
    {"model": ["forest"], "depth": UNIT, "share": UNIT},
    {"model": ["boost"], "rate": UNIT, "leaves": UNIT},
]


def by_model(p: Params) -> float:
    if p["model"] == "linear":
        return 0.15 + (p["C"] - 0.4) ** 2
    if p["model"] == "forest":
        return 0.1 + (p["depth"] - 0.7) ** 2 + (p["share"] - 0.2) ** 2
    return (p["rate"] - 0.3) ** 2 + (p["leaves"] - 0.8) ** 2


def by_optimizer(p: Params) -> float:
    return valley(p) + {"sgd": 0.15, "adam": 0.1, "lion": 0.0}[p["optimizer"]]


def two_basins(p: Params) -> float:
    """The better of the two basins lies beyond the old range."""
    return min(0.1 + 3 * (p["a"] - 0.2) ** 2, 6 * (p["a"] - 0.8) ** 2) + valley(p | {"a": 0.2})


def unrelated(p: Params) -> float:
    return math.sin(7 * p["a"] + 1) * math.cos(5 * p["b"]) + (p["c"] - 0.3) * (p["d"] - 0.6)


def with_a_new_parameter(p: Params) -> float:
    """The old search held ``new`` at 0, and the best ``a`` moves with ``new``."""
    new = p.get("new", 0)
    return valley(p | {"a": p["a"] - 0.6 * new}) + 0.3 * (new - 0.8) ** 2


def old_best_fails(p: Params) -> float | None:
    """The data has grown, so a large ``c`` now runs out of memory."""
    return None if p["c"] > 0.6 else valley(p | {"c": p["c"] + 0.35})


TUNED_ON = {
    "a new model is best": Family(MODELS[:2], MODELS, by_model),
    "a new choice is best": Family(
        BOX | {"optimizer": ["sgd", "adam"]},
        BOX | {"optimizer": ["sgd", "adam", "lion"]},
        by_optimizer,
    ),
    "a better basin beyond the old range": Family(BOX | {"a": Float(0, 0.5)}, BOX, two_basins),
    "the source is reversed": Family(BOX, BOX, valley, lambda p: -valley(p), n_trials=100),
    "the source is unrelated": Family(BOX, BOX, valley, unrelated, n_trials=100),
    "a new parameter moves the optimum": Family(BOX, BOX | {"new": UNIT}, with_a_new_parameter),
    "the old best now fails": Family(BOX, BOX, old_best_fails, valley, n_trials=100),
    "the old range lies outside the new": Family(BOX | {"a": Float(1, 2)}, BOX, valley),
}


def mirrored_in_one(p: Params) -> float:
    """The meaning of ``c`` is reversed, as when a share to drop has become a share to keep."""
    return valley(p | {"c": 1 - p["c"]})


def on_a_small_sample(p: Params) -> float:
    """On a small sample, the optimum lies a little elsewhere and the scores are rough."""
    return valley(p | {"b": p["b"] - 0.15, "c": p["c"] + 0.2}) + 0.05 * math.sin(1e4 * p["a"])


def favouring(optimizer: str) -> Callable[[Params], float]:
    return lambda p: valley(p) + (0.0 if p["optimizer"] == optimizer else 0.15)


OPTIMIZERS = BOX | {"optimizer": ["sgd", "adam", "lion"]}
# No rule of the library was changed to suit these families.
UNSEEN = {
    "the source has four trials": Family(BOX, BOX, valley, n_old_trials=4),
    "one parameter's meaning is reversed": Family(BOX, BOX, valley, mirrored_in_one, n_trials=100),
    "the source used a small sample": Family(BOX, BOX, valley, on_a_small_sample),
    "another choice is now best": Family(
        OPTIMIZERS, OPTIMIZERS, favouring("sgd"), favouring("adam")
    ),
    "the source's scores nearly all tie": Family(BOX, BOX, valley, lambda p: valley(p) > 0.5),
    "the old range was ten times wider": Family(BOX | {"b": Float(-4, 6)}, BOX, valley),
    "another parameter now matters most": Family(
        BOX, BOX, lambda p: valley(p) + 3 * (p["d"] - 0.8) ** 2, valley
    ),
    "the source shares one parameter": Family(
        {"c": UNIT, "old": UNIT}, BOX, valley, lambda p: (p["c"] - 0.85) ** 2 + p["old"]
    ),
}


def run(family: Family, is_on: bool, seed: int) -> float:
    source = None
    if is_on:
        source = Tuner(family.old_space, seed=1_000_000 + seed)
        source.optimize(family.old_loss or family.loss, family.n_old_trials)
    tuner = Tuner(family.space, seed=seed, warm_start=source)
    tuner.optimize(family.loss, family.n_trials)
    return tuner.best.value
