"""Open new asks, while other processes may be doing the same."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence
from typing import Any

from sso_tune._model.warm_start import SourceTask
from sso_tune._search.domain import SearchOptions
from sso_tune._search.search import Overshoot, Search
from sso_tune._space.space import Space
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.store import Store
from sso_tune._tuning.synchroniser import Synchroniser
from sso_tune._tuning.trial import Record
from sso_tune._tuning.trial_index import TrialIndex
from sso_tune._types import Params


class Asker:
    """After an exception its search may be half-updated, so it must not be used again."""

    def __init__(
        self,
        space: Space,
        options: SearchOptions,
        objective: Objective,
        trials: TrialIndex,
        store: Store,
        sources: Sequence[SourceTask],
    ) -> None:
        self._space, self._options, self._objective = space, options, objective
        self._trials, self._store, self._sources = trials, store, sources
        self._synchroniser: Synchroniser | None = None
        self._overshoot: Overshoot | None = None

    def ask(
        self,
        count: int | None,
        total: float | None,
        held_in: set[int] | None,
        overshoot: Overshoot | None,
    ) -> list[Record]:
        trials, whole_generation, self._overshoot = self._trials, count is None, overshoot
        limit = math.inf if total is None else total
        search = self._search()
        count = search.generation_size() if count is None else count
        queued = trials.in_state("queued")[::-1]
        asked: list[Record] = []
        while len(asked) < count:
            full = 1 if whole_generation and not asked else self._options.population_size
            generation = trials.next_generation(full)
            record = self._dequeue(queued, generation, total, held_in is not None)
            record = record or self._propose(generation, limit, held_in)
            if record is None:
                break
            if held_in is not None:
                held_in.add(record.id)
                self._store.leases.ids.add(record.id)
            trials.apply(record)
            asked.append(record)
        return asked

    def complete(self, fixed: Space) -> Params | None:
        point = self._search().propose(self._store.next_id, within=fixed)
        return None if point is None else fixed.decode(point)

    def _search(self) -> Search:
        trials = self._trials
        if self._synchroniser is None or self._synchroniser.is_outdated:
            search = Search(self._space, self._options, sources=self._sources)
            self._synchroniser = Synchroniser(search, trials, self._objective)
        self._synchroniser.catch_up()
        return self._synchroniser.search

    def _opening(self, generation: int) -> dict[str, Any]:
        return {
            "state": "pending",
            "generation": generation,
            "results_seen": len(self._trials.finished),
            "started": time.time(),
        }

    def _dequeue(
        self, queued: list[Record], generation: int, total: float | None, held: bool
    ) -> Record | None:
        while queued and (total is None or self._n_taken() - len(queued) < total):
            record = dataclasses.replace(queued.pop(), **self._opening(generation))
            if total is not None and self._is_copy(record):
                if self._store.cancel(record.id):
                    self._trials.apply(dataclasses.replace(record, state="cancelled"))
            elif self._store.claim(record, held=held):
                return record
        return None

    def _is_copy(self, record: Record) -> bool:
        """Copies of a search that start together each queue its first settings."""
        twins = () if self._options.allow_repeats else self._trials.with_params(record.params)
        return any(twin.id < record.id for twin in twins)

    def _propose(self, generation: int, total: float, held_in: set[int] | None) -> Record | None:
        store = self._store
        # Proposing first means that an exhausted space leaves no empty trial behind.
        draft = self._draft(store.next_id, generation) if self._n_taken() < total else None
        if draft is None:
            return None
        id_ = store.reserve(draft, held=held_in is not None)
        if held_in is not None:  # so that it is released even if it is never filled
            held_in.add(id_)
        if id_ == draft.id:
            store.fill(draft, redrafted=False)
            return draft
        for change in store.changes():
            self._trials.apply(change)
        record = self._draft(id_, generation) if self._n_taken(before=id_) < total else None
        if record is None:
            store.cancel(id_)
        else:
            store.fill(record, redrafted=True)
        return record

    def _draft(self, id_: int, generation: int) -> Record | None:
        point = self._search().propose(
            id_, reserved=self._store.reserved, overshoot=self._overshoot
        )
        if point is None:
            return None
        return Record(id=id_, params=self._space.decode(point), **self._opening(generation))

    def _n_taken(self, before: int | None = None) -> int:
        """Trials that count towards a total. Of those that race for its last place, the first."""
        trials, elsewhere = self._trials, self._store.being_filled
        if before is None:
            return len(trials.finished) + len(trials.unfinished) + len(elsewhere)
        ids = [*(record.id for record in trials.finished), *trials.unfinished, *elsewhere]
        return sum(id_ < before for id_ in ids)
