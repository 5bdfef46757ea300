"""Evaluate candidates by sending each fold to a worker. A subclass says how a fold is fitted."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from sso_tune._sklearn.shared.racing.jobs import FoldJob, Outcome, RacedJob
from sso_tune._sklearn.shared.racing.race import Race
from sso_tune._sklearn.shared.reporting import Reporter
from sso_tune._sklearn.shared.scores import Fold
from sso_tune._tuning.trial import Record
from sso_tune._workers.evaluator import Evaluator, Job
from sso_tune._workers.loop import Loop
from sso_tune._workers.pool import Pool, Task
from sso_tune._workers.schedule import Schedule


class FoldEvaluator(Evaluator):
    """Runs the folds of each candidate. If ``race`` is set, losing candidates stop early."""

    race: Race | None = None
    # Storing each fold as soon as it arrives means that a crash loses no finished fold.
    stores_each_fold = True

    def __init__(self, schedule: Schedule, pool: Pool, n_splits: int, reporter: Reporter) -> None:
        self.run, self.schedule, self.pool = schedule.run, schedule, pool
        self.n_splits, self.reporter = n_splits, reporter

    @abstractmethod
    def task(self, record: Record, index: int, *, is_last: bool) -> Task:
        """Return the task that fits one fold of a candidate.

        ``is_last`` is true if the candidate has no other fold left to start.
        """

    @abstractmethod
    def receive(self, record: Record, index: int, result: Any) -> Fold:
        """Process the result of a fold's task, and return the fold result to store."""

    @abstractmethod
    def tell(self, record: Record, outcome: Outcome) -> bool:
        """Store the result of a candidate, and return whether the search should stop."""

    def gives_way(self, record: Record) -> bool:
        """Return whether to cancel a candidate before it starts, because it would finish late."""
        return False

    def stored_folds(self, record: Record) -> Mapping[int, Fold]:
        """Return the folds that a candidate had run when an earlier search was cut short."""
        return self.run.store.partial_results(record.id)

    def evaluate(self) -> None:
        """Evaluate candidates until the schedule gives no more."""
        Loop(self.run, self, self.pool, self.schedule).run()

    def begin(self, records: Sequence[Record]) -> list[Job]:
        self.reporter.begin_batch(records)
        if self.race is None:
            return [FoldJob(record, self) for record in records]
        self.race.begin(records)
        return [RacedJob(record, self, self.race) for record in records]

    def end(self, jobs: Sequence[Job]) -> bool:
        return self.reporter.end_batch([job.record for job in jobs])

    def show_progress(self) -> None:
        self.reporter.show_progress()

    def folds_at_once(self) -> int:
        """Return how many folds of a new candidate would run at the same time."""
        return self.race.lookahead() if self.race else self.pool.size
