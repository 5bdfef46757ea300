"""Decide which trials to evaluate next, and when to stop starting trials."""

from collections.abc import Iterable

from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.store import Caller
from sso_tune._tuning.trial import Record
from sso_tune._types import Overshoot


class Schedule:
    """Supplies a `Loop` with ``n_trials`` more trials, in batches of at most one per worker.

    Pending trials that an earlier or dead `Loop` left behind come before new trials. Unless the
    schedule is asynchronous, each batch waits for the previous batch to finish.
    """

    def __init__(self, run: Run, rules: StopRules, n_trials: float, *, asynchronous: bool) -> None:
        self.run, self.rules, self.n_trials, self.asynchronous = run, rules, n_trials, asynchronous
        self.timer = rules.timer
        # This is true if the last request for trials found no settings left to try.
        self.ran_out = False
        self._caller = Caller(is_loop=True)
        self._is_stopped = self._is_full = False
        self._n_taken = self._n_started = 0

    def take_batch(
        self, n_workers: int, n_under_way: int, overshoot: Overshoot
    ) -> list[tuple[Record, int]]:
        """Take the next batch of trials to evaluate.

        Return each trial's record with the number of processes that died while running that trial.
        """
        if self._is_over() or (n_under_way and not self.asynchronous):
            return []
        with self.run.reading_once():
            size = self._room(n_workers, n_under_way)
            self._is_full = size <= 0
            if self._is_full:
                return []
            batch = self.run.adopt(size, self._caller)
            # The process that left the adopted trials behind may have died partway through asking
            # for their batch, so the batch is filled up with new trials. That cannot be the case if
            # a result has arrived since they were asked for, and then none are added.
            may_add = all(record.results_seen == self.run.n_arrivals() for record, _ in batch)
            if may_add and (count := self._n_to_ask(size, len(batch))) != 0:
                batch += [(record, 0) for record in self.run.ask(count, self._caller, overshoot)]
        self.ran_out = not batch
        self._n_taken += len(batch)
        return batch

    @property
    def may_take_more(self) -> bool:
        return not (self._is_full or self.ran_out or self._is_over())

    def start_trial(self) -> bool:
        """Count one more trial as started, and return ``True``.

        If the schedule has been stopped or the time is up, count nothing and return ``False``.
        """
        may_start = not (self._is_stopped or self._is_late())
        if may_start:
            self._n_started += 1
        return may_start

    def stop(self) -> None:
        self._is_stopped = True

    def count(self, ids: Iterable[int]) -> None:
        """Pass the results of these trials to the stop rules.

        They are passed in order of id, so that the order in which they arrived has no effect.
        """
        for id_ in sorted(ids):
            if self.run.record(id_).finished:
                self.rules.count(self.run.standing_of(id_), self.run.imputation_basis)

    def release(self) -> None:
        """Give up the trials that are still pending, so that a later `Loop` can take them over."""
        self.run.release(self._caller)

    def waits_for_others(self) -> bool:
        """Return whether a `Loop` that has no work should wait for other processes' trials."""
        return False

    def _room(self, n_workers: int, n_under_way: int) -> float:
        """Return the largest number of trials that the next batch has room for."""
        return min(1 if self.asynchronous else n_workers, self.n_trials - self._n_taken)

    def _n_to_ask(self, room: float, n_adopted: int) -> int | None:
        """Return how many new trials to add to the batch, or ``None`` for a full generation."""
        return int(room) - n_adopted

    def _is_over(self) -> bool:
        return self._is_stopped or self.rules.out_of_patience or self._is_late()

    def _is_late(self) -> bool:
        return self.timer.out_of_time
