"""Measure how often the error of `recommend` misses, and how often `summary` calls a gap clear."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.claims import fold_searches
from benchmarks.claims.problems import EXACT, FIRST_SET_ASIDE, NOISY
from benchmarks.claims.runs import judge_gap, judge_recommendation
from benchmarks.shared import cache, releases
from benchmarks.shared.report import print_table

# For each library, this holds the outcomes of each case's runs.
Outcomes = list[dict[str, list[dict[str, Any]]]]
# Each column is a key of the outcomes, and the function that sums it up over the runs.
Columns = dict[str, Callable[[Any], Any]]
N_RUNS = {
    **dict.fromkeys(NOISY, 150),
    **dict.fromkeys(EXACT, 72),
    **dict.fromkeys(fold_searches.CASES, 100),
    "random labels": 200,
    "real labels, poor start": 30,
}
UNDER_NOISE: Columns = {
    "within two errors": np.mean,
    "bias": np.median,
    "error": np.median,
    "height of the pick": np.mean,
}
WITHOUT_NOISE: Columns = {"best trial": np.mean, "with error 0": np.mean}
OF_FOLDS: Columns = {"the gap is clear": np.mean, **WITHOUT_NOISE}


def _rows(outcomes: Outcomes, cases: Sequence[str], columns: Columns) -> Iterator[list[Any]]:
    for case in cases:
        cells = (
            " / ".join(f"{sum_up([run[key] for run in side[case]]):.3f}" for side in outcomes)
            for key, sum_up in columns.items()
        )
        yield [case, len(outcomes[0][case]), *cells]


def main() -> None:
    parser = cache.parser(__doc__)
    parser.add_argument("--release", type=Path, help="a checkout, whose figures follow each slash")
    parser.add_argument("--first-seed", type=int, default=FIRST_SET_ASIDE, help="tune from 0")
    options = parser.parse_args()
    digest = cache.source_digest()

    def measure(checkout: Path | None, case: str) -> list[dict[str, Any]]:
        seeds = options.first_seed + np.arange(3 if options.quick else N_RUNS[case])
        by_folds = case in fold_searches.CASES
        judge: Callable[..., Any] = judge_gap if by_folds else judge_recommendation
        jobs = [(case, seed) if by_folds else (case, seed, digest) for seed in seeds.tolist()]
        done = releases.run_on(checkout, judge, jobs, label=case, n_jobs=options.jobs)
        return list(done.values())

    # This checkout comes first, because it runs the searches that both are judged on.
    checkouts = [None, options.release] if options.release else [None]
    outcomes = [{case: measure(checkout, case) for case in N_RUNS} for checkout in checkouts]
    for title, cases, columns in (
        ("Under noise", NOISY, UNDER_NOISE),
        ("Without noise", EXACT, WITHOUT_NOISE),
        ("With folds", fold_searches.CASES, OF_FOLDS),
    ):
        print_table(title, ["case", "runs", *columns], _rows(outcomes, cases, columns))


if __name__ == "__main__":
    main()
