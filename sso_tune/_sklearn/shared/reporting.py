"""Show how a search is going: a progress bar, printed lines and scikit-learn's callbacks."""

import math
from collections.abc import Sequence
from typing import Any

from sso_tune._sklearn.shared.private import CallbackTask
from sso_tune._tuning.progress import Progress, TimeProgress
from sso_tune._tuning.trial import Record, Result
from sso_tune._workers.schedule import Schedule


class Reporter:
    """Reports each batch, fit and result. ``verbose=1`` shows a bar, and more prints lines."""

    def __init__(self, schedule: Schedule, n_splits: int, root: CallbackTask, verbose: int) -> None:
        self._schedule, self._run, self._n_splits = schedule, schedule.run, n_splits
        self._verbose = verbose
        self._n_stored = self._n_begun = self._run.n_finished()
        is_counted = schedule.n_trials < math.inf
        self._total = max(int(schedule.n_trials), self._n_stored) if is_counted else None
        self._task = root.child("search", max_subtasks=self._n_batches())
        # By id: the candidate's batch, its place in that batch, and its place in the search.
        self._open: dict[int, tuple[CallbackTask, int, int]] = {}
        self.bar = self._new_bar()

    def begin(self, *, may_skip_folds: bool) -> None:
        if self._verbose > 1:
            stored = f" ({self._n_stored} of the candidates are stored)" if self._n_stored else ""
            print(self._plan("up to " if may_skip_folds else "") + stored)
        self._task.begin()

    def end(self) -> None:
        self._task.end()

    def begin_batch(self, records: Sequence[Record]) -> None:
        name = "candidate" if self._schedule.asynchronous else "generation"
        n_fits = len(records) * self._n_splits
        batch = self._task.child(name, max_subtasks=n_fits, sequential_subtasks=False).begin()
        first = max(self._n_begun, self._run.n_finished())
        self._n_begun = first + len(records)
        self._open |= {record.id: (batch, i, first + i) for i, record in enumerate(records)}

    def end_batch(self, records: Sequence[Record]) -> bool:
        """Return whether a callback asks to stop."""
        [batch] = {self._open.pop(record.id)[0] for record in records}
        return batch.end()

    def fit_arguments(self, record: Record, fold: int) -> dict[str, Any]:
        """The arguments with which scikit-learn reports one fit, from its worker."""
        (batch, place, number), total = self._open[record.id], self._total
        fit = batch.child("candidate-split-evaluation", task_id=place * self._n_splits + fold)
        return {
            "parameters": record.params if self._verbose > 1 else None,
            "split_progress": (fold, self._n_splits),
            "candidate_progress": (min(number, total - 1), total) if total else None,
            **fit.fit_arguments(),
        }

    def show_progress(self) -> None:
        if self._verbose == 1:
            best = self._run.best()
            self.bar.show(self._run.n_finished(), best.value if best else None)

    def show_result(self, result: Result, n_folds: int) -> None:
        self.show_progress()
        if self._verbose > 1:
            best = self._run.best()
            count = f"{self._run.n_finished()}{f'/{self._total}' if self._total else ''}"
            stop = f" (estimated from {n_folds} of {self._n_splits} folds)" if result.pruned else ""
            so_far = f", best so far {best.value:.6g}" if best else ""
            print(f"[{count}] mean score {result.value:.6g}{stop}{so_far}")

    def _plan(self, at_most: str) -> str:
        folds = f"Fitting {at_most}{self._n_splits} folds for each"
        if self._total is None:
            return f"{folds} candidate, until time or patience runs out"
        fits = self._n_splits * self._total
        return f"{folds} of {self._total} candidates, totalling {at_most}{fits} fits"

    def _new_bar(self) -> Progress:
        timer, hidden = self._schedule.timer, self._verbose != 1
        if self._total is None and 0 < timer.seconds < math.inf:
            return TimeProgress(timer, disable=hidden)
        return Progress(total=self._total, initial=self._n_stored, unit="candidate", disable=hidden)

    def _n_batches(self) -> int | None:
        if self._total is None:
            return None
        left, options = self._total - self._n_stored, self._run.options
        if self._schedule.asynchronous:
            return left
        # The paper's rounds vary in size, so how many there will be is unknown.
        return None if options.strategy == "paper" else math.ceil(left / options.population_size)
