"""The default strategy: the colony proposes many moves, and a Gaussian process picks among them."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field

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
from sso_tune._search.warm_start import WarmStart
from sso_tune._types import Array, Indices

PICKS_PER_SCREENING = 10
MAX_PENDING = 64  # open asks that the model allows for; older ones are only never repeated
MIN_COLONY = 12
WARM_DRAWS = 3  # of proposals: a model with source features can choose among more
MODELS_SHARE = 0.5  # of the CMA phase's trials, if some coordinates are discrete


@dataclass
class _Screened:
    """Proposals made after ``n_results`` results. Without a model, their order is random."""

    points: Array
    n_results: int
    acquisition: Acquisition | None
    log_costs: Array | float = 0.0
    expected: set[int] = field(default_factory=set)
    picks: int = 0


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
        self._cma_phase: tuple[list[int], CMAPhase] | None = None
        self._modelling = Modelling(domain, history, warm)
        self._screened: _Screened | None = None
        self._rows, self._n_learnt = np.empty(0, int), 0
        self._blames_failures = True

    def candidates(self, domain: Domain, pending: Pending, rng: Generator) -> Iterator[Array]:
        """Yield points, the most promising first. There are none during start-up."""
        rows = self._catch_up()
        if len(rows) < 2 or len(rows) + len(pending) < self._options.n_startup_trials:
            return
        if self._is_cma_turn(domain, rng) and (cma_phase := self._caught_up_cma_phase()):
            yield from cma_phase.candidates(domain, rng)
        screened = self._screened if domain is self._domain else None
        if (
            screened is None
            or screened.n_results != len(self._history)
            or screened.picks >= PICKS_PER_SCREENING
        ):
            losses = self._history.scalar_losses(rows)
            if losses.min() == losses.max():
                yield from self._far_from(rows, domain, rng)
                return
            screened = self._screen(rows, losses, domain, rng)
            self._screened = screened if domain is self._domain else self._screened
        screened.picks += 1
        for index in self._ranking(screened, pending, rng).tolist():
            yield screened.points[index]

    def _is_cma_turn(self, domain: Domain, rng: Generator) -> bool:
        """Whether the CMA phase proposes. Discrete values and failures need the model."""
        active = self._active_set
        has_begun = active.initial_population is not None
        if not has_begun or domain.has_fixed_params or active.outages.is_suspected:
            return False
        return bool(np.isinf(domain.levels).all() or rng.random() >= MODELS_SHARE)

    def _caught_up_cma_phase(self) -> CMAPhase | None:
        initial_population = self._active_set.initial_population
        if initial_population is None:
            return None
        if self._cma_phase is None or self._cma_phase[0] is not initial_population:
            rows = np.array(initial_population)
            self._cma_phase = (
                initial_population,
                CMAPhase(self._domain, self._history, self._options, rows),
            )
        self._cma_phase[1].catch_up()
        return self._cma_phase[1]

    def _catch_up(self) -> Indices:
        """The active results, less unexplained failures and what a wrong source led to."""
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
                # The latest stay, or the same pick could fail for ever.
                rows = rows[~failed | np.isin(rows, active.outages.streak[1:])]
            self._rows, self._n_learnt = rows, len(history)
        return self._rows

    def _far_from(self, rows: Indices, domain: Domain, rng: Generator) -> Array:
        """Random points, the furthest from these rows first, for when all results are alike."""
        points = domain.snap(rng.random((8, len(domain.tags))))
        return points[np.argsort(-room_around(points, self._history.points[rows]))]

    def _screen(self, rows: Indices, losses: Array, domain: Domain, rng: Generator) -> _Screened:
        allowed = domain.allows(self._history.points[rows]) & (losses < np.inf)
        if allowed.any():  # a best that is out of reach is nothing to gather around, or to beat
            losses = np.where(allowed, losses, np.inf)
        colony, colony_losses = self._colony(rows, losses, rng)
        n_draws = WARM_DRAWS if self._modelling.active_warm_start(len(self._history)) else 1
        draw = functools.partial(proposals.propose, colony, colony_losses, domain, rng)
        if domain.region:
            draw = functools.partial(domain.region.proposals, draw, colony, rng)
        points = np.vstack([draw() for _ in range(n_draws)])
        try:
            with np.errstate(all="raise", under="ignore"):
                self._modelling.refit(self._rows_to_fit())
                acquisition = self._modelling.acquisition(rows, losses, points, rng)
        except fitting.FAILURES:
            acquisition = None
        if acquisition and domain.has_fixed_params:
            acquisition.aim_within_proposals()
        screened = _Screened(points, len(self._history), acquisition)
        if self._options.cost_aware:
            screened.log_costs = cost_awareness.log_costs(self._history, self._domain, points)
        return screened

    def _rows_to_fit(self) -> list[int]:
        active, misled = self._active_set, self._misled_rows()
        rows = [row for row in active.rows_to_fit if row not in misled]
        if self._blames_failures:
            return [row for row in rows if row not in active.outages.rows]
        return [row for row in rows if self._history.standings[row, 0] != FAILED]

    def _misled_rows(self) -> set[int]:
        return self._warm.misled_rows() if self._warm else set()

    def _colony(self, rows: Indices, losses: Array, rng: Generator) -> tuple[Array, Array]:
        """The best distinct results, best first."""
        order = losses.argsort(kind="stable")
        if self._history.losses.shape[1] > 1:  # the front has no one best: its members take turns
            order = np.roll(order[: self._colony_size()], -rng.integers(min(len(order), 6)))
        ranked = self._history.points[rows[order]]
        firsts: dict[bytes, int] = {}
        for place, point in enumerate(ranked):
            firsts.setdefault(point.tobytes(), place)
            if len(firsts) == self._colony_size():
                break
        places = list(firsts.values()) if len(firsts) > 1 else [0, 1]
        colony = ranked[places]
        # A spider from another branch borrows the coordinate from the best results that have it.
        for column in np.flatnonzero(np.isnan(colony).any(axis=0)):
            gaps = np.isnan(colony[:, column])
            donors = ranked[~np.isnan(ranked[:, column]), column][: gaps.sum()]
            colony[gaps, column] = np.concatenate([donors, rng.random(gaps.sum() - len(donors))])
        return colony, losses[order[places]]

    def _colony_size(self) -> int:
        return max(self._options.population_size, MIN_COLONY)

    def _ranking(self, screened: _Screened, pending: Pending, rng: Generator) -> Indices:
        if screened.acquisition is not None:
            newest = pending.newest(MAX_PENDING)
            new = {n: point for n, point in newest.items() if n not in screened.expected}
            try:
                with np.errstate(all="raise", under="ignore"):
                    if new:
                        screened.acquisition.expect(np.array(list(new.values())))
                        screened.expected.update(new)
                    scores = screened.acquisition.scores()
                    return np.argsort(screened.log_costs - scores, kind="stable")
            except fitting.FAILURES:
                screened.acquisition = None
        return rng.permutation(len(screened.points))
