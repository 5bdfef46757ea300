"""Compare the default search with an earlier release, on the other benchmarks' suites."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.pruning import tasks as curve_tasks
from benchmarks.pruning.runs import BUDGET, run_pruned
from benchmarks.shared import cache, releases
from benchmarks.shared.report import print_table, win_rate
from benchmarks.shared.studies import run_study
from benchmarks.shared.suites import SUITES


class Comparison(NamedTuple):
    function: Callable[..., Any]
    # There is one job for each task. The seed is appended later.
    jobs: list[cache.Job]
    seeds: int
    # Runs are compared after these numbers of trials or, under pruning, of full trainings.
    looks: tuple[int, int]


def _of_suite(name: str, seeds: int, looks: tuple[int, int]) -> Comparison:
    suite = SUITES[name]
    jobs = [("guided", task, suite.rhythm, suite.n_trials) for task in suite.tasks]
    return Comparison(run_study, jobs, seeds, looks)


COMPARISONS = {
    "bbob": _of_suite("bbob", 6, (25, 100)),
    "tables": _of_suite("tables", 40, (25, 100)),
    "conditional": _of_suite("conditional", 40, (25, 100)),
    "constrained": _of_suite("constrained", 10, (25, 100)),
    "bbob-1000": _of_suite("bbob-1000", 3, (300, 1000)),
    "pruning": Comparison(
        run_pruned,
        [("SSO", "SSOPruner", task) for task in curve_tasks.TASKS],
        seeds=10,
        looks=(BUDGET // 4, BUDGET),
    ),
}


def curves(name: str, checkout: Path | None, options: argparse.Namespace) -> Iterator[np.ndarray]:
    """Yield, for each task, the best loss of each run after each trial."""
    function, jobs, n_seeds, _ = COMPARISONS[name]
    jobs = jobs[:1] if options.quick else jobs
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else n_seeds))
    seeded = [(*job, seed) for seed in seeds for job in jobs]
    done = releases.run_on(checkout, function, seeded, label=name, n_jobs=options.jobs)
    for job in jobs:
        runs = [done[*job, seed] for seed in seeds]
        yield np.array([run["best"] if function is run_pruned else run for run in runs])


def compare(name: str, options: argparse.Namespace) -> list[Any]:
    looks = COMPARISONS[name].looks
    pairs = zip(curves(name, None, options), curves(name, options.release, options), strict=True)
    rates = [[win_rate(ours[:, n - 1], old[:, n - 1]) for n in looks] for ours, old in pairs]
    early, late = np.mean(rates, axis=0)
    return [name, " and ".join(map(str, looks)), early, late, (early + late) / 2]


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("suites", nargs="*", help=f"default: all of {', '.join(COMPARISONS)}")
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on others than these")
    options = parser.parse_args()
    if unknown := set(options.suites) - COMPARISONS.keys():
        parser.error(f"unknown suites {sorted(unknown)}; choose from {list(COMPARISONS)}")
    rows = (compare(name, options) for name in options.suites or COMPARISONS)
    print_table("Against the release", ["suite", "looks", "early", "late", "mean"], rows)


if __name__ == "__main__":
    main()
