"""Decide which trials to evaluate next, and when to stop starting trials."""

import math
from collections.abc import Iterable

from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.store import Caller
from sso_tune._tuning.trial import Record
from sso_tune._types import Overshoot


class Schedule:
    """Supplies a `Loop` with trials, in batches.

    Pending trials that an earlier or dead `Loop` left behind come before new trials.
    """

    def __init__(
        self,
        run: Run,
        rules: StopRules,
        n_trials: float,
        *,
        asynchronous: bool,
        by_generations: bool = False,
        is_total: bool = False,
        owns_study: bool = False,
    ) -> None:
        """Prepare to run ``n_trials`` more trials.

        An asynchronous schedule starts one trial whenever a worker is free. Otherwise each batch
        waits for the previous one, and has a trial for each worker or, with ``by_generations``, for
        each member of a generation. With ``is_total``, all the study's trials count towards
        ``n_trials``, whichever process ran them. ``owns_study`` is as in `Caller`.
        """
        self.run, self.rules, self.n_trials, self.asynchronous = run, rules, n_trials, asynchronous
        self.timer, self.by_generations, self._is_total = rules.timer, by_generations, is_total
        # This is true if the last request for trials found no settings left to try.
        self.ran_out = False
        total = n_trials if is_total else math.inf
        self._caller = Caller(
            is_loop=True, owns_study=owns_study, skips_copies=is_total, total=total
        )
        self.is_stopped = self._is_full = False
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
        may_start = not (self.is_stopped or self._is_late())
        if may_start:
            self._n_started += 1
        return may_start

    def stop(self) -> None:
        self.is_stopped = True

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
        if not self._is_total or self._is_over() or self.run.n_finished() >= self.n_trials:
            return False
        store = self.run.store
        return store.has_owned_asks() if self._caller.owns_study else store.has_doubtful_asks()

    def _room(self, n_workers: int, n_under_way: int) -> float:
        """Return the largest number of trials that the next batch has room for."""
        used = self.run.n_finished() + n_under_way if self._is_total else self._n_taken
        if self.asynchronous:
            return min(1, self.n_trials - used)
        if self._caller.owns_study:
            return self.n_trials - used
        size = self.run.options.population_size if self.by_generations else n_workers
        return min(size, self.n_trials - used)

    def _n_to_ask(self, room: float, n_adopted: int) -> int | None:
        """Return how many new trials to add to the batch, or ``None`` for a full generation."""
        if self.asynchronous or not self._caller.owns_study:
            return int(room) - n_adopted
        if not n_adopted:
            return None
        # With the paper's strategy, generations vary in size, so a resumed one is not topped up.
        options = self.run.options
        return 0 if options.strategy == "paper" else max(options.population_size - n_adopted, 0)

    def _is_over(self) -> bool:
        return self.is_stopped or self.rules.out_of_patience or self._is_late()

    def _is_late(self) -> bool:
        # A search that owns its study needs a result, so its first trial starts however late it is.
        return self.timer.out_of_time and (self._n_started > 0 or not self._caller.owns_study)
