"""Decide when ``sso-tune run`` starts a trial, and notice long streaks of failures."""

from sso_tune._cli.evaluator import FinishedTrial
from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.store import Caller
from sso_tune._workers.schedule import Schedule

# If this many trials fail before the study has a result, the command is more likely to be at fault
# than the settings. After a result, twice as many failures in a row point to an outage.
N_FIRST_FAILURES = 5


class ProgramSchedule(Schedule):
    """Starts a trial whenever a worker is free, until the study has ``total`` trials.

    Trials count towards the total whichever process ran them. No trial starts during a long streak
    of failures. Failing trials end soonest, so a trial that is still running may end the streak.
    """

    def __init__(self, run: Run, rules: StopRules, total: float, n_workers: int) -> None:
        super().__init__(run, rules, total, asynchronous=True)
        self._caller = Caller(is_loop=True, total=total)
        self._n_workers = n_workers
        self.has_worked = any(record.state == "complete" for record in run.finished())
        self._streak: list[FinishedTrial] = []

    def note(self, trial: FinishedTrial) -> None:
        self.has_worked |= trial.result.state == "complete"
        is_failure = trial.result.state == "failed" or not self.has_worked
        self._streak = [*self._streak, trial] if is_failure else []

    def suspicious_failures(self) -> list[FinishedTrial]:
        """Return the latest failures, if they seem to have another cause than their settings."""
        return [] if self.has_worked and len(self._streak) < self._longest else self._streak

    def waits_for_others(self) -> bool:
        is_due = not self._is_over() and self._room(self._n_workers, 0) > 0
        return is_due and self.run.store.has_doubtful_asks()

    def _room(self, n_workers: int, n_under_way: int) -> float:
        if self._failures_left() <= (0 if self.has_worked else n_under_way):
            return 0
        return min(1, self.n_trials - self.run.n_finished() - n_under_way)

    @property
    def _longest(self) -> int:
        return max(N_FIRST_FAILURES, self._n_workers) * (2 if self.has_worked else 1)

    def _failures_left(self) -> int:
        """Return how many more failures stop the run.

        A trial that fails for the second time does not count. If the settings were at fault after
        all, the next run therefore gets past them.
        """
        return self._longest - sum(trial.record.reopened_as is None for trial in self._streak)
