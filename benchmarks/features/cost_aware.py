"""Compare cost_aware with TPE on tables where a trial costs its recorded training time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import optuna

from benchmarks.shared import cache, tasks
from benchmarks.shared.report import print_table, win_rate
from benchmarks.shared.suites import TABLES
from sso_tune import Int, Tuner

BUDGETS = (25, 75)  # in average trainings


class _AsTrial:
    """A stand-in for an Optuna trial, which suggests settings that are already chosen."""

    def __init__(self, params: dict[str, Any]) -> None:
        self.suggest_int = self.suggest_categorical = lambda name, *_: params[name]


def spend(searcher: str, table: str, seed: int) -> list[float]:
    """Run one search, and return its best loss at each budget.

    The tuner's own time is not counted, because it is negligible beside the training times.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    recorded = tasks.load_table(*table.split("/"))
    unit = np.mean([np.mean(row["train_time"]) for row in recorded._dataset.values()])
    space = {
        name: values if isinstance(values[0], str) else Int(0, len(values) - 1)
        for name, values in recorded.search_space.items()
    }
    tuner = Tuner(space, cost_aware=searcher == "cost_aware", seed=seed)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    spent, results = 0.0, []
    while spent < max(BUDGETS):
        trial = study.ask() if searcher == "TPE" else _AsTrial((asked := tuner.ask(1)[0]).params)
        losses, row = tasks.look_up(trial, *table.split("/"))
        loss, cost = float(losses.mean()), float(np.mean(row["train_time"]) / unit)
        if searcher == "TPE":
            study.tell(trial, loss)
        else:
            tuner.tell(asked, loss, cost=cost)
        spent += cost
        results.append((spent, loss))
    return [min((loss for at, loss in results if at <= b), default=math.inf) for b in BUDGETS]


def main() -> None:
    options = cache.parser(__doc__).parse_args()
    seeds = range(4000, 4003 if options.quick else 4040)

    def runs(searcher: str) -> np.ndarray:
        version = cache.peer_version("optuna") if searcher == "TPE" else cache.source_digest()
        jobs = [(searcher, table, seed) for table in TABLES for seed in seeds]
        done = cache.run_cached(spend, jobs, version=version, label=searcher, n_jobs=options.jobs)
        return np.reshape(list(done.values()), (len(TABLES), len(seeds), len(BUDGETS)))

    tpe, ours = runs("TPE"), {name: runs(name) for name in ("default", "cost_aware")}
    columns = {
        f"{name}, {budget}": [win_rate(a[:, i], b[:, i]) for a, b in zip(own, tpe, strict=True)]
        for i, budget in enumerate(BUDGETS)
        for name, own in ours.items()
    }
    rates = np.transpose(list(columns.values()))
    rows = [[table, *row] for table, row in zip(TABLES, rates, strict=True)]
    print_table("Win rate against TPE", ["table", *columns], [*rows, ["mean", *rates.mean(axis=0)]])


if __name__ == "__main__":
    main()
