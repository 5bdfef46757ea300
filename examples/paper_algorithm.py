"""The paper's algorithm on its Griewank function (f17), beside the adaptive strategy."""

import numpy as np

from sso_tune import Colony


def griewank(x: np.ndarray) -> np.ndarray:
    waves = np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1)
    return (x**2).sum(axis=1) / 4000 - waves + 1


for strategy in ("paper", "adaptive"):
    colony = Colony([(-600, 600)] * 30, population_size=50, strategy=strategy, seed=0)
    while colony.generation < 1000:
        colony.tell(griewank(colony.ask()))
    print(f"{strategy:8} {colony.best_value:.3g} after {colony.n_evaluations:,} evaluations")
