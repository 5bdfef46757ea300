"""Choose the results that the guided strategy uses, and decide when it restarts.

The number of results in use is bounded, so choosing a trial does not slow down in a long run.
"""

import math

import numpy as np

from sso_tune._search.failures import Outages
from sso_tune._search.history import COMPLETE, FAILED, PRUNED, History
from sso_tune._types import Indices

# When the active set is trimmed, it keeps this many of the best results and this many of the newest
# other results.
KEPT = 256
REFIT_GROWTH, REFIT_AT_LEAST_EVERY = 1.2, 80
# The model is refitted less often after a restart. Only long runs restart, and they have cheap
# trials.
REFIT_GROWTH_AFTER_RESTART = 1.6
# A round is a group of trials that ran together, so none of them could learn from the others.
# However large a round is, it is one step of the search. So only this many results of each round
# are counted towards a restart and towards the start of the CMA phase.
COUNTED_PER_ROUND = 10
# The search restarts when the best loss has not improved for this many counted results, plus ten
# for each coordinate.
PATIENCE = 100
# A gain is ignored if it is less than this share of the total gain since the early results.
_NEGLIGIBLE = 1e-7
# The CMA phase waits this many times as long before it restarts, because CMA-ES does not stay near
# its best result.
CMA_PATIENCE = 3
_NEGLIGIBLE_IN_CMA = 1e-10
# The CMA phase has converged once this many results have matched its best without beating it.
CONVERGED = 40


class ActiveSet:
    """Tracks which finished trials the guided strategy still uses, and when it should restart.

    The trials are held as row indices into the history. They are processed one at a time, so
    replaying a history gives the same state.
    """

    def __init__(self, history: History, handover_size: float) -> None:
        self._history, self._handover_size, self._n_learnt = history, handover_size, 0
        self._patience = PATIENCE + 10 * history.points.shape[1]
        self.outages = Outages()
        self._start(REFIT_GROWTH)

    def _start(self, refit_growth: float) -> None:
        self._refit_growth = refit_growth
        self.rows: list[int] = []
        # The model's hyperparameters are fitted to this snapshot of ``rows``. The snapshot is
        # renewed from time to time as results arrive.
        self.rows_to_fit: list[int] = []
        self._n_results = self._next_fit = 0
        # Both of these are measured in counted results (see ``COUNTED_PER_ROUND``).
        self._age = self._last_gain = 0
        # A stuck search restarts with the next round, unless the current round still brings a gain.
        self.is_stuck = False
        # This is the best tier so far (complete, pruned, infeasible or failed), and the best loss
        # in that tier.
        self._record = (math.inf, math.inf)
        self._early_loss = math.inf
        # This is a copy of ``rows`` from when the CMA phase began, or ``None`` before then.
        self.initial_population: list[int] | None = None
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
        """Start the CMA phase after enough complete results, unless there are constraints."""
        history = self._history
        self._n_full += history.standings[row, 0] == COMPLETE and row not in history.estimated
        is_due = self.initial_population is None and self._n_full >= self._handover_size
        if is_due and next(iter(history.constraints), math.inf) > row:
            self.initial_population, self._last_gain = list(self.rows), self._age

    def _follow_outages(self, row: int, counts: bool) -> None:
        """Keep the failures of an outage out of the counts that trigger restarts and refits.

        An outage is a streak of failures that the settings did not cause. When the set of such
        failures changes, the model is refitted at once.
        """
        n_before = len(self.outages.rows)
        self.outages.learn(self._history.standings[row, 0] == FAILED)
        if change := len(self.outages.rows) - n_before:
            self._n_results, self._next_fit = max(self._n_results - change, 1), 0
            if counts:
                self._age = max(self._age - change, 1)
                self._last_gain = min(self._last_gain - change, self._age)

    def _should_restart(self, row: int, counts: bool) -> bool:
        """Update the best result, and return whether the search has stalled or converged."""
        if self._history.losses.shape[1] > 1:
            return False
        tier, loss, _ = self._history.standings[row].tolist()
        # Two kinds of result do not bring a restart closer: a pruned trial, which cost little, and
        # a failure in a streak that may turn out to be an outage.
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
    """Return ``size`` of the given rows, in ascending order.

    The ``n_best`` best results are chosen first, and the newest results fill the other places.
    """
    priority = np.arange(len(rows))
    priority[history.scalar_losses(rows).argsort(kind="stable")[:n_best]] = len(rows)
    return np.sort(rows[priority.argsort(kind="stable")[-size:]])
