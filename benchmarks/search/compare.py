"""Compare the default search with an earlier release, with Optuna's samplers and with Ax."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.search.peers import AX
from benchmarks.search.runs import SETTINGS, run_setting
from benchmarks.shared import cache, cv_tasks, releases
from benchmarks.shared.measured_tasks import PROGRAMS, REACTIONS
from benchmarks.shared.report import print_table, win_rate
from benchmarks.shared.studies import PEERS
from benchmarks.shared.yahpo_tasks import TASKS

# Results are indexed by task, by seed and by look. A look is a number of trials at which runs are
# compared.
Runs = dict[str, list[list[dict[str, float]]]]
RELEASE = "release"
BBOB = [f"bbob/{function}/{n}" for n in (5, 10) for function in range(1, 25)]

# These tasks are held out: no default of the library may be chosen by its results on them.
SET_ASIDE = [task for tasks in (TASKS, PROGRAMS, REACTIONS, cv_tasks.TASKS) for task in tasks[2::3]]


class Suite(NamedTuple):
    setting: str
    tasks: list[str]
    # This checkout and the release both run with this many seeds.
    seeds: int
    peer_seeds: dict[str, int]


SUITES = {
    "reactions": Suite("reactions", REACTIONS, 150, {"TPE": 25, "random": 100}),
    "programs": Suite("programs", PROGRAMS, 100, {"TPE": 30, "random": 100, AX: 5}),
    "models": Suite("serial", cv_tasks.TASKS, 30, {"TPE": 6, AX: 2}),
    "first": Suite("first", TASKS, 16, {"TPE": 4}),
    "serial": Suite("serial", TASKS, 8, {"TPE": 2, "CMA-ES": 2, "GP": 1, AX: 1}),
    "32": Suite("32", TASKS, 5, {"TPE": 1, "CMA-ES": 1}),
    "32-bbob": Suite("32", BBOB, 3, {}),
    "100": Suite("100", TASKS, 3, {"TPE": 1, "CMA-ES": 1}),
    "wide": Suite("wide", TASKS, 4, {"TPE": 1, "CMA-ES": 1}),
    "noisy": Suite("noisy", TASKS, 4, {"TPE": 2, "CMA-ES": 2}),
    "good-default": Suite("good-default", TASKS, 10, {"blind start-up": 10}),
    "poor-default": Suite("poor-default", TASKS, 10, {"blind start-up": 10}),
}


def runs_of(searcher: str, suite: Suite, options: argparse.Namespace) -> Runs:
    n_seeds = 1 if options.quick else suite.peer_seeds.get(searcher, suite.seeds)
    seeds = range(options.first_seed, options.first_seed + n_seeds)
    name = "guided" if searcher == RELEASE else searcher
    tasks = suite.tasks[2::15] if options.quick else suite.tasks
    jobs = [(name, task, suite.setting, seed) for seed in seeds for task in tasks]
    common = {"label": f"{searcher}, {suite.setting}", "n_jobs": options.jobs}
    if searcher in (*PEERS, AX):
        version = cache.peer_version("ax-platform" if searcher == AX else "optuna")
        done = cache.run_cached(run_setting, jobs, version=version, **common)
    else:
        checkout = options.release if searcher == RELEASE else None
        done = releases.run_on(checkout, run_setting, jobs, **common)
    return {task: [done[name, task, suite.setting, seed] for seed in seeds] for task in tasks}


def losses(runs: Runs, task: str, look: int, key: str = "pick") -> list[float]:
    """Return the true loss of each run's recommendation, or else of its best trial."""
    return [run[look].get(key, run[look]["best"]) for run in runs[task]]


def task_rates(ours: Runs, theirs: Runs, key: str = "pick") -> dict[str, list[float]]:
    """Return each task's win rate at each look that the other side has reached."""
    return {
        task: [
            win_rate(losses(ours, task, look, key), losses(theirs, task, look, key))
            for look in range(len(theirs[task][0]))
        ]
        for task in ours
    }


def against_release(name: str, ours: Runs, theirs: Runs) -> list[Any]:
    rates = task_rates(ours, theirs)
    early, late = np.mean(list(rates.values()), axis=0)
    aside = [rates[task] for task in rates if task in SET_ASIDE]
    lost = [f"{task} ({np.mean(r):.2f})" for task, r in rates.items() if np.mean(r) < 0.45]
    return [
        name,
        " and ".join(map(str, SETTINGS[SUITES[name].setting].looks)),
        *(early, late, (early + late) / 2, float(np.mean(aside)) if aside else ""),
        held_out(ours, theirs),
        ", ".join(lost),
    ]


def recommendations(name: str, ours: Runs) -> Iterator[list[Any]]:
    for look, n_trials in enumerate(SETTINGS["noisy"].looks):
        picks = [run[look] for of_task in ours.values() for run in of_task]
        yield [
            name,
            n_trials,
            float(np.mean([one["pick"] < one["best"] for one in picks])),
            float(np.mean([one["pick"] > one["best"] for one in picks])),
            float(np.mean([abs(one["pick"] - one["value"]) <= 2 * one["error"] for one in picks])),
        ]


def held_out(ours: Runs, theirs: Runs) -> float | str:
    """Return the win rate on the held-out rows, if the tasks have such rows."""
    if not ours.keys() <= set(cv_tasks.TASKS):
        return ""
    return float(np.mean(list(task_rates(ours, theirs, "held out").values())))


def mean_rates(ours: Runs, theirs: Runs) -> list[Any]:
    """Return the win rate at the early look, at the late one, their mean and its held-out twin."""
    rates = np.mean(list(task_rates(ours, theirs).values()), axis=0)
    return [rates[0], rates[1] if len(rates) > 1 else "", rates.mean(), held_out(ours, theirs)]


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("suites", nargs="*", help=f"default: all of {', '.join(SUITES)}")
    parser.add_argument("--release", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("--against", nargs="*", help="peers or ablations (default: the peers)")
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on others than these")
    options = parser.parse_args()
    if unknown := set(options.suites) - SUITES.keys():
        parser.error(f"unknown suites {sorted(unknown)}; choose from {list(SUITES)}")
    suites = {name: SUITES[name] for name in options.suites or SUITES}
    ours = {name: runs_of("guided", suite, options) for name, suite in suites.items()}

    if options.release:
        print_table(
            "Against the release",
            ["suite", "trials", "early", "late", "mean", "set aside", "held out", "below 0.45"],
            (against_release(n, ours[n], runs_of(RELEASE, suites[n], options)) for n in suites),
        )
    print_table(
        "Against others",
        ["suite", "other", "early", "late", "mean", "held out"],
        (
            [name, other, *mean_rates(ours[name], runs_of(other, suite, options))]
            for name, suite in suites.items()
            for other in (suite.peer_seeds if options.against is None else options.against)
        ),
    )
    noisy = [name for name, runs in ours.items() if "pick" in next(iter(runs.values()))[0][0]]
    print_table(
        "The recommendation against the best trial of the same run",
        ["suite", "trials", "better", "worse", "truth within two errors"],
        (row for name in noisy for row in recommendations(name, ours[name])),
    )
    if {"serial", "32"} <= ours.keys():
        rates = task_rates(ours["32"], ours["serial"]).values()
        late = np.mean([rate for _, rate in rates])
        print(f"\nSix generations of 32 against 100 trials one at a time: {late:.2f}")


if __name__ == "__main__":
    main()
