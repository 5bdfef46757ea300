"""Run each method on the paper's functions, and cache the results."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from benchmarks.paper.functions import Objective
from benchmarks.paper.methods import METHODS, PEERS, SIZE
from benchmarks.shared import cache

CURVE_STEP = 500  # evaluations
# The paper says that SSO converges within 400 iterations.
EARLY = 400 * SIZE


class Run(NamedTuple):
    best: float
    n_evaluations: int
    # The curve holds the best value so far, after every CURVE_STEP evaluations.
    curve: list[float]


# The runs are keyed by function, and then by method.
Runs = dict[str, dict[str, list[Run]]]


def finals(runs: list[Run]) -> np.ndarray:
    return np.array([run.best for run in runs])


def early_bests(runs: list[Run]) -> np.ndarray:
    return np.array([run.curve[EARLY // CURVE_STEP - 1] for run in runs])


def minimise_paper_function(method: str, name: str, shifted: bool, seed: int) -> Run:
    objective = Objective(name, shifted, seed)
    METHODS[method](objective, seed)
    best = objective.best_so_far()
    return Run(best[-1], len(best), best[CURVE_STEP - 1 :: CURVE_STEP].tolist())


def runs(names: list[str], shifted: bool, seeds: range, n_jobs: int) -> Runs:
    found: Runs = {name: {} for name in names}
    for method in METHODS:
        version = cache.peer_version(PEERS[method]) if method in PEERS else cache.source_digest()
        jobs = [(method, name, shifted, seed) for name in names for seed in seeds]
        done = cache.run_cached(
            minimise_paper_function, jobs, version=version, label=method, n_jobs=n_jobs
        )
        for name in names:
            found[name][method] = [Run(*done[method, name, shifted, seed]) for seed in seeds]
    return found
