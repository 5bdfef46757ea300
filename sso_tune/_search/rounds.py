"""Run the ``"paper"`` and ``"adaptive"`` colonies one trial at a time.

These colonies advance in complete rounds, but results arrive singly, late or never.
"""

import copy
import dataclasses
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from sso_tune._search.domain import Domain, SearchOptions
from sso_tune._search.failures import Outages
from sso_tune._search.history import FAILED, History
from sso_tune._search.pending import Pending
from sso_tune._swarm import operators
from sso_tune._swarm.adaptive import Adaptive
from sso_tune._swarm.paper import Paper
from sso_tune._swarm.spiders import Spiders
from sso_tune._types import Array

# The paper's random term is ±0.5 in raw units, which in a unit box would be random search.
PAPER_BOX_WIDTH = 3.0
# A round whose points have all been evaluated before ends at once. One new result may end at most
# this many rounds in a row.
_FREE_ROUNDS = 5
_COLONY = 20


class RoundDriver:
    """Matches results to the points of a colony's round, and advances the colony.

    Each point that the colony wants evaluated in a round is called a slot, and a result at that
    point fills the slot. A result that matches no slot, such as a trial that the user chose, may
    replace a worse spider, just as an offspring of the colony may. Each such result also lets the
    round end with one more slot empty, so the search never waits for a particular trial.

    Replaying the same results gives the same state.
    """

    def __init__(self, domain: Domain, history: History, options: SearchOptions) -> None:
        self._domain, self._history, self._options = domain, history, options
        self._width = PAPER_BOX_WIDTH if options.strategy == "paper" else 1.0
        self._rng = options.rng(_COLONY)
        self._spiders: Spiders | None = None
        self._n_learnt = 0
        self._outages = Outages()
        self._row_at_point: dict[bytes, int] = {}
        self._row_at_position: dict[bytes, int] = {}
        self._slot_keys: list[bytes] = []
        self._slot_rows: list[int | None] = []
        self._unplanned: list[int] = []

    def generation_size(self, pending: Pending) -> int:
        self._catch_up()
        open_slots = self._open_slots(pending) if self._options.strategy == "paper" else []
        return len(open_slots) or self._options.population_size

    def candidates(self, domain: Domain, pending: Pending, rng: Generator) -> Iterator[Array]:
        self._catch_up()
        if self._spiders is None:
            return
        for slot in self._open_slots(pending):
            yield domain.snap(self._spiders.wanted[[slot]] / self._width)[0]
        # If there are more workers than slots, offer other moves that the same spiders could make.
        for _ in range(3):
            spare = copy.copy(self._spiders)
            if isinstance(spare, Paper):
                spare = dataclasses.replace(spare, just_moved=False)
            spare.plan(rng)
            yield from domain.snap(rng.permutation(spare.wanted) / self._width)

    def _open_slots(self, pending: Pending) -> list[int]:
        """Return the indices of this round's points that have no result and no pending trial.

        A point that occurs several times in the round is listed once, unless repeats are allowed.
        """
        earlier: Counter[bytes] = Counter()
        slots = []
        for slot, key in enumerate(self._slot_keys):
            if self._slot_rows[slot] is None:
                if earlier[key] >= pending.keys[key]:
                    slots.append(slot)
                earlier[key] += 1 if self._options.allow_repeats else -1
        return slots

    def _catch_up(self) -> None:
        for row in range(self._n_learnt, len(self._history)):
            key = self._history.points[row].tobytes()
            self._row_at_point.setdefault(key, row)
            if self._spiders is not None:
                self._credit(row, key)
                self._advance(self._spiders)
            elif self._ends_startup(row):
                self._spiders = self._found_colony(row + 1)
                self._plan(self._spiders)
                self._advance(self._spiders)
            self._n_learnt = row + 1

    def _ends_startup(self, row: int) -> bool:
        """Record a start-up result, and return whether the colony can now be formed.

        The colony needs enough results, of which at least one must be a success. Failures that were
        due to an outage are not counted.
        """
        outages, options = self._outages, self._options
        outages.learn(self._history.standings[row, 0] == FAILED)
        needed = max(options.population_size, options.n_startup_trials)
        return len(outages.streak) <= row and row + 1 - len(outages.rows) >= needed

    def _found_colony(self, n_results: int) -> Spiders:
        size, n_dims = self._options.population_size, len(self._domain.tags)
        losses = self._history.scalar_losses(np.arange(n_results))
        rows = np.sort(losses.argsort(kind="stable")[:size])
        return (Paper if self._options.strategy == "paper" else Adaptive)(
            low=np.zeros(n_dims),
            high=np.full(n_dims, self._width),
            n_females=operators.count_females(size, self._rng.random()),
            positions=self._positions(rows.tolist()),
            losses=losses[rows],
            attraction_probability=operators.ATTRACTION_PROBABILITY,
            wanted=np.empty((0, n_dims)),
            is_brood=np.empty(0, bool),
        )

    def _positions(self, rows: list[int]) -> Array:
        points = self._history.points[rows]
        absent = np.isnan(points)
        points[absent] = self._rng.random(absent.sum())
        positions = points * self._width
        self._row_at_position.update(zip(map(np.ndarray.tobytes, positions), rows, strict=True))
        return positions

    def _plan(self, spiders: Spiders) -> None:
        spiders.plan(self._rng)
        if region := self._domain.region:
            wanted, colony = spiders.wanted / self._width, spiders.positions / self._width
            stray = ~self._domain.allows(self._domain.snap(wanted))
            spiders.wanted[stray] = self._width * region.mended(wanted[stray], colony, self._rng)
        points = self._domain.snap(spiders.wanted / self._width)
        self._slot_keys = [self._domain.canonical(point).tobytes() for point in points]
        known = {} if self._options.allow_repeats else self._row_at_point
        self._slot_rows = [known.get(key) for key in self._slot_keys]
        self._unplanned = []

    def _credit(self, row: int, key: bytes) -> None:
        wanting = (slot for slot, wanted in enumerate(self._slot_keys) if wanted == key)
        slots = [i for i in wanting if self._slot_rows[i] is None]
        for slot in slots[:1] if self._options.allow_repeats else slots:
            self._slot_rows[slot] = row
        if not slots:
            self._unplanned.append(row)

    def _advance(self, spiders: Spiders) -> None:
        for _ in range(_FREE_ROUNDS):
            if self._slot_rows.count(None) > len(self._unplanned):
                return
            self._settle(spiders)
            self._plan(spiders)

    def _settle(self, spiders: Spiders) -> None:
        members = [self._row_at_position[position.tobytes()] for position in spiders.positions]
        filled = {slot: row for slot, row in enumerate(self._slot_rows) if row is not None}
        # With pruned, infeasible or multi-objective trials, ``scalar_losses`` returns ranks. Ranks
        # are comparable only within one call, so all the rows are ranked together.
        rows = np.array([*members, *filled.values(), *self._unplanned])
        losses = self._history.scalar_losses(rows)
        splits = [len(members), len(members) + len(filled)]
        spiders.losses, of_slots, of_unplanned = np.split(losses, splits)
        self._row_at_position = {
            **dict(zip(map(np.ndarray.tobytes, spiders.positions), members, strict=True)),
            **{spiders.wanted[slot].tobytes(): row for slot, row in filled.items()},
        }
        told = np.full(len(spiders.wanted), np.nan)
        told[list(filled)] = of_slots
        spiders.settle(told)
        spiders.adopt(self._positions(self._unplanned), of_unplanned)
