"""Evaluate candidates whose parts are folds. A subclass says how a fold is fitted."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sso_tune._evaluate.evaluator import Evaluator
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.pool import Pool
from sso_tune._sklearn.shared.reporting import Reporter
from sso_tune._tuning.trial import Record

# Folds whose sizes are within this ratio of each other are about equally informative.
_SIMILAR = 0.8


class FoldEvaluator(Evaluator):
    """Shows the batches of a search to scikit-learn's callbacks and on the progress bar."""

    def __init__(self, schedule: Schedule, pool: Pool, n_splits: int, reporter: Reporter) -> None:
        super().__init__(schedule, pool, n_splits)
        self.reporter = reporter

    def begin(self, records: Sequence[Record]) -> None:
        self.reporter.begin_batch(records)

    def end(self, records: Sequence[Record]) -> bool:
        return self.reporter.end_batch(records)

    def show_progress(self) -> None:
        self.reporter.show_progress()


def folds_by_size(splits: Sequence[tuple[Any, Any]]) -> list[list[int]]:
    """Group the folds by size, with the largest first.

    A small fold is a poor guide to the mean score, so small folds run last.
    """
    sizes = [_n_rows(train) * _n_rows(test) for train, test in splits]
    tiers: list[list[int]] = []
    for index in sorted(range(len(sizes)), key=lambda index: -sizes[index]):
        if not tiers or sizes[index] < _SIMILAR * sizes[tiers[-1][0]]:
            tiers.append([])
        tiers[-1].append(index)
    return [sorted(tier) for tier in tiers]


def _n_rows(side: Any) -> int:
    """Count the rows in one side of a split, given as indices or as a mask."""
    rows = np.asarray(side)
    return int(rows.sum()) if rows.dtype == bool else rows.size
