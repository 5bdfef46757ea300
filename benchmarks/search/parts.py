"""Measure what each part of the default search adds, on the tasks that are not set aside.

Each run lacks a random quarter of the parts, and a regression separates their effects. Every run
then informs every estimate, which takes far fewer runs than removing one part at a time.
"""

from __future__ import annotations

import argparse
import contextlib
import zlib

import numpy as np

from benchmarks.search.compare import BBOB, SET_ASIDE
from benchmarks.search.runs import run_setting
from benchmarks.shared import cache, cv_tasks, measured_tasks, yahpo_tasks
from benchmarks.shared.ablation import ABLATIONS, ablated
from benchmarks.shared.report import print_table, win_rate

# The two other ablations act only in long runs, or after an enqueued setting.
PARTS = [name for name in ABLATIONS if name not in ("model only", "blind start-up")]
SHARE_REMOVED = 0.25
# Each suite has a setting, its tasks and a number of seeds.
SUITES = {
    "reactions": ("reactions", measured_tasks.REACTIONS, 300),
    "programs": ("programs", measured_tasks.PROGRAMS, 200),
    "models": ("first", cv_tasks.TASKS, 40),
    "YAHPO": ("first", yahpo_tasks.TASKS, 40),
    "YAHPO, generations of 32": ("32", yahpo_tasks.TASKS, 15),
    "BBOB": ("serial", BBOB[::4], 25),
    "BBOB, generations of 32": ("32", BBOB[::4], 25),
}


def removed_in(task: str, setting: str, seed: int) -> np.ndarray:
    rng = np.random.default_rng([zlib.crc32(f"{task} {setting}".encode()), seed])
    return rng.random(len(PARTS)) < SHARE_REMOVED


def run_without_parts(task: str, setting: str, seed: int) -> list[float]:
    with contextlib.ExitStack() as patches:
        for part in np.compress(removed_in(task, setting, seed), PARTS):
            patches.enter_context(ablated(part))
        return [look["best"] for look in run_setting("guided", task, setting, seed)]


def outcomes(suite: str, options: argparse.Namespace) -> np.ndarray:
    """Return a row for each run: the parts removed, and its win rate against the task's runs."""
    setting, tasks, n_seeds = SUITES[suite]
    tasks = [task for task in tasks if task not in SET_ASIDE]
    seeds = range(8 if options.quick else n_seeds)
    jobs = [(task, setting, seed) for task in tasks for seed in seeds]
    done = cache.run_cached(
        run_without_parts, jobs, version=cache.source_digest(), label=suite, n_jobs=options.jobs
    )
    rows = []
    for task in tasks:
        looks = np.array([done[task, setting, seed] for seed in seeds]).T
        for seed in seeds:
            rate = np.mean([win_rate([losses[seed]], losses) for losses in looks])
            rows.append([*removed_in(task, setting, seed), rate])
    return np.array(rows)


def effects(rows: np.ndarray) -> list[str]:
    """Return the change in the win rate without each part, and then the standard error."""
    removed, rates = np.hsplit(rows - rows.mean(axis=0), [-1])
    changes = np.linalg.lstsq(removed, rates[:, 0], rcond=None)[0]
    error = rates.std() / np.sqrt(len(rows) * SHARE_REMOVED * (1 - SHARE_REMOVED))
    return [*(f"{change:+.2f}" for change in changes), f"{error:.2f}"]


def main() -> None:
    options = cache.parser(__doc__).parse_args()
    rows = {suite: outcomes(suite, options) for suite in SUITES}
    columns = [*map(effects, rows.values()), effects(np.vstack(list(rows.values())))]
    table = zip([*PARTS, "standard error"], *columns, strict=True)
    print_table("Change in the win rate", ["ablation", *SUITES, "all"], table)


if __name__ == "__main__":
    main()
