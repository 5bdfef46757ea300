"""Compare two fits of `SSOAutoSearch` on one study with one fit as long as either or as both."""

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.auto.compare import TASKS, compared
from benchmarks.auto.runs import held_out_problem
from benchmarks.auto.tables import TABLES
from benchmarks.shared import cache
from benchmarks.shared.report import print_table
from sso_tune import SSOAutoSearch

# Every third task is left out, to save time.
SOME_TASKS = [task for place, task in enumerate(TASKS) if place % 3 != 2]
WAYS = ("first", "second", "twice as long")


def run_task(model: str, table: str, seconds: float, seed: int) -> dict[str, Any]:
    """Return the held-out loss and the share of its time that each of three fits took."""
    problem, X_test, loss_of = held_out_problem(model, table, seconds, seed)
    results = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        stored = {"seconds": seconds, "storage": Path(folder, "run.db")}
        for way, options in zip(WAYS, [stored, stored, {"seconds": 2 * seconds}], strict=True):
            search = SSOAutoSearch(
                problem.estimator, scoring=problem.scoring, random_state=seed, **options
            )
            began = time.monotonic()
            search.fit(problem.X, problem.y)
            share = (time.monotonic() - began) / search.seconds
            loss = loss_of(problem.predict(search, X_test))
            results[way] = {"loss": loss, "share": share, "evaluation": search.evaluation_}
    return results


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--split", type=int, default=0, help="of each table")
    given = parser.parse_args()
    tasks, seconds = ([("LightGBM", "titanic")], 3) if given.quick else (SOME_TASKS, 30)
    done = cache.run_cached(
        run_task,
        [(*task, seconds, given.split) for task in tasks],
        version=cache.source_digest(),
        label="resumed",
        n_jobs=given.jobs,
    )
    runs = {way: {key: result[way] for key, result in done.items()} for way in WAYS}
    set_aside = {key: run for key, run in runs["second"].items() if TABLES[key[1]].is_set_aside}
    print_table(
        f"Share of tasks won by two fits of {seconds} seconds (median change in held-out loss)",
        ["against", "all", "set aside"],
        (
            [name, compared(runs["second"], runs[way]), compared(set_aside, runs[way])]
            for way, name in [("first", "the first alone"), ("twice as long", "one twice as long")]
        ),
    )
    latest = np.max([run["share"] for of_way in runs.values() for run in of_way.values()])
    print(f"\nThe latest of the {3 * len(done)} fits took {latest:.2f} times its seconds.")


if __name__ == "__main__":
    main()
