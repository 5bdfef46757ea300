"""Measure how often racing drops the candidate that full cross-validation would pick."""

from __future__ import annotations

import warnings

import numpy as np

from benchmarks.search_cv.runs import raw_runs, time_budgets
from benchmarks.search_cv.tasks import TASKS
from benchmarks.shared import cache
from benchmarks.shared.report import print_table

# Only this first share of each run is checked, because the folds that a race skipped take longer to
# fit than the folds that it ran.
SHARE = 0.5


def finish_the_folds(task_name: str, budget: float, seed: int) -> list[float]:
    task = TASKS[task_name]
    runs = raw_runs("SSOSearchCV", {task_name: budget}, range(seed, seed + 1), 1)
    results = [r for r in runs[task_name][0]["results"] if r[0] <= SHARE * budget]
    raced = np.array([scores for _, _, scores in results])
    full = raced.copy()
    with warnings.catch_warnings(action="ignore"):
        for row, fold in np.argwhere(np.isnan(raced)):
            full[row, fold] = task.fold_score(results[row][1], fold)
        picks = [np.nanargmax(scores.mean(axis=1)) for scores in (raced, full)]
        held_out = {row: task.held_out_score(results[row][1]) for row in set(picks)}
    ours, best = picks
    loss = full[best].mean() - full[ours].mean()
    return [np.isfinite(raced).mean(), float(loss > 0), loss, held_out[best] - held_out[ours]]


def main() -> None:
    options = cache.parser(__doc__).parse_args()
    budgets = time_budgets(list(TASKS)[-1:] if options.quick else TASKS, options.jobs)
    jobs = [(task, budgets[task], seed) for seed in range(3000, 3002) for task in budgets]
    done = cache.run_cached(
        finish_the_folds, jobs, version=cache.source_digest(), label="folds", n_jobs=options.jobs
    )
    runs = np.array(list(done.values()))
    print(f"{runs[:, 0].mean():.0%} of the folds were run.")
    print(f"The best was dropped in {runs[:, 1].sum():.0f} of {len(runs)} runs.")
    print_table(
        "What the pick lost by it",
        ["task", "cross-validated", "held out"],
        [[job[0], f"{run[2]:.4f}", f"{run[3]:.4f}"] for job, run in done.items() if run[1]],
    )


if __name__ == "__main__":
    main()
