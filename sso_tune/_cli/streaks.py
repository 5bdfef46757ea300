"""Notice long streaks of failures, which point to another cause than the trials' settings."""

from pathlib import Path
from typing import NamedTuple

from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record, Result

# If this many trials fail before the study has a result, the command is more likely to be at fault
# than the settings. After a result, twice as many failures in a row point to an outage.
N_FIRST_FAILURES = 5


class FinishedTrial(NamedTuple):
    record: Record
    result: Result
    last_lines: list[str]
    log: Path | None


class Streak:
    """Follows the latest failures, and lets no trial start during a long streak of them.

    Failing trials end soonest, so a trial that is still running may end the streak.
    """

    def __init__(self, run: Run, n_workers: int) -> None:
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

    def allows_another(self, n_under_way: int) -> bool:
        return self._failures_left() > (0 if self.has_worked else n_under_way)

    @property
    def _longest(self) -> int:
        return max(N_FIRST_FAILURES, self._n_workers) * (2 if self.has_worked else 1)

    def _failures_left(self) -> int:
        """Return how many more failures stop the run.

        A trial that fails for the second time does not count. If the settings were at fault after
        all, the next run therefore gets past them.
        """
        return self._longest - sum(trial.record.reopened_as is None for trial in self._streak)
