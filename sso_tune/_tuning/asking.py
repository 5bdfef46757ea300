"""Hand out new trials, while other processes may be doing the same in the same study."""

import dataclasses
import itertools
import time
from collections.abc import Iterator, Sequence
from typing import Any

from sso_tune import _checks
from sso_tune._model.warm_start import SourceTask
from sso_tune._search.search import Search
from sso_tune._space.choices import identity
from sso_tune._space.rule import WhereError
from sso_tune._space.space import Space
from sso_tune._tuning.focus import Focus
from sso_tune._tuning.store import Caller, Store
from sso_tune._tuning.synchroniser import Synchroniser
from sso_tune._tuning.trial import Record
from sso_tune._tuning.trial_index import TrialIndex
from sso_tune._types import Overshoot, Params

_FEW_NEW_CHOICES = 3


class Asker:
    """Hands out trials for evaluation: first the queued trials, then the search's proposals.

    An exception may leave this object half-updated, so it must not be used again after an
    exception.
    """

    def __init__(
        self, trials: TrialIndex, store: Store, focus: Focus, sources: Sequence[SourceTask]
    ) -> None:
        self._trials, self._store, self._sources = trials, store, sources
        self._focus, self._options = focus, focus.options
        self._synchroniser: Synchroniser | None = None

    def ask(self, count: int | None, caller: Caller, overshoot: Overshoot | None) -> list[Record]:
        asked: list[Record] = []
        try:
            for record in self._open(count, caller, overshoot):
                self._trials.apply(record)
                asked.append(record)
        except WhereError:
            for record in (record for record in asked if not record.enqueued):
                # The caller will never receive this trial, so it must not stay pending.
                self._cancel(record)
            raise
        return asked

    def cancel_if_forbidden(self, record: Record) -> bool:
        """Cancel a trial if the space or the ``where`` rule forbids it. Return whether it did.

        A forbidden trial can exist if it was asked for or queued while the run had a different
        space or rule.
        """
        is_allowed = not record.is_outside and (
            self._focus.seen(record) is None or self._focus.space.is_allowed(record.params)
        )
        if is_allowed:
            return False
        self._cancel(record)
        rule = "the space" if record.is_outside else "where"
        _checks.warn(
            f"Candidate {record.id} was cancelled before it had a result, since {rule} does not "
            f"allow {_checks.brief(record.params)}."
        )
        return True

    def complete(self, fixed: Space) -> Params | None:
        point = self._search().propose(self._store.next_id - self._focus.first_id, within=fixed)
        return None if point is None else fixed.decode(point)

    def _open(
        self, count: int | None, caller: Caller, overshoot: Overshoot | None
    ) -> Iterator[Record]:
        search, queued = self._search(), self._trials.in_state("queued")[::-1]
        size = self._options.population_size
        generation = self._trials.next_generation(size if count is None else count, size)
        for _ in range(search.generation_size() if count is None else count):
            record = self._dequeue(queued, generation, caller)
            record = record or self._propose(generation, caller, overshoot)
            if record is None:
                return
            yield record

    def _cancel(self, record: Record) -> None:
        if self._store.cancel(record.id):
            self._trials.apply(dataclasses.replace(record, state="cancelled"))

    def _search(self) -> Search:
        if self._synchroniser is None or self._synchroniser.is_outdated:
            n_objectives = len(self._trials.objective.directions)
            search = Search(self._focus.space, self._options, n_objectives, self._sources)
            self._synchroniser = Synchroniser(search, self._trials, self._focus)
        self._synchroniser.catch_up()
        return self._synchroniser.search

    def _opening(self, generation: int) -> dict[str, Any]:
        return {
            "state": "pending",
            "generation": generation,
            "results_seen": len(self._trials.arrivals),
            "started": time.time(),
        }

    def _dequeue(self, queued: list[Record], generation: int, caller: Caller) -> Record | None:
        skips_copies = caller.skips_copies and not self._options.allow_repeats
        while queued and self._n_taken() - len(queued) < caller.total:
            record = dataclasses.replace(queued.pop(), **self._opening(generation))
            if skips_copies and self._is_copy(record):
                self._cancel(record)
            elif self.cancel_if_forbidden(record):
                continue
            elif self._store.claim(record, leased=caller.is_loop):
                self._lease(record.id, caller)
                return record
        return None

    def _is_copy(self, record: Record) -> bool:
        """Return whether an earlier trial has these settings.

        Such duplicates arise when several processes run the same search on one study, and each
        process queues the same settings.
        """
        return any(twin.id < record.id for twin in self._trials.with_params(record.params))

    def _lease(self, id_: int, caller: Caller) -> None:
        if caller.is_loop:
            self._store.leases.take(id_, caller)

    def _propose(
        self, generation: int, caller: Caller, overshoot: Overshoot | None
    ) -> Record | None:
        store, total, first_id = self._store, caller.total, self._focus.first_id

        def draft(id_: int) -> Record | None:
            reserved = [other - first_id for other in store.reserved]
            search, number = self._search(), id_ - first_id
            views = itertools.chain(self._with_new_choices(id_), [None])
            points = (
                search.propose(number, within=v, reserved=reserved, overshoot=overshoot)
                for v in views
            )
            new = (self._focus.space.decode(point) for point in points if point is not None)
            promising, others = self._trials.second_chances()
            # Other processes may be giving the first of these their second chances.
            n_rivals = sum(other < id_ for other in store.being_filled)
            params = next(itertools.chain(promising[n_rivals:], new, others[n_rivals:]), None)
            if params is None:
                return None
            return Record(id=id_, params=params, **self._opening(generation))

        # The proposal is made before an id is reserved, so that an exhausted space leaves no empty
        # trial in the store.
        record = draft(store.next_id) if self._n_taken() < total else None
        if record is None:
            return None
        id_ = store.reserve(record, leased=caller.is_loop)
        # The id is leased at once, so that it is released even if it never gets its parameters.
        self._lease(id_, caller)
        if is_redrafted := id_ != record.id:
            for change in store.changes():
                self._trials.apply(change)
            try:
                record = draft(id_) if self._n_taken(before=id_) < total else None
            except WhereError:
                store.cancel(id_)
                raise
        if record is None:
            store.cancel(id_)
        else:
            store.fill(record, redrafted=is_redrafted)
        return record

    def _with_new_choices(self, id_: int) -> Iterator[Space]:
        """Yield a view of the space for each choice that has been added, but not yet tried.

        Many such choices get only every second trial, so that they do not hold up the search.
        """
        if not (added := self._store.new_choices()):
            return
        records = (r for r in self._trials.records.values() if r.state != "cancelled")
        tried = {(name, identity(value)) for r in records for name, value in r.params.items()}
        untried = [(name, value) for name, value in added if (name, identity(value)) not in tried]
        if len(untried) <= _FEW_NEW_CHOICES or id_ % 2:
            yield from (self._focus.space.given({name: value}) for name, value in untried)

    def _n_taken(self, before: int | None = None) -> int:
        """Count the trials that use up the limit `Caller.total`.

        If ``before`` is given, count only the trials with ids below it.
        """
        trials, elsewhere = self._trials, self._store.being_filled
        if before is None:
            return len(trials.finished) + len(trials.unfinished) + len(elsewhere)
        ids = [*(record.id for record in trials.finished), *trials.unfinished, *elsewhere]
        return sum(id_ < before for id_ in ids)
