"""Compare the results of SSOSampler with those of Optuna's samplers, all at their defaults."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.quality import pictures
from benchmarks.shared import cache
from benchmarks.shared.report import print_table, win_rate
from benchmarks.shared.studies import PEERS, run_study
from benchmarks.shared.suites import SUITES, Suite

# Each task has an array of shape (runs, trials).
Curves = dict[str, np.ndarray]
MAIN = ("tables", "bbob")
LONG = "bbob-1000"
ABLATION = dict.fromkeys(MAIN, ("paper", "adaptive", "gaussian", "guided"))
ABLATION[LONG] = ("paper", "adaptive", "model only", "gaussian", "guided")


def run_suite(suite: Suite, searcher: str, options: Any) -> Curves:
    seeds = range(
        options.first_seed, options.first_seed + suite.fewer_seeds.get(searcher, suite.seeds)
    )
    jobs = {
        task: [(searcher, task, suite.rhythm, suite.n_trials, s) for s in seeds]
        for task in suite.tasks
    }
    results = cache.run_cached(
        run_study,
        [job for of_task in jobs.values() for job in of_task],
        version=cache.peer_version("optuna") if searcher in PEERS else cache.source_digest(),
        label=f"{searcher} on {suite.tasks[0]}, ...",
        n_jobs=options.jobs,
    )
    return {task: np.array([results[job] for job in of_task]) for task, of_task in jobs.items()}


def rate(ours: Curves, theirs: Curves, n_trials: int) -> float:
    at = n_trials - 1
    return float(np.mean([win_rate(ours[task][:, at], theirs[task][:, at]) for task in ours]))


def trials_to_match(ours: Curves, tpe: Curves) -> tuple[str, str]:
    """Return how many trials our median run needs to reach TPE's final median.

    The first string is the median over the tasks. The second says on how many tasks it is reached.
    """
    needed = []
    for task, runs in ours.items():
        reached = np.median(runs, axis=0) <= np.median(tpe[task][:, -1])
        needed.append(reached.argmax() + 1 if reached.any() else np.inf)
    return f"{np.median(needed):.0f}", f"{np.isfinite(needed).sum()} of {len(needed)}"


def parts(name: str, curves: Curves) -> Iterator[tuple[str, Curves]]:
    yield name, curves
    if name in ("bbob", LONG):
        for n in (5, 10):
            if part := {task: runs for task, runs in curves.items() if task.endswith(f"/{n}")}:
                yield f"{name}, {n}-D only", part


def print_win_rates(results: dict[str, dict[str, Curves]]) -> None:
    def rows(names: list[str], budgets: tuple[int, ...]) -> Iterator[list[Any]]:
        for name in names:
            runs = results[name]
            for label, ours in parts(name, runs["guided"]):
                for n in budgets if label == name and budgets else [SUITES[name].n_trials]:
                    rates = [rate(ours, runs[p], n) if p in runs else "" for p in PEERS]
                    yield [label, n, *rates]

    main = [name for name in results if name in MAIN]
    header = ["suite", "trials", *PEERS]
    print_table("Win rates", header, rows(main, (25, 50, 100)))
    print_table("Long runs", header, rows([LONG] if LONG in results else [], (300, 1000)))
    others = [name for name in results if name not in (*main, LONG)]
    print_table("Other suites", header, rows(others, ()))
    print_table(
        "Trials to reach TPE's median result at 100",
        ["suite", "median over tasks", "tasks on which it is reached"],
        ([name, *trials_to_match(results[name]["guided"], results[name]["TPE"])] for name in main),
    )
    losses = {
        (name, peer): [
            f"{task.split('/', 1)[1]} ({share:.2f})"
            for task, ours in runs["guided"].items()
            if (share := win_rate(ours[:, -1], runs[peer][task][:, -1])) < 0.45
        ]
        for name, runs in results.items()
        for peer in SUITES[name].peers
        if peer in runs
    }
    lost = ([*pair, ", ".join(tasks)] for pair, tasks in losses.items() if tasks)
    print_table("Tasks with a win rate below 0.45", ["suite", "peer", "tasks"], lost)


def print_ablation(results: dict[str, dict[str, Curves]]) -> None:
    print_table(
        "Ablation",
        ["suite", "strategy", *PEERS],
        (
            [
                name,
                ours,
                *(
                    rate(runs[ours], runs[p], SUITES[name].n_trials) if p in runs else ""
                    for p in PEERS
                ),
            ]
            for name, runs in results.items()
            for ours in ABLATION.get(name, ())
        ),
    )


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("suites", nargs="*", help=f"default: all of {', '.join(SUITES)}")
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on others than these")
    parser.add_argument("--figures", type=Path, help="a folder to draw the pictures into")
    options = parser.parse_args()
    if unknown := set(options.suites) - SUITES.keys():
        parser.error(f"unknown suites {sorted(unknown)}; choose from {list(SUITES)}")

    results = {}
    for name in options.suites or (MAIN if options.quick else SUITES):
        suite = SUITES[name]
        if options.quick:
            fast = tuple(peer for peer in suite.peers if peer != "GP")
            suite = dataclasses.replace(suite, tasks=suite.tasks[::6], seeds=2, peers=fast)
        searchers = (*suite.peers, *ABLATION.get(name, ["guided"]))
        results[name] = {searcher: run_suite(suite, searcher, options) for searcher in searchers}
    print_win_rates(results)
    print_ablation(results)
    if options.figures:
        pictures.draw(
            {name: results[name] for name in MAIN if name in results}, rate, options.figures
        )


if __name__ == "__main__":
    main()
