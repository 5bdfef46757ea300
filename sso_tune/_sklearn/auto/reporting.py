"""Show how the search is going: a bar, printed lines and scikit-learn's callbacks."""

from typing import Self

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.private import CallbackTask
from sso_tune._tuning.progress import TimeProgress
from sso_tune._tuning.stopping import StopRules


class AutoReporter:
    def __init__(self, clock: StopRules, root: CallbackTask, verbose: int) -> None:
        self._task, self._verbose = root.child("search", max_subtasks=None).begin(), verbose
        self._bar = TimeProgress(clock, disable=verbose != 1)
        self._n_results = 0
        self._best: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def tick(self) -> None:
        if self._verbose == 1:
            self._bar.show(self._n_results, self._best)

    def show_result(self, evaluation: Evaluation) -> bool:
        """Return whether a callback asks to stop."""
        self._n_results += 1
        if evaluation.is_own:  # a stage begins, whose scores are not comparable with the last's
            self._best = None
        if evaluation.is_complete and (self._best is None or evaluation.score > self._best):
            self._best = evaluation.score
        self.tick()
        if self._verbose > 1:
            outcome = evaluation.failure or f"{evaluation.score:.6g}"
            settings = "its own settings" if evaluation.is_own else evaluation.searched
            print(f"[{self._n_results}] {settings} on {evaluation.n_rows:,} rows: {outcome}")
        return self._task.child("candidate").begin().end()

    def end_search(self) -> None:
        self._task.end()
