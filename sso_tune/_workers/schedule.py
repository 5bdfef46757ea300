"""Which trials a loop takes on next, and when it takes no more."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from sso_tune._search.search import Overshoot
from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.trial import Record


@dataclass
class Schedule:
    """Abandoned trials come first. Unless asynchronous, a batch waits for the one before."""

    run: Run
    rules: StopRules
    asynchronous: bool
    n_trials: float = math.inf  # that this loop may still take
    # For a search that owns its study: generations, until all its copies have this many trials.
    total: float | None = None
    overshoot: Overshoot | None = None  # for a search that can predict its trials' times
    stopped: bool = field(default=False, init=False)
    ran_out: bool = field(default=False, init=False)  # of settings, at the last ask
    _is_full: bool = field(default=False, init=False)
    _basis: object = field(default=None, init=False)
    _n_started: int = field(default=0, init=False)

    def take_batch(
        self, n_workers: int, n_under_way: int, taken: set[int]
    ) -> list[tuple[Record, int]]:
        """Each with the number of processes that have died of it. Their ids go into ``taken``."""
        if self._is_over() or (n_under_way and not self.asynchronous):
            return []
        run, by_generation = self.run, self.total is not None and not self.asynchronous
        size = 1 if self.asynchronous else math.inf if by_generation else n_workers
        left = self.n_trials if self.total is None else self.total - run.n_finished() - n_under_way
        size = min(size, left)
        self._is_full = size <= 0
        if self._is_full:
            return []
        batch = run.adopt(size, taken, with_ownerless=self.total is not None)
        count: float | None = size
        if batch:
            count = self._rest_of(batch, run.options.population_size if by_generation else size)
        elif by_generation:
            count = None
        if count != 0:
            count = None if count is None else int(count)
            asked = run.ask(count, total=self.total, held_in=taken, overshoot=self.overshoot)
            batch += [(record, 0) for record in asked]
        self.ran_out = not batch
        self.n_trials -= len(batch)
        return batch

    @property
    def may_take_more(self) -> bool:
        return not (self._is_full or self.ran_out or self._is_over())

    def start_trial(self) -> bool:
        may_start = not (self.stopped or self._is_late())
        self._n_started += may_start
        return may_start

    def count(self, ids: Iterable[int]) -> None:
        """By id, so that the order in which a batch's results arrive changes nothing."""
        for record in map(self.run.record, sorted(ids)):
            if record.finished:
                self.rules.count(self.run.loss_of(record.id), self.run.imputation_basis)

    def waits_for_others(self) -> bool:
        if self.total is None or self._is_over():
            return False
        return self.run.n_finished() < self.total and self.run.store.has_owned_asks()

    def _is_over(self) -> bool:
        return self.stopped or self.rules.out_of_patience or self._is_late()

    def _is_late(self) -> bool:
        """A search has to have a result, so its first trial is never late."""
        return self.rules.out_of_time and (self.total is None or self._n_started > 0)

    def _rest_of(self, batch: list[tuple[Record, int]], size: float) -> float:
        """How many more to ask for, if the process that asked for these died in mid-ask."""
        by_rounds = self.total is not None and self.run.options.strategy == "paper"
        n_finished = self.run.n_finished()
        if by_rounds or any(record.results_seen != n_finished for record, _ in batch):
            return 0
        return max(size - len(batch), 0)
