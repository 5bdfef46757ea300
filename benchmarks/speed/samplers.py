"""Compare time and memory per trial with Optuna's samplers, and Colony's speed with mealpy's."""

from __future__ import annotations

import multiprocessing
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import optuna
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.shared import cache
from benchmarks.shared.report import print_table
from benchmarks.shared.studies import make_sampler
from sso_tune import Colony

MEALPY = """
import time, numpy
from mealpy import FloatVar
from mealpy.swarm_based.SSpiderO import OriginalSSpiderO
calls = []
def sphere(x):
    calls.append(None)
    return numpy.sum(x * x)
box = FloatVar(lb=[-100] * 30, ub=[100] * 30)
started = time.process_time()
OriginalSSpiderO(epoch=1000, pop_size=50).solve(
    {"obj_func": sphere, "bounds": box, "minmax": "min", "log_to": None}, seed=0
)
print(time.process_time() - started, len(calls))
"""


def objective(trial: optuna.Trial) -> float:
    return sum((trial.suggest_float(f"x{i}", -5, 5) - 1) ** 2 for i in range(10))


def measure(searcher: str, marks: list[int]) -> dict[int, tuple[float, int]]:
    """Return the CPU seconds and the peak bytes of the process at each number of trials."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    # A short first study triggers the lazy imports, so that they are not measured.
    optuna.create_study(sampler=make_sampler(searcher, 1)).optimize(objective, 12)
    study, readings = optuna.create_study(sampler=make_sampler(searcher, 0)), {}
    with threadpool_limits(1):
        for before, mark in zip([0, *marks], marks, strict=False):
            study.optimize(objective, mark - before)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            readings[mark] = time.process_time(), peak * (1 if sys.platform == "darwin" else 1024)
    return readings


def print_sampler_costs(quick: bool) -> None:
    marks = [0, 50, 200, 400, 500] if quick else [0, 200, 2000, 9000, 10000]
    reach = {"guided": 5, "TPE": 3, "CMA-ES": 3, "GP": 2, "random": 5}
    readings = {}
    for searcher, count in tqdm(reach.items(), leave=False):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            readings[searcher] = fresh.submit(measure, searcher, marks[:count]).result()
    spans = [marks[0:2], marks[1:3], marks[3:5]]
    costs = {
        searcher: [1000 * (at[b][0] - at[a][0]) / (b - a) if b in at else "" for a, b in spans]
        for searcher, at in readings.items()
    }
    ours, tpe = costs["guided"], costs["TPE"]
    rows = [[searcher, *row] for searcher, row in costs.items()]
    rows.append(["guided / TPE", ours[0] / tpe[0], ours[1] / tpe[1], ""])
    print_table("CPU ms per trial", ["sampler", *(f"trials {a} to {b}" for a, b in spans)], rows)
    print(f"\nLast span / second span: {ours[2] / ours[1]:.2f}")
    for searcher in ("guided", "random"):
        growth = readings[searcher][marks[4]][1] - readings[searcher][marks[2]][1]
        print(f"{searcher}: {growth / (marks[4] - marks[2]):.0f} bytes of memory per further trial")


def time_colony(strategy: str) -> tuple[float, int]:
    started = time.process_time()
    colony = Colony([(-100, 100)] * 30, strategy=strategy, seed=0)
    while colony.generation < 1000:
        colony.tell((colony.ask() ** 2).sum(axis=1))
    return time.process_time() - started, colony.n_evaluations


def print_colony_speed(mealpy_python: str | None) -> None:
    with threadpool_limits(1):
        runs = {
            s: np.median([time_colony(s) for _ in range(5)], axis=0) for s in ("adaptive", "paper")
        }
    if mealpy_python:
        output = subprocess.check_output([mealpy_python, "-c", MEALPY], text=True)
        runs["mealpy"] = np.array(output.split(), dtype=float)
    print_table(
        "50 spiders, 1,000 generations, 30-D sphere",
        ["colony", "CPU s", "evaluations", "times faster than mealpy"],
        (
            [
                name,
                seconds,
                f"{count:,.0f}",
                f"{runs['mealpy'][0] / seconds:.0f}" if mealpy_python else "",
            ]
            for name, (seconds, count) in runs.items()
        ),
    )


def main() -> None:
    parser = cache.parser(__doc__, parallel=False)
    parser.add_argument("--mealpy-python", help="the interpreter of a venv that has mealpy")
    options = parser.parse_args()
    print_sampler_costs(options.quick)
    print_colony_speed(options.mealpy_python)


if __name__ == "__main__":
    main()
