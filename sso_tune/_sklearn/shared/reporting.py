"""Show how a search is going: a progress bar, printed lines and scikit-learn's callbacks."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from sso_tune._clock import Timer
from sso_tune._sklearn.shared.private import CallbackTask
from sso_tune._tuning.progress import Progress, TimeProgress
from sso_tune._tuning.trial import Record


class Standing(NamedTuple):
    """The progress of a search so far."""

    n_finished: int
    best_score: float | None


class Extent(NamedTuple):
    """The planned size of a search, as far as it is known at the start."""

    # Callbacks see each batch as a task with this name.
    batch_name: str
    # The count includes the candidates that are already stored.
    n_candidates: int | None
    n_batches: int | None = None
    # For each candidate, scikit-learn itself reports this many fits.
    n_reported_fits: int = 0


class Reporter:
    """Reports each batch, fit and result of a search.

    ``verbose=1`` shows a progress bar, and higher values print lines instead. Use the reporter as a
    context manager: entering begins the search's callback task, and leaving closes the bar.
    """

    def __init__(
        self,
        root: CallbackTask,
        verbose: int,
        timer: Timer,
        extent: Extent,
        standing: Callable[[], Standing],
    ) -> None:
        self._verbose, self._extent, self._standing = verbose, extent, standing
        self._n_begun = standing().n_finished
        self._task = root.child("search", max_subtasks=extent.n_batches)
        # This maps a candidate's id to the task of its batch, its position in that batch and its
        # position in the search.
        self._open: dict[int, tuple[CallbackTask, int, int]] = {}
        self._bar = self._new_bar(timer)

    def __enter__(self) -> Self:
        self._task.begin()
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def end_search(self) -> None:
        self._task.end()

    def begin_batch(self, records: Sequence[Record]) -> None:
        name, n_fits = self._extent.batch_name, len(records) * self._extent.n_reported_fits
        batch = self._task.child(name, max_subtasks=n_fits, sequential_subtasks=False).begin()
        first = max(self._n_begun, self._standing().n_finished)
        self._n_begun = first + len(records)
        self._open |= {record.id: (batch, i, first + i) for i, record in enumerate(records)}

    def end_batch(self, records: Sequence[Record]) -> bool:
        """End the batch's callback task, and return whether a callback asks to stop."""
        [batch] = {self._open.pop(record.id)[0] for record in records}
        return batch.end()

    def fit_arguments(self, record: Record, fold: int) -> dict[str, Any]:
        """Return the arguments with which scikit-learn reports one fit, from its worker."""
        batch, place, number = self._open[record.id]
        total, n_folds = self._extent.n_candidates, self._extent.n_reported_fits
        fit = batch.child("candidate-split-evaluation", task_id=place * n_folds + fold)
        return {
            "parameters": record.params if self._verbose > 1 else None,
            "split_progress": (fold, n_folds),
            "candidate_progress": (min(number, total - 1), total) if total else None,
            **fit.fit_arguments(),
        }

    def show_progress(self) -> None:
        if self._verbose == 1:
            self._bar.show(*self._standing())

    def show_result(self, in_words: str, *, with_the_best: bool = False) -> None:
        """Show that a candidate has finished."""
        self.show_progress()
        if self._verbose > 1:
            (n_finished, best), total = self._standing(), self._extent.n_candidates
            so_far = f", best so far {best:.6g}" if with_the_best and best is not None else ""
            count = f"{n_finished}/{total}" if total else n_finished
            print(f"[{count}] {in_words}{so_far}")

    def _new_bar(self, timer: Timer) -> Progress:
        total, hidden = self._extent.n_candidates, self._verbose != 1
        if total is None and 0 < timer.seconds < math.inf:
            return TimeProgress(timer, disable=hidden)
        return Progress(total=total, initial=self._n_begun, unit="candidate", disable=hidden)
