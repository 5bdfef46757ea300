"""The test functions in Table A of Cuevas et al. (2013), with the means from its Table 2.

Each function takes an ``(N, 30)`` array. docs/paper-experiment.md lists the paper's misprints and
how they are read here.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, pi, sin

N_DIMS = 30
INDEX = np.arange(1, N_DIMS + 1)


def _wall(x: np.ndarray, edge: float) -> np.ndarray:
    return (100 * np.square(np.square(np.maximum(np.abs(x) - edge, 0)))).sum(1)


def sphere(x: np.ndarray) -> np.ndarray:
    return (x * x).sum(1)


def schwefel_2_22(x: np.ndarray) -> np.ndarray:
    return np.abs(x).sum(1) + np.abs(x).prod(1)


def schwefel_1_2(x: np.ndarray) -> np.ndarray:
    return sphere(x.cumsum(1))


def largest(x: np.ndarray) -> np.ndarray:
    return np.abs(x).max(1)


def rosenbrock(x: np.ndarray) -> np.ndarray:
    return 100 * sphere(x[:, 1:] - x[:, :-1] ** 2) + sphere(x[:, :-1] - 1)


def step(x: np.ndarray) -> np.ndarray:
    return sphere(np.floor(x + 0.5))


def quartic(x: np.ndarray) -> np.ndarray:
    """Return the quartic function without its noise, which `Objective` adds."""
    return np.square(x * x) @ INDEX


def dixon_price(x: np.ndarray) -> np.ndarray:
    return (x[:, 0] - 1) ** 2 + (2 * x[:, 1:] ** 2 - x[:, :-1]) ** 2 @ INDEX[1:]


def levy(x: np.ndarray) -> np.ndarray:
    middle = ((x - 1) ** 2 * (1 + sin(3 * pi * x + 1) ** 2)).sum(1)
    last = (x[:, -1] - 1) ** 2 * (1 + sin(2 * pi * x[:, -1]) ** 2)
    return 0.1 * (sin(3 * pi * x[:, 0]) ** 2 + middle + last) + _wall(x, 5)


def sum_of_squares(x: np.ndarray) -> np.ndarray:
    return (x * x) @ INDEX


def zakharov(x: np.ndarray) -> np.ndarray:
    weighted = 0.5 * x @ INDEX
    return sphere(x) + weighted**2 + weighted**4


def penalized(x: np.ndarray) -> np.ndarray:
    y = 1 + (x + 1) / 4
    middle = ((y[:, :-1] - 1) ** 2 * (1 + 10 * sin(pi * y[:, 1:]) ** 2)).sum(1)
    return pi / N_DIMS * (10 * sin(pi * y[:, 0]) ** 2 + middle + (y[:, -1] - 1) ** 2) + _wall(x, 10)


def schwefel(x: np.ndarray) -> np.ndarray:
    # Beyond ±500 lie deeper valleys, which a shift must not bring into the box.
    x = x.clip(-500, 500)
    return -(x * sin(np.sqrt(np.abs(x)))).sum(1)


def rastrigin(x: np.ndarray) -> np.ndarray:
    return (x * x - 10 * cos(2 * pi * x) + 10).sum(1)


def ackley(x: np.ndarray) -> np.ndarray:
    bowl = -20 * np.exp(-0.2 * np.sqrt(sphere(x) / N_DIMS))
    return bowl - np.exp(cos(2 * pi * x).mean(1)) + 20 + np.e


def griewank(x: np.ndarray) -> np.ndarray:
    return sphere(x) / 4000 - cos(x / np.sqrt(INDEX)).prod(1) + 1


def powell(x: np.ndarray) -> np.ndarray:
    a, b, c, d = (x[:, start:28:4] for start in range(4))
    return sphere(a + 10 * b) + 5 * sphere(c - d) + sphere((b - c) ** 2) + 10 * sphere((a - d) ** 2)


def salomon(x: np.ndarray) -> np.ndarray:
    radius = np.sqrt(sphere(x))
    return 1 - cos(2 * pi * radius) + 0.1 * radius


class Function(NamedTuple):
    evaluate: Callable[[np.ndarray], np.ndarray]
    low: float
    high: float
    # The paper prints these mean results for SSO, ABC and PSO.
    printed: tuple[float, float, float]


FUNCTIONS = {
    "f1": Function(sphere, -100, 100, (1.96e-3, 2.90e-3, 1.00e3)),
    "f2": Function(schwefel_2_22, -10, 10, (1.37e-2, 1.35e-1, 5.17e1)),
    "f3": Function(schwefel_1_2, -100, 100, (4.27e-2, 1.13, 8.63e4)),
    "f4": Function(largest, -100, 100, (5.40e-2, 5.82e1, 1.47e1)),
    "f5": Function(rosenbrock, -30, 30, (1.14e2, 1.38e2, 3.34e4)),
    "f6": Function(step, -100, 100, (2.68e-3, 4.06e-3, 1.00e3)),
    "f7": Function(quartic, -1.28, 1.28, (1.20e1, 1.21e1, 1.50e1)),
    "f8": Function(dixon_price, -10, 10, (2.14, 3.60, 3.12e4)),
    "f9": Function(levy, -10, 10, (6.92e-5, 1.44e-4, 2.47)),
    "f10": Function(sum_of_squares, -10, 10, (4.44e-4, 1.10e-1, 6.93e2)),
    "f11": Function(zakharov, -5, 10, (6.81e1, 3.12e2, 4.11e2)),
    "f12": Function(penalized, -50, 50, (5.39e-5, 1.18e-4, 4.27e7)),
    "f13": Function(levy, -50, 50, (1.76e-3, 1.87e-3, 5.74e-1)),
    "f14": Function(schwefel, -500, 500, (-9.36e2, -9.69e2, -9.63e2)),
    "f15": Function(rastrigin, -5.12, 5.12, (8.59, 2.64e1, 1.35e2)),
    "f16": Function(ackley, -32, 32, (1.36e-2, 6.53e-1, 1.14e1)),
    "f17": Function(griewank, -600, 600, (3.29e-3, 5.22e-2, 1.20e1)),
    "f18": Function(powell, -4, 5, (1.87, 2.13, 1.26e3)),
    "f19": Function(salomon, -100, 100, (2.74e-1, 4.14, 1.53)),
}


class Objective:
    """The function of one run, shifted if asked. It records every value that it returns."""

    def __init__(self, name: str, shifted: bool, seed: int) -> None:
        function = FUNCTIONS[name]
        self.low, self.high = np.full(N_DIMS, function.low), np.full(N_DIMS, function.high)
        self._evaluate = function.evaluate
        # The shift is up to 30% of the width each way, and is the same in every run. It is smaller
        # for f14, whose optimum is already near a bound.
        reach = 0.07 if name == "f14" else 0.3
        shares = np.random.default_rng(int(name[1:])).uniform(-reach, reach, N_DIMS)
        self._shift = (self.high - self.low) * shares if shifted else np.zeros(N_DIMS)
        self._noise = np.random.default_rng([seed, 7]) if name == "f7" else None
        self._values: list[float] = []

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = self._evaluate(points - self._shift)
        if self._noise is not None:
            values += self._noise.random(points.shape).sum(axis=1)
        self._values += values.tolist()
        return values

    def best_so_far(self) -> np.ndarray:
        """Return the best value after each evaluation."""
        return np.minimum.accumulate(self._values)
