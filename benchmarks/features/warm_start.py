"""Compare warm_start with a cold start, from related, changed and misleading sources."""

from __future__ import annotations

from typing import Any

import numpy as np
import optuna

from benchmarks.shared import cache, tasks
from benchmarks.shared.report import print_table, win_rate
from benchmarks.shared.suites import TABLES
from sso_tune import SSOSampler

N_TRIALS, N_SOURCE_TRIALS = 100, 100
BUDGETS = (10, 25, 50, 100)
# The seventh table has no relative, because no other table has its parameters.
RELATED = TABLES[:6]
FUNCTIONS = [f"{function}/5" for function in (1, 3, 6, 8, 10, 15, 17, 21)]
CASES = {
    "the other tables of its family": RELATED,
    "one other table": RELATED,
    "the same table, reversed": TABLES,
    "a range too narrow for the optimum": FUNCTIONS,
    "a range twice as wide": FUNCTIONS,
}
# This dict replaces functools.cache, because a cached function of the main module cannot be sent to
# a worker.
_earlier: dict[tuple[Any, ...], optuna.Study] = {}


def objective_of(task: str, low: float = -5, high: float = 5) -> Any:
    if task in TABLES:
        return tasks.table(*task.split("/"), seed=0).objective
    loss = tasks.bbob_loss(*task.split("/"))
    return lambda trial: loss(np.array([trial.suggest_float(f"x{i}", low, high) for i in range(5)]))


def earlier(task: str, seed: int, *bounds: float) -> optuna.Study:
    """Return a cold search to use as a source. No compared run shares its seed."""
    key = task, seed, bounds
    if key not in _earlier:
        _earlier[key] = optuna.create_study(sampler=SSOSampler(seed=1_000_000 + seed))
        _earlier[key].optimize(objective_of(task, *bounds), N_SOURCE_TRIALS)
    return _earlier[key]


def reversed_study(study: optuna.Study) -> optuna.Study:
    result = optuna.create_study(direction="maximize")
    result.add_trials(study.trials)
    return result


def sources_of(case: str, task: str, seed: int) -> list[optuna.Study]:
    others = [t for t in TABLES if t != task and t.split("/")[0] == task.split("/")[0]]
    if case.startswith("a range"):
        return [earlier(task, seed, *((-1, 1) if "narrow" in case else (-10, 10)))]
    if case.startswith("the same"):
        others = [task]
    elif case.startswith("one"):
        others = [others[seed % len(others)]]
    studies = [earlier(other, seed) for other in others]
    return list(map(reversed_study, studies)) if "reversed" in case else studies


def run_warm(task_group: str, seed: int) -> dict[str, dict[str, list[float]]]:
    """Return the best loss after each trial, by case and then by task.

    All cases run in one job, because they share their source studies.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    group = TABLES if task_group == "tables" else FUNCTIONS
    curves: dict[str, dict[str, list[float]]] = {}
    for case, listed in {"cold": group, **CASES}.items():
        for task in (task for task in listed if task in group):
            # A quarter of the seeds is enough for the case "one other table".
            if case.startswith("one") and seed % 4:
                continue
            sources = None if case == "cold" else sources_of(case, task, seed)
            study = optuna.create_study(sampler=SSOSampler(seed=seed, warm_start=sources))
            study.optimize(objective_of(task), N_TRIALS)
            curves.setdefault(case, {})[task] = tasks.best_so_far(study.trials)
    _earlier.clear()
    return curves


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on others than these")
    options = parser.parse_args()
    counts = {"tables": 1, "bbob": 1} if options.quick else {"tables": 100, "bbob": 8}
    jobs = [(group, options.first_seed + s) for group, n in counts.items() for s in range(n)]
    results = cache.run_cached(
        run_warm, jobs, version=cache.source_digest(), label="warm starts", n_jobs=options.jobs
    )

    def runs(case: str, task: str) -> np.ndarray:
        return np.array([r[case][task] for r in results.values() if task in r.get(case, ())])

    def rate(case: str, task: str, n: int) -> float:
        return win_rate(runs(case, task)[:, n - 1], runs("cold", task)[:, n - 1])

    def to_match(case: str, task: str) -> float:
        reached = np.median(runs(case, task), axis=0) <= np.median(runs("cold", task)[:, 49])
        return reached.argmax() + 1 if reached.any() else np.inf

    def row(case: str, listed: list[str]) -> list[Any]:
        rates = [float(np.mean([rate(case, task, n) for task in listed])) for n in BUDGETS]
        return [*rates, f"{np.median([to_match(case, task) for task in listed]):.0f}"]

    header = [*(f"at {n}" for n in BUDGETS), "trials to the cold result at 50"]
    print_table("By source", ["source", *header], ([c, *row(c, ts)] for c, ts in CASES.items()))
    first = next(iter(CASES))
    print_table(f"From {first}", ["table", *header], ([t, *row(first, [t])] for t in RELATED))


if __name__ == "__main__":
    main()
