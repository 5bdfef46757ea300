"""Run and cache the searches, and record which model each would return at any moment."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import ParameterSampler

from benchmarks.search_cv import searchers
from benchmarks.search_cv.searchers import Result
from benchmarks.search_cv.tasks import N_FOLDS, TASKS
from benchmarks.search_cv.work_clock import WorkClock
from benchmarks.shared import cache

# A candidate that lost the lead before this share of the budget was spent is not refitted.
EARLIEST = 1 / 8
HALVING_SIZES = (27,)
OURS = "SSOSearchCV"


class Leader(NamedTuple):
    # This share of the budget was spent when the candidate took the lead.
    share: float
    cross_validated: float
    held_out: float


Run = list[Leader]
_NOBODY = Leader(0, -math.inf, -math.inf)


def leader_at(run: Run, share: float) -> Leader:
    return max((leader for leader in run if leader.share <= share), default=_NOBODY)


def _version(*packages: str) -> str:
    return "-".join(map(cache.peer_version, ("scikit-learn", "lightgbm", *packages)))


def time_random_search(task_name: str) -> float:
    """Estimate the time that 50 random candidates take, in units of the work clock.

    The estimate comes from one fold of each of 150 candidates.
    """
    task, n_fits = TASKS[task_name], 150
    draws = ParameterSampler(searchers.for_sklearn(task.space), n_fits, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        clock = WorkClock(task)
        for turn, params in enumerate(draws):
            task.fold_score(params, turn % N_FOLDS)
            spent = clock()
    return round(spent / n_fits * 50 * N_FOLDS)


def time_budgets(tasks: Iterable[str], n_jobs: int) -> dict[str, float]:
    jobs = [(task,) for task in tasks]
    timed = cache.run_cached(
        time_random_search, jobs, version=_version(), label="budgets", n_jobs=n_jobs
    )
    return {task: budget for (task,), budget in timed.items()}


def search_for_a_time(searcher: str, task_name: str, budget: float, seed: int) -> dict[str, Any]:
    task = TASKS[task_name]
    # Models with bad settings warn that they do not converge.
    with warnings.catch_warnings(action="ignore"):
        if searcher == OURS:
            results = searchers.ours(task, budget, seed)
        elif searcher in searchers.PEERS:
            results = searchers.PEERS[searcher](task, budget, seed)
        else:
            results = [searchers.halving(task, int(searcher.split()[-1]), seed)]
        leaders = _leaders(results)
        early = sum(result.spent <= EARLIEST * budget for result in leaders)
        return {
            "results": results,
            "leaders": [
                (r.spent / budget, np.mean(r.scores), task.held_out_score(r.params))
                for r in leaders[max(early - 1, 0) :]
            ],
        }


def _leaders(results: list[Result]) -> list[Result]:
    leaders, best = [], -math.inf
    for result in sorted(results, key=lambda result: result.spent):
        if np.mean(result.scores) > best:
            leaders.append(result)
            best = np.mean(result.scores)
    return leaders


def raw_runs(
    searcher: str, budget: dict[str, float], seeds: range, n_jobs: int
) -> dict[str, list[dict[str, Any]]]:
    version = _version("optuna", "flaml")
    if searcher == OURS:
        version += "-" + cache.source_digest()
    jobs = [(searcher, task, budget[task], seed) for seed in seeds for task in budget]
    done = cache.run_cached(search_for_a_time, jobs, version=version, label=searcher, n_jobs=n_jobs)
    return {task: [done[searcher, task, budget[task], seed] for seed in seeds] for task in budget}


def leader_runs(
    searcher: str, budget: dict[str, float], seeds: range, n_jobs: int
) -> dict[str, list[Run]]:
    return {
        task: [[Leader(*leader) for leader in run["leaders"]] for run in of_task]
        for task, of_task in raw_runs(searcher, budget, seeds, n_jobs).items()
    }
