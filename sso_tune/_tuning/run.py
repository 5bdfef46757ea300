"""The state of one tuning run. Callers pass checked input; every method is thread-safe."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

from sso_tune import _checks
from sso_tune._errors import StorageError
from sso_tune._search.domain import Settings
from sso_tune._search.search import Search
from sso_tune._space.space import Space
from sso_tune._tuning.follower import Follower
from sso_tune._tuning.ledger import Ledger
from sso_tune._tuning.store import Store
from sso_tune._tuning.trial import Record
from sso_tune._types import Params


class Run:
    """The records are the truth. The search is derived from them, and can be at any time."""

    def __init__(self, space: Space, settings: Settings, direction: str, store: Store) -> None:
        self.space, self.settings, self.direction, self.store = space, settings, direction, store
        self.sign = _checks.sign(direction)
        self.interrupted_tells: set[int] = set()
        self._lock = threading.RLock()
        self._ledger = Ledger(space, self.sign)
        self._follower: Follower | None = None

    def finished(self) -> list[Record]:
        with self._current() as ledger:
            return list(ledger.finished)

    def pending(self) -> list[Record]:
        with self._current() as ledger:
            return ledger.in_state("pending")

    def records(self) -> list[Record]:
        """The finished in the order of their arrival, then the others by id."""
        with self._current() as ledger:
            return ledger.finished + [record for _, record in sorted(ledger.unfinished.items())]

    def best(self) -> Record | None:
        with self._current() as ledger:
            return ledger.best

    def ask(self, count: int | None = None, *, at_most: float = math.inf) -> list[Record]:
        """``count`` more asks, or without it a new generation."""
        with self._current() as ledger:
            # A search that an exception leaves half-updated must not be used again.
            follower, self._follower = self._follower, None
            follower = follower or Follower(Search(self.space, self.settings), ledger, self.sign)
            follower.catch_up()
            whole_generation = count is None
            if count is None:
                count = int(min(follower.search.generation_size(), at_most))
            queued = ledger.in_state("queued")[::-1]
            asked: list[Record] = []
            while len(asked) < count:
                full = 1 if whole_generation and not asked else self.settings.population_size
                generation = ledger.next_generation(full)
                record = self._dequeue(queued, generation) or self._propose(follower, generation)
                if record is None:
                    break
                ledger.apply(record)
                follower.catch_up()
                asked.append(record)
            self._follower = follower
            return asked

    def tell(self, values: Mapping[int, float], details: dict[str, Any] | None = None) -> None:
        """Finish open asks; NaN is a failure. Nothing is written unless every id is open."""
        with self._current() as ledger:
            due = {id_: value for id_, value in values.items() if not self._is_retry(id_, value)}
            for id_ in due:
                self._require_open(id_)
            self.interrupted_tells.update(values)
            for id_, value in due.items():
                record = dataclasses.replace(ledger.records[id_], details=details, **_ending(value))
                if self.store.close(record, len(ledger.finished)):
                    ledger.apply(record)
                    continue
                self._refresh()
                if not ledger.records[id_].finished:  # how Optuna reports a broken constraint
                    raise StorageError(
                        f"The storage refused the result of candidate {id_}, and gave no reason. "
                        "Check the database's log, then make the same call again."
                    )
                if not self._is_retry(id_, value):
                    raise ValueError(f"Candidate {id_} has just been told by another process.")
            self.interrupted_tells.difference_update(values)

    def tell_if_open(self, id_: int, value: float, details: dict[str, Any] | None = None) -> None:
        """For a loop, which goes on if Optuna or another worker has finished a trial meanwhile."""
        try:
            self.tell({id_: value}, details)
        except ValueError:
            record = self._ledger.records[id_]
            if not record.finished:
                raise
            _checks.warn(
                f"Candidate {id_} scored {value}, but had meanwhile been finished elsewhere, as "
                f"{'a failure' if record.value is None else record.value}. The study keeps that."
            )

    def observe(self, params: Params, value: float) -> Record:
        with self._current() as ledger:
            ending = _ending(value)
            generation = ledger.next_generation(self.settings.population_size)
            return self._add(
                params=params, generation=generation, started=ending["ended"], **ending
            )

    def has_seen(self, params: Params) -> bool:
        with self._current() as ledger:
            return bool(ledger.with_params(params))

    def enqueue(self, params: Params) -> bool:
        """Whether it was queued, which a repeat is not."""
        with self._current() as ledger:
            repeat = any(record.state != "failed" for record in ledger.with_params(params))
            if repeat and not self.settings.allow_repeats:
                return False
            self._add(params=params, state="queued", generation=ledger.generation, enqueued=True)
            return True

    @contextlib.contextmanager
    def _current(self) -> Iterator[Ledger]:
        with self._lock:
            self._refresh()
            yield self._ledger

    def _refresh(self) -> None:
        for record in self.store.changes():
            self._ledger.apply(record)

    def _add(self, **fields: Any) -> Record:
        draft = Record(id=-1, **fields)
        record = dataclasses.replace(draft, id=self.store.add(draft, len(self._ledger.finished)))
        self._ledger.apply(record)
        return record

    def _opening(self, generation: int) -> dict[str, Any]:
        seen = len(self._ledger.finished)
        return {
            "state": "pending",
            "generation": generation,
            "results_seen": seen,
            "started": time.time(),
        }

    def _dequeue(self, queued: list[Record], generation: int) -> Record | None:
        while queued:
            record = dataclasses.replace(queued.pop(), **self._opening(generation))
            if self.store.claim(record):
                return record
        return None

    def _propose(self, follower: Follower, generation: int) -> Record | None:
        # Proposing first means that an exhausted space leaves no empty trial behind.
        guess = self.store.next_id
        point = follower.search.propose(guess, reserved=self.store.reserved)
        if point is None:
            return None
        blank = Record(id=-1, params={}, **self._opening(generation))
        id_ = self.store.reserve(blank)
        if id_ != guess:
            self._refresh()
            follower.catch_up()
            point = follower.search.propose(id_, reserved=self.store.reserved)
            if point is None:
                return None
        record = Record(id=id_, params=self.space.decode(point), **self._opening(generation))
        self.store.fill(record)
        return record

    def _is_retry(self, id_: int, value: float) -> bool:
        """Whether this part of a tell that failed midway had already been written."""
        record = self._ledger.records.get(id_)
        if id_ not in self.interrupted_tells or record is None or not record.finished:
            return False
        return record.value == (None if math.isnan(value) else value)

    def _require_open(self, id_: int) -> None:
        record = self._ledger.records.get(id_)
        if record is None or record.state == "queued":
            open_ids = [other.id for other in self._ledger.in_state("pending")]
            raise ValueError(
                f"Unknown candidate id {id_}; the open asks are {_checks.brief(open_ids)}. "
                "For a result that was never asked for, use observe(params, value)."
            )
        if record.finished:
            told = "a failure" if record.value is None else record.value
            raise ValueError(
                f"Candidate {id_} was already told ({told}). "
                "To add another measurement of it, use observe(params, value)."
            )


def _ending(value: float) -> dict[str, Any]:
    failed = math.isnan(value)
    return {
        "state": "failed" if failed else "complete",
        "value": None if failed else value,
        "ended": time.time(),
    }
