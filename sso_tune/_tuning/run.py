"""The state of one tuning run. Callers pass checked input; every method is thread-safe."""

from __future__ import annotations

import dataclasses
import itertools
import math
import threading
from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from sso_tune import _checks
from sso_tune._space.space import Space
from sso_tune._swarm.domain import Settings
from sso_tune._swarm.results import Outcome
from sso_tune._swarm.search import Search
from sso_tune._tuning.book import Book
from sso_tune._tuning.candidate import Record
from sso_tune._types import Params


class Run:
    """The records are the truth. The search is derived from them, and can be at any time."""

    def __init__(self, space: Space, settings: Settings, direction: str, book: Book) -> None:
        self.space, self.settings, self.direction, self.book = space, settings, direction, book
        self.sign = _checks.sign(direction)
        self._lock = threading.RLock()
        self._records: dict[int, Record] = {}
        self._unfinished: dict[int, Record] = {}
        self._finished: list[Record] = []
        self._best: Record | None = None
        self._generation_sizes: Counter[int] = Counter()
        self._generation = 0
        self._claimed_points: Counter[bytes] = Counter()  # by every record but the failed
        self._interrupted_tells: set[int] = set()
        self._search: Search | None = None
        self._learnt: list[Record] = []
        self._opened: set[int] = set()
        self._refresh()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def finished(self) -> list[Record]:
        with self._lock:
            self._refresh()
            return list(self._finished)

    def pending(self) -> list[Record]:
        with self._lock:
            self._refresh()
            return [r for _, r in sorted(self._unfinished.items()) if r.state == "pending"]

    def records(self) -> list[Record]:
        with self._lock:
            self._refresh()
            return [record for _, record in sorted(self._records.items())]

    def best(self) -> Record | None:
        with self._lock:
            self._refresh()
            return self._best

    def ask(self, count: int | None = None, *, at_most: float = math.inf) -> list[Record]:
        """``count`` more asks, or without it a new generation."""
        with self._lock:
            self._refresh()
            # A search that an exception leaves half-updated must not be used again.
            search, self._search = self._search, None
            search = self._updated(search)
            whole_generation = count is None
            if count is None:
                count = int(min(search.generation_size(), at_most))
            queued = [
                r for _, r in sorted(self._unfinished.items(), reverse=True) if r.state == "queued"
            ]
            asked: list[Record] = []
            while len(asked) < count:
                generation = self._next_generation(begin=whole_generation and not asked)
                record = self._dequeue(queued, generation) or self._propose(search, generation)
                if record is None:
                    break
                self._apply(record)
                search = self._updated(search)
                asked.append(record)
            self._search = search
            return asked

    def tell(self, values: Mapping[int, float], details: dict[str, Any] | None = None) -> None:
        """Finish open asks; NaN is a failure. Nothing is written unless every id is open."""
        with self._lock:
            self._refresh()
            due = {id_: value for id_, value in values.items() if not self._is_retry(id_, value)}
            for id_ in due:
                self._require_open(id_)
            self._interrupted_tells.update(values)
            for id_, value in due.items():
                record = dataclasses.replace(self._records[id_], details=details, **_ending(value))
                if not self.book.close(record):
                    raise ValueError(f"Candidate {id_} has just been told by another process.")
                self._apply(record)
            self._interrupted_tells.difference_update(values)

    def observe(self, params: Params, value: float) -> Record:
        with self._lock:
            self._refresh()
            ending = _ending(value)
            generation = self._next_generation(begin=False)
            return self._add(
                Record(
                    id=-1, params=params, generation=generation, started=ending["ended"], **ending
                )
            )

    def enqueue(self, params: Params) -> bool:
        """Whether it was queued, which a repeat is not."""
        with self._lock:
            self._refresh()
            if self._claimed_points[self._key(params)] and not self.settings.allow_repeats:
                return False
            self._add(Record(id=-1, params=params, state="queued", generation=self._generation))
            return True

    def _add(self, draft: Record) -> Record:
        record = dataclasses.replace(draft, id=self.book.add(draft))
        self._apply(record)
        return record

    def _refresh(self) -> None:
        for record in self.book.changes():
            self._apply(record)

    def _key(self, params: Params) -> bytes:
        return self.space.encode(params).tobytes()

    def _apply(self, record: Record) -> None:
        before = self._records.get(record.id)
        if before is not None and before.finished:
            return
        if before is None:
            self._claimed_points[self._key(record.params)] += 1
        if record.state == "failed":
            self._claimed_points[self._key(record.params)] -= 1
        if record.state != "queued" and (before is None or before.state == "queued"):
            self._generation_sizes[record.generation] += 1
            self._generation = max(self._generation, record.generation)
        self._records[record.id] = record
        if not record.finished:
            self._unfinished[record.id] = record
            return
        self._finished.append(record)
        self._unfinished.pop(record.id, None)
        if self._best is None or self.standing(record) < self.standing(self._best):
            self._best = record if record.state == "complete" else self._best

    def standing(self, record: Record) -> tuple[bool, float, int]:
        """Sorts the best first, and of equals the earliest."""
        return record.value is None, self.sign * (record.value or 0.0), record.id

    def _updated(self, search: Search | None) -> Search:
        """The search, having learnt every record."""
        news = sorted(self._finished[len(self._learnt) :], key=lambda r: (r.wave, r.id))
        self._learnt += news
        if search is None:
            search, news, self._opened = Search(self.space, self.settings), self._learnt, set()
        for record in news:
            losses = None if record.value is None else (self.sign * record.value,)
            search.finish(record.id, self.space.encode(record.params), Outcome(losses))
            self._opened.discard(record.id)
        # Those that the search lacks are the latest, so thousands of open asks cost nothing here.
        unopened = (id_ for id_ in reversed(self._unfinished) if id_ not in self._opened)
        for id_ in sorted(itertools.islice(unopened, len(self._unfinished) - len(self._opened))):
            search.open(id_, self.space.encode(self._unfinished[id_].params))
            self._opened.add(id_)
        return search

    def _next_generation(self, *, begin: bool) -> int:
        full = 1 if begin else self.settings.population_size
        return self._generation + (self._generation_sizes[self._generation] >= full)

    def _dequeue(self, queued: list[Record], generation: int) -> Record | None:
        while queued:
            record = dataclasses.replace(
                queued.pop(), state="pending", generation=generation, started=datetime.now()
            )
            if self.book.claim(record):
                return record
        return None

    def _propose(self, search: Search, generation: int) -> Record | None:
        # Proposing first means that an exhausted space leaves no empty trial behind.
        guess = self.book.next_id
        point = search.propose(guess, unwritten=self.book.unwritten)
        if point is None:
            return None
        id_ = self.book.reserve(generation)
        if id_ != guess:
            self._refresh()
            point = self._updated(search).propose(id_, unwritten=self.book.unwritten)
            if point is None:
                return None
        params, now = self.space.decode(point), datetime.now()
        record = Record(id=id_, params=params, state="pending", generation=generation, started=now)
        self.book.fill(record)
        return record

    def _is_retry(self, id_: int, value: float) -> bool:
        """Whether this part of a tell that failed midway had already been written."""
        record = self._records.get(id_)
        if id_ not in self._interrupted_tells or record is None or not record.finished:
            return False
        return record.value == (None if math.isnan(value) else value)

    def _require_open(self, id_: int) -> None:
        record = self._records.get(id_)
        if record is None or record.state == "queued":
            open_ids = [i for i, r in self._unfinished.items() if r.state == "pending"]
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
        "ended": datetime.now(),
    }
