"""The default strategy: the colony proposes many moves, and a Gaussian process picks among them."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from sso_tune._model import fitting
from sso_tune._model.acquisition import Acquisition
from sso_tune._search import cost_awareness, failures, proposals
from sso_tune._search.active_set import ActiveSet
from sso_tune._search.cma_phase import CMAPhase, handover_size
from sso_tune._search.design import room_around
from sso_tune._search.domain import Domain, SearchOptions
from sso_tune._search.history import FAILED, History
from sso_tune._search.modelling import MODEL_SIZE, Modelling
from sso_tune._search.pending import Pending
from sso_tune._search.screening import Screening
from sso_tune._search.warm_start import WarmStart
from sso_tune._types import Array, Indices

# After this many trials have been picked from one set of proposals, the colony makes a new set that
# takes those pending trials into account.
PICKS_PER_SCREENING = 3
# If some coordinates are discrete, the global model chooses this share of the CMA phase's trials.
MODELS_SHARE = 0.5


class Guided:
    def __init__(
        self,
        domain: Domain,
        history: History,
        options: SearchOptions,
        warm: WarmStart | None = None,
    ) -> None:
        self._domain, self._history, self._options, self._warm = domain, history, options, warm
        handover = handover_size(domain, options, history.losses.shape[1])
        self._active_set = ActiveSet(history, handover)
        self._cma_phase: CMAPhase | None = None
        self._modelling = Modelling(domain, history, warm, is_cost_aware=options.cost_aware)
        # The screened proposals are reused until a new result arrives.
        self._screening: Screening | None = None
        self._rows, self._n_learnt = np.empty(0, int), 0
        self._blames_failures = True

    def candidates(self, domain: Domain, pending: Pending, rng: Generator) -> Iterator[Array]:
        """Yield candidate points for the next trial, the most promising first.

        Yield nothing if the search has too few results since it started or restarted. The caller
        then uses a start-up point.
        """
        rows = self._catch_up()
        if self._active_set.is_stuck:
            return
        if len(rows) < 2 or len(rows) + len(pending) < self._options.n_startup_trials:
            return
        if cma_phase := self._cma_phase_in_turn(domain, rng):
            yield from cma_phase.candidates(domain, rng)
        is_whole_domain = domain is self._domain
        screening = self._screening if is_whole_domain else None
        if screening is None or screening.n_picks >= PICKS_PER_SCREENING:
            losses = self._history.scalar_losses(rows)
            if losses.min() == losses.max():
                yield from self._far_from(rows, domain, rng)
                return
            screening = self._screen(rows, losses, domain, pending, rng)
            if is_whole_domain:
                self._screening = screening
        screening.n_picks += 1
        screening.allow_for(pending)
        for index in screening.ranking(rng).tolist():
            yield screening.points[index]

    def forget_proposals(self) -> None:
        self._screening = None

    def _cma_phase_in_turn(self, domain: Domain, rng: Generator) -> CMAPhase | None:
        """Return the CMA phase, brought up to date, if it is to propose this trial.

        The global model is still needed to change discrete values, to respect fixed parameters and
        to escape a streak of failures.
        """
        rows = self._active_set.initial_population
        if rows is None or domain.has_fixed_params or self._active_set.outages.is_suspected:
            return None
        if not np.isinf(domain.levels).all() and rng.random() < MODELS_SHARE:
            return None
        if self._cma_phase is None or self._cma_phase.initial_population is not rows:
            self._cma_phase = CMAPhase(self._domain, self._history, self._options, rows)
        self._cma_phase.catch_up()
        return self._cma_phase

    def _catch_up(self) -> Indices:
        """Process any new results, and return the rows that the colony and the model may use.

        These are the rows of the active set, except for trials that would mislead the model:
        failures due to an outage or to chance, and poor trials that a bad warm start suggested.
        """
        history, active = self._history, self._active_set
        if self._n_learnt < len(history):
            active.catch_up()
            left_out = active.outages.rows | self._misled_rows()
            rows = np.array([row for row in active.rows if row not in left_out], int)
            failed = history.standings[rows, 0] == FAILED
            newest = slice(-MODEL_SIZE, None)
            self._blames_failures = not failures.are_chance(
                history.points[rows[newest]], failed[newest], self._domain.unordered
            )
            if not self._blames_failures:
                # Chance failures are dropped, except for the second and later failures of the
                # current streak. Without those, the model could pick the same failing settings for
                # ever.
                rows = rows[~failed | np.isin(rows, active.outages.streak[1:])]
            self._rows, self._n_learnt, self._screening = rows, len(history), None
        return self._rows

    def _far_from(self, rows: Indices, domain: Domain, rng: Generator) -> Array:
        """Return random points, sorted with the farthest from the trials in ``rows`` first.

        This is the fallback when all losses are equal, so that a model has nothing to learn.
        """
        points = domain.snap(rng.random((8, len(domain.tags))))
        return points[np.argsort(-room_around(points, self._history.points[rows]))]

    def _screen(
        self, rows: Indices, losses: Array, domain: Domain, pending: Pending, rng: Generator
    ) -> Screening:
        allowed = losses < np.inf
        if self._history.outside:
            allowed &= ~np.isin(rows, list(self._history.outside))
        if allowed.any():
            allowed[allowed] = domain.allows(self._history.points[rows[allowed]])
        # The colony should not gather around a result that is no longer allowed, and the model
        # should not try to beat that result.
        if allowed.any():
            losses = np.where(allowed, losses, np.inf)
        acquisition = self._acquisition(rows, losses, rng)
        if acquisition:
            acquisition.aims_within_proposals = domain.has_fixed_params
        log_costs = functools.partial(cost_awareness.log_costs, self._history, self._domain)
        screening = Screening(domain, acquisition, log_costs if self._options.cost_aware else None)
        screening.allow_for(pending)
        screening.add_moves(*self._colony(rows, losses, rng), proposals.OF_RESULTS, rng)
        screening.live_on_the_model(rng)
        return screening

    def _acquisition(self, rows: Indices, losses: Array, rng: Generator) -> Acquisition | None:
        """Return the acquisition function, or ``None`` if the model cannot be fitted."""
        try:
            with np.errstate(all="raise", under="ignore"):
                self._modelling.refit(self._rows_to_fit())
                return self._modelling.acquisition(rows, losses, rng)
        except fitting.FAILURES:
            return None

    def _rows_to_fit(self) -> list[int]:
        active, misled = self._active_set, self._misled_rows()
        rows = [row for row in active.rows_to_fit if row not in misled]
        if self._blames_failures:
            return [row for row in rows if row not in active.outages.rows]
        return [row for row in rows if self._history.standings[row, 0] != FAILED]

    def _misled_rows(self) -> set[int]:
        return self._warm.misled_rows() if self._warm else set()

    def _colony(self, rows: Indices, losses: Array, rng: Generator) -> tuple[Array, Array]:
        """Return the points and losses of the best distinct results, best first."""
        order, size = losses.argsort(kind="stable"), proposals.OF_RESULTS.n_spiders
        # Several objectives have no single best result, so the leading results take turns as the
        # best.
        if self._history.losses.shape[1] > 1:
            order = np.roll(order[:size], -rng.integers(min(len(order), 6)))
        return proposals.gather(self._history.points[rows[order]], losses[order], size, rng)
