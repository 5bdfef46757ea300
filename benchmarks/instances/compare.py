"""Compare racing over instances with other ways of tuning on them, at an equal number of runs."""

from __future__ import annotations

import argparse
from typing import NamedTuple

import numpy as np

from benchmarks.instances.searchers import run_searcher
from benchmarks.shared import cache
from benchmarks.shared.report import print_table, win_rate


class Suite(NamedTuple):
    # Every third task is set aside: no default may be chosen by its results.
    tasks: list[str]
    n_runs: int


SUITES = {
    "16 data sets": Suite(
        [f"{s}/16/{n}" for s in ("lcbench", "rbv2_xgboost") for n in range(3)], 400
    ),
    "60 data sets": Suite([f"rbv2_xgboost/60/{group}" for group in range(6)], 600),
    "24 run times": Suite([f"times/24/{group}" for group in range(6)], 600),
    "the same, without noise": Suite([f"steps/24/{group}" for group in range(6)], 600),
    "the same, with 12 parameters": Suite([f"wide_times/24/{group}" for group in range(6)], 600),
}
SEEDS = {"raced": 20, "all": 20, "Wilcoxon": 6, "SMAC": 1}
PACKAGES = {"Wilcoxon": "optuna", "SMAC": "smac"}


def losses(searcher: str, tasks: list[str], n_runs: int, options: argparse.Namespace) -> np.ndarray:
    seeds = range(
        options.first_seed, options.first_seed + (1 if options.quick else SEEDS[searcher])
    )
    jobs = [(searcher, task, n_runs, seed) for task in tasks for seed in seeds]
    package = PACKAGES.get(searcher)
    version = cache.peer_version(package) if package else cache.source_digest()
    done = cache.run_cached(
        run_searcher, jobs, version=version, label=searcher, n_jobs=options.jobs
    )
    return np.reshape(list(done.values()), (len(tasks), len(seeds)))


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--against", nargs="*", default=["all", "Wilcoxon"], help="or SMAC")
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on others than these")
    options, rows = parser.parse_args(), []
    for name, (every_task, n_runs) in SUITES.items():
        for other in options.against:
            # SMAC is slow, so it gets the first three of the networks and of the run times.
            few = [task for task in every_task[:3] if task.startswith(("lcbench", "times"))]
            if tasks := few if other == "SMAC" else every_task:
                sides = (losses(side, tasks, n_runs, options) for side in ("raced", other))
                rates = list(map(win_rate, *sides))
                rows.append([name, other, float(np.mean(rates)), float(np.mean(rates[2::3]))])
    print_table("Instances", ["suite", "against", "win rate", "set aside"], rows)


if __name__ == "__main__":
    main()
