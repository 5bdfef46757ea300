"""Generated problems whose true mean is known at every setting, with several kinds of noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from benchmarks.features.edges import SHAPES
from benchmarks.shared.tasks import bbob_loss
from sso_tune import Float, Int, Tuner

NOISY = ("Gaussian", "log-normal", "pass/fail", "mixed instances", "counts")
EXACT = ("exact", "exact, in steps", "exact, BBOB")
# Seeds from this one up are set aside for publishing. Only they draw the last two shapes.
FIRST_SET_ASIDE = 10_000
N_INSTANCES = 8


class Problem(NamedTuple):
    kind: str
    # This is a key of `SHAPES`, or the number of a BBOB function.
    shape: str
    optimum: np.ndarray
    weights: np.ndarray  # 0 for an irrelevant parameter
    # This lies between 0 and 1, and sets the size of the noise or of the steps.
    level: float
    instance_sizes: np.ndarray
    n_trials: int
    # This is -1 if the search maximises the negative of the loss.
    sign: int

    @classmethod
    def generate(cls, kind: str, seed: int) -> Problem:
        rng = np.random.default_rng([seed, *kind.encode()])
        shape = str(rng.choice(list(SHAPES)[: None if seed >= FIRST_SET_ASIDE else -2]))
        n_relevant, n_irrelevant = rng.integers(1, 5), rng.integers(0, 3)
        if kind == "exact, BBOB":
            # The even functions are set aside.
            shape = str(1 + seed % 24 if seed >= FIRST_SET_ASIDE else 1 + 2 * seed % 24)
            n_relevant, n_irrelevant = rng.choice([2, 3, 5]), 0
        weights = np.concatenate([2 ** rng.uniform(-1, 1, n_relevant), np.zeros(n_irrelevant)])
        optimum, level = rng.uniform(0, 1, len(weights)), rng.random()
        sizes = rng.lognormal(0, 0.5 + level, N_INSTANCES)
        n_trials, sign = int(rng.choice([30, 60, 100])), int(rng.choice([-1, 1]))
        return cls(kind, shape, optimum, weights, level, sizes / sizes.mean(), n_trials, sign)

    def tuner(self, seed: int) -> Tuner:
        """Return a new tuner. The third parameter, if there is one, is a whole number."""
        space = {f"x{i}": Int(0, 10) if i == 2 else Float(0, 1) for i in range(len(self.weights))}
        return Tuner(space, direction="minimize" if self.sign > 0 else "maximize", seed=seed)

    def height(self, params: dict[str, float]) -> float:
        """Return how far the shape rises above its optimum, which is about 1 at a poor setting.

        A BBOB function spans many orders of magnitude, so its height is on a log scale.
        """
        units = np.array([params[f"x{i}"] / (10 if i == 2 else 1) for i in range(len(params))])
        if self.shape not in SHAPES:
            return math.log1p(bbob_loss(self.shape, str(len(units)))(10 * units - 5))
        shape = SHAPES[self.shape]
        least, poor = shape(0 * self.weights), shape(0.5 * self.weights)
        return float((shape(self.weights * (units - self.optimum)) - least) / (poor - least))

    def mean(self, params: dict[str, float]) -> float:
        """Return the loss that these settings have on average."""
        height = self.height(params)
        if self.kind == "pass/fail":
            least = 0.05 + 0.45 * self.level
            return least + (0.95 - least) * (1 - math.exp(-height))
        if self.kind == "counts":
            return 0.3 * 30**self.level * (1 + 2 * height)
        if self.kind == "exact, BBOB":
            return math.expm1(height)
        if self.kind == "exact, in steps":
            return math.floor(height * 4 * 25**self.level)
        return 1 + 2 * height

    def draw(self, params: dict[str, float], trial: int, rng: np.random.Generator) -> float:
        """Return the loss of one trial."""
        mean = self.mean(params)
        if self.kind == "Gaussian":
            return rng.normal(mean, 0.05 * 40**self.level)
        if self.kind == "log-normal":
            sigma = 0.1 + 1.1 * self.level
            return mean * rng.lognormal(-(sigma**2) / 2, sigma)
        if self.kind == "pass/fail":
            return float(rng.random() < mean)
        if self.kind == "mixed instances":
            return mean * self.instance_sizes[trial % N_INSTANCES] * rng.lognormal(-0.045, 0.3)
        if self.kind == "counts":
            return float(rng.poisson(mean))
        return float(mean)


def searched(kind: str, seed: int) -> list[tuple[dict[str, float], float]]:
    """Search a generated problem, and return each trial's settings and value."""
    problem, rng = Problem.generate(kind, seed), np.random.default_rng(seed)
    tuner = problem.tuner(seed)
    for trial in range(problem.n_trials):
        [candidate] = tuner.ask(1)
        tuner.tell([candidate], [problem.sign * problem.draw(candidate.params, trial, rng)])
    return [(candidate.params, candidate.value) for candidate in tuner.history]
