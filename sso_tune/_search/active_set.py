"""Which results a guided colony attends to. The bound on them keeps the cost of a trial flat."""

import math

import numpy as np

from sso_tune._search.failures import Outages
from sso_tune._search.history import COMPLETE, FAILED, PRUNED, History
from sso_tune._types import Indices

KEPT = 256  # of the best results, and as many of the newest
REFIT_GROWTH, REFIT_AT_LEAST_EVERY = 1.2, 80
REFIT_GROWTH_AFTER_RESTART = 1.6  # only long runs restart, and their trials are cheap
# A larger round of feedback is still only one step of the search. So only this many of its results
# count towards a restart, and towards the start of the CMA phase.
COUNTED_PER_ROUND = 10
PATIENCE = 100  # counted results without a gain before a restart, plus ten for each coordinate
_NEGLIGIBLE = 1e-7  # of what has been gained since the early results
CMA_PATIENCE = 3  # times as much in the CMA phase, which does not keep to its best
_NEGLIGIBLE_IN_CMA = 1e-10
CONVERGED = 40  # results of the CMA phase that are as good as its best, but no better


class ActiveSet:
    """Keeps the results that still matter. It learns them one by one, so a replay agrees."""

    def __init__(self, history: History, handover_size: float) -> None:
        self._history, self._handover_size, self._n_learnt = history, handover_size, 0
        self._patience = PATIENCE + 10 * history.points.shape[1]
        self.outages = Outages()
        self._start(REFIT_GROWTH)

    def _start(self, refit_growth: float) -> None:
        self._refit_growth = refit_growth
        self.rows: list[int] = []
        self.rows_to_fit: list[int] = []  # a snapshot of ``rows``, renewed as they grow
        self._n_results = self._next_fit = 0
        self._age = self._last_gain = 0  # in counted results
        self.is_stuck = False  # the next round begins afresh, unless this one yet brings a gain
        self._record = (math.inf, math.inf)  # the best tier, and the best loss in it
        self._early_loss = math.inf
        self.initial_population: list[int] | None = None  # ``rows``, when the CMA phase began
        self._n_full = self._n_level = 0

    def catch_up(self) -> None:
        for row in range(self._n_learnt, len(self._history)):
            self._learn(row)
            self._n_learnt = row + 1

    def _learn(self, row: int) -> None:
        place = self._history.places_in_round[row]
        if self.is_stuck and place == 0:
            self._start(REFIT_GROWTH_AFTER_RESTART)
        counts = place < COUNTED_PER_ROUND
        self.rows.append(row)
        self._n_results += 1
        self._age += counts
        self._follow_outages(row, counts)
        if len(self.rows) > 2.5 * KEPT:
            self.rows = best_and_newest(self._history, np.array(self.rows), KEPT, 2 * KEPT).tolist()
        if self._n_results >= self._next_fit:
            self.rows_to_fit = list(self.rows)
            grown = math.ceil(self._n_results * self._refit_growth)
            self._next_fit = min(grown, self._n_results + REFIT_AT_LEAST_EVERY)
        if counts:
            self._follow_handover(row)
        self.is_stuck = self._should_restart(row, counts)

    def _follow_handover(self, row: int) -> None:
        """Start the CMA phase after enough whole results, unless there are constraints."""
        history = self._history
        self._n_full += history.standings[row, 0] == COMPLETE and row not in history.estimated
        is_due = self.initial_population is None and self._n_full >= self._handover_size
        if is_due and next(iter(history.constraints), math.inf) > row:
            self.initial_population, self._last_gain = list(self.rows), self._age

    def _follow_outages(self, row: int, counts: bool) -> None:
        """Take outages out of the colony's age, and have the model refitted without them."""
        n_before = len(self.outages.rows)
        self.outages.learn(self._history.standings[row, 0] == FAILED)
        if change := len(self.outages.rows) - n_before:
            self._n_results, self._next_fit = max(self._n_results - change, 1), 0
            if counts:
                self._age = max(self._age - change, 1)
                self._last_gain = min(self._last_gain - change, self._age)

    def _should_restart(self, row: int, counts: bool) -> bool:
        """Whether the colony has gone so long without a gain that it should restart."""
        if self._history.losses.shape[1] > 1:
            return False
        tier, loss, _ = self._history.standings[row].tolist()
        # A pruned trial cost little, and a streak of failures may turn out to be an outage.
        if counts and (tier == PRUNED or self.outages.is_suspected):
            self._last_gain += 1
        negligible = _NEGLIGIBLE if self.initial_population is None else _NEGLIGIBLE_IN_CMA
        if (tier, loss) < self._record:
            promoted = tier < self._record[0]
            if promoted or self._age <= self._patience // 3:
                self._early_loss = loss
            if promoted or self._record[1] - loss >= negligible * (self._early_loss - loss):
                self._record, self._last_gain, self._n_level = (tier, loss), self._age, 0
        waited, best = self._age - self._last_gain, self._record[1]
        if self.initial_population is None:
            return waited >= self._patience
        if counts and tier == COMPLETE:
            self._n_level += loss - best <= negligible * (self._early_loss - best)
        return self._n_level >= CONVERGED or waited >= CMA_PATIENCE * self._patience


def best_and_newest(history: History, rows: Indices, n_best: int, size: int) -> Indices:
    """Choose ``size`` of the rows, in order: the ``n_best`` best, and then the newest."""
    priority = np.arange(len(rows))
    priority[history.scalar_losses(rows).argsort(kind="stable")[:n_best]] = len(rows)
    return np.sort(rows[priority.argsort(kind="stable")[-size:]])
