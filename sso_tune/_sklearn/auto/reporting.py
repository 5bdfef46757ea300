"""Show how the search is going: a bar, printed lines and scikit-learn's callbacks."""

from typing import Self

from sso_tune import _checks
from sso_tune._clock import Timer
from sso_tune._quiet import thread_is_quiet
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.shared.private import CallbackTask
from sso_tune._sklearn.shared.scores import failure_kind
from sso_tune._tuning.progress import TimeProgress

_ENOUGH_FAILURES = 3


class AutoReporter:
    def __init__(self, clock: Timer, root: CallbackTask, verbose: int) -> None:
        self._task, self._verbose = root.child("search", max_subtasks=None).begin(), verbose
        self._bar = TimeProgress(clock, disable=verbose != 1)
        self._n_results = 0
        self._best: float | None = None
        self._own_has_score = False
        self._first_failures: list[str | None] = []  # of the first candidates; None for a score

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
        self._warn_if_all_fail_alike(evaluation)
        self.tick()
        if self._verbose > 1:
            outcome = evaluation.failure or f"{evaluation.score:.6g}"
            settings = "its own settings" if evaluation.is_own else evaluation.searched
            print(f"[{self._n_results}] {settings} on {evaluation.n_rows:,} rows: {outcome}")
        return self._task.child("candidate").begin().end()

    def end_search(self) -> None:
        self._task.end()

    def _warn_if_all_fail_alike(self, evaluation: Evaluation) -> None:
        """Warn once. If the user's own settings have failed too, the search soon raises instead."""
        if evaluation.is_own:
            self._own_has_score |= evaluation.is_complete
            return
        was_too_slow = any(fit.was_too_slow for fit in evaluation.fits.values())
        failures = self._first_failures
        failures.append(None if was_too_slow else evaluation.failure)
        if len(failures) != _ENOUGH_FAILURES or not (self._own_has_score and all(failures)):
            return
        if len({failure_kind(str(failure)) for failure in failures}) == 1:
            with thread_is_quiet(False):
                _checks.warn(
                    f"The first {len(failures)} candidates all failed in one way, though the "
                    f"estimator's own settings work: {failures[0]}\nThe search goes on, in case "
                    "other settings fit. If that is unlikely, stop it and mend the space."
                )
