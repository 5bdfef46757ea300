"""Problems in which one setting must do well on average, over many instances."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.shared import yahpo_tasks
from benchmarks.shared.tasks import Params
from sso_tune import Float

# Each kind has a noise and a number of parameters. Counted steps have no noise.
_GENERATED = {"times": (0.1, 6), "steps": (0.0, 6), "wide_times": (0.1, 12)}
_WEIGHTS = [4, 3, 2, 1, 0.5, 0]


class Task(NamedTuple):
    space: list[Params]
    n_instances: int
    # This function takes the settings and the index of an instance.
    loss: Callable[[Params, int], float]
    # This function gives the same without noise.
    true_loss: Callable[[Params, int], float]

    def true_mean(self, params: Params) -> float:
        return float(np.mean([self.true_loss(params, i) for i in range(self.n_instances)]))


def make_task(name: str, seed: int) -> Task:
    """Build a task from a name such as ``lcbench/16/0``: its kind, its size and its group."""
    kind, size, group = name.split("/")
    rng = np.random.default_rng([int(size), int(group)])
    if kind in _GENERATED:
        return _run_times(int(size), *_GENERATED[kind], rng, seed)
    return _data_sets(kind, int(size), rng)


def _data_sets(scenario: str, size: int, rng: np.random.Generator) -> Task:
    network = yahpo_tasks.network(scenario)
    chosen = rng.permutation(network.instances)[:size].tolist()

    def error(params: Params, index: int) -> float:
        return network.error_rate(chosen[index], params)

    return Task(network.space, size, error, error)


def _run_times(
    size: int, sigma: float, n_parameters: int, rng: np.random.Generator, seed: int
) -> Task:
    """Generate run times whose sizes differ a hundredfold, with log-normal noise.

    Each instance has an optimum of its own, and that of the first parameter moves with its size.
    """
    names, hardness = list("abcdefghijkl"[:n_parameters]), rng.random(size)
    optima = rng.uniform(0.1, 0.9, len(names)) + 0.12 * rng.standard_normal((size, len(names)))
    optima[:, 0] += 0.3 * (hardness - 0.5)
    weights = rng.permutation(np.resize(_WEIGHTS, n_parameters))
    noise = np.random.default_rng(seed)

    def seconds(params: Params, index: int) -> float:
        offsets = np.array([params[name] for name in names]) - optima[index]
        return float(100 ** hardness[index] * np.exp(weights @ np.abs(offsets) ** 1.5))

    def measured(params: Params, index: int) -> float:
        return seconds(params, index) * noise.lognormal(0, sigma)

    space: dict[str, Any] = dict.fromkeys(names, Float(0, 1))
    return Task([space], size, measured, seconds)
