"""The methods of the paper's experiment, each with 50 individuals and 1,000 iterations."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pygmo
from niapy.algorithms.basic import ParticleSwarmAlgorithm
from niapy.problems import Problem
from niapy.task import Task
from niapy.util.repair import limit

from benchmarks.paper.authors_program import AuthorsColony
from benchmarks.paper.functions import N_DIMS, Objective
from sso_tune import Colony

SIZE = 50
N_ITERATIONS = 1000


def colony(objective: Objective, seed: int, *, n_generations: int, **options: Any) -> None:
    bounds = list(zip(objective.low, objective.high, strict=True))
    spiders = Colony(bounds, population_size=SIZE, seed=seed, **options)
    while spiders.generation < n_generations:
        spiders.tell(objective(spiders.ask()))


def authors_program(objective: Objective, seed: int) -> None:
    AuthorsColony(objective, objective.low, objective.high, SIZE, seed).run(N_ITERATIONS)


class _NiaPyProblem(Problem):
    def __init__(self, objective: Objective) -> None:
        super().__init__(N_DIMS, objective.low, objective.high)
        self._objective = objective

    def _evaluate(self, point: np.ndarray) -> float:
        return self._objective(point[None])[0]


def particle_swarm(objective: Objective, seed: int) -> None:
    """Run NiaPy's particle swarm, which unlike pygmo's allows the inertia to fall.

    The paper gives no speed limit, so the limit here is the width of the box.
    """
    task, width = Task(_NiaPyProblem(objective)), objective.high - objective.low
    swarm = ParticleSwarmAlgorithm(
        SIZE, c1=2, c2=2, min_velocity=-width, max_velocity=width, repair=limit, seed=seed
    )
    points, losses, state = swarm.init_population(task)
    best = swarm.get_best(points, losses)
    for inertia in np.linspace(0.9, 0.2, N_ITERATIONS):
        state["w"] = inertia
        points, losses, *best, state = swarm.run_iteration(task, points, losses, *best, **state)


class _PygmoProblem:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective

    def __deepcopy__(self, memo: dict[int, Any]) -> _PygmoProblem:
        """Return this object, so that the evaluations are recorded in the original objective.

        pygmo copies its problem, and would otherwise record them in the copy.
        """
        return self

    def fitness(self, point: np.ndarray) -> np.ndarray:
        return self._objective(point[None])

    def get_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._objective.low, self._objective.high


def bee_colony(objective: Objective, seed: int) -> None:
    """Run pygmo's bee colony. Half of the bees are onlookers, so 50 bees have 25 food sources."""
    sources = pygmo.population(_PygmoProblem(objective), SIZE // 2, seed=seed)
    pygmo.algorithm(pygmo.bee_colony(N_ITERATIONS, limit=100, seed=seed + 10**6)).evolve(sources)


# The paper counts its iterations after the random first generation, so it gets one generation more.
# The adaptive strategy's 50,000 points include the first generation.
_paper = partial(colony, strategy="paper", n_generations=N_ITERATIONS + 1)
METHODS: dict[str, Callable[[Objective, int], None]] = {
    "paper": _paper,
    "literal": partial(_paper, scale_distances=False),
    "program": authors_program,
    "adaptive": partial(colony, strategy="adaptive", n_generations=N_ITERATIONS),
    "ABC": bee_colony,
    "PSO": particle_swarm,
}
PEERS = {"ABC": "pygmo", "PSO": "niapy"}
