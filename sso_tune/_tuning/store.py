"""The interface through which a run stores its trials, and the leases on its open asks.

A run writes each change to its store before it applies the change in memory.
"""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Any

from sso_tune._space.warm_start import StudyKey
from sso_tune._tuning.trial import Record


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Caller:
    """Identifies the code that asks for trials, and the rules that apply to its asks."""

    # A loop leases its asks, so that another loop can take them over if it stops or dies.
    is_loop: bool = False
    # If this is set, every trial in the study comes from a copy of the caller. The caller then
    # adopts even asks without an owner, and skips queued trials that repeat an earlier trial.
    owns_study: bool = False
    # This is the largest number of trials that the run may have, across all processes.
    total: float = math.inf


BY_HAND = Caller()


class LocalLeases:
    """Tracks the asks of one run that the loops in this process have leased or released."""

    def __init__(self) -> None:
        self._loop_by_id: dict[int, object] = {}
        self._running: set[int] = set()
        self.released: frozenset[int] = frozenset()
        # This is true while a loop is taking new leases, whose ids are not yet known.
        self.is_taking = False

    @property
    def ids(self) -> Set[int]:
        return self._loop_by_id.keys()

    @contextlib.contextmanager
    def taking(self) -> Iterator[None]:
        self.is_taking = True
        try:
            yield
        finally:
            self.is_taking = False

    def take(self, id_: int, loop: object) -> None:
        self._loop_by_id[id_] = loop
        self.released -= {id_}

    def start(self, id_: int) -> bool:
        """Mark an ask as running, and return whether it was not marked before."""
        is_news = id_ not in self._running
        self._running.add(id_)
        return is_news

    def end(self, loop: object) -> list[int]:
        """End a loop's leases, and return their ids."""
        ids = sorted(id_ for id_, holder in self._loop_by_id.items() if holder is loop)
        for id_ in ids:
            del self._loop_by_id[id_]
        self._running.difference_update(ids)
        return ids

    def leave(self, ids: Iterable[int]) -> None:
        """Offer open asks to the next loop."""
        self.released = self.released.union(ids)


class Store:
    """The store of an in-memory run, and the base class of persistent stores.

    This class writes nothing. It returns the ``earlier`` records on the first read, and hands out
    consecutive ids.

    An ask is either made by hand, or ``leased`` by a loop until it is finished or released.
    """

    def __init__(self, earlier: Sequence[Record] = ()) -> None:
        self._unread = list(earlier)
        self.leases = LocalLeases()
        # The key identifies the study, as of the last read.
        self.study_key: StudyKey | None = None
        # The next id is only a guess if other processes write to the store too.
        self.next_id = len(earlier)
        # These ids were taken elsewhere, and their trials do not have their parameters yet.
        self.reserved: Set[int] = frozenset()
        # These are the reserved ids that were taken by another `Run`, and not by Optuna itself.
        self.being_filled: Set[int] = frozenset()

    def address(self) -> dict[str, Any] | None:
        """Return plain data by which a pickle finds the records again.

        Return ``None`` if the records do not outlive this process.
        """
        return None

    def changes(self) -> list[Record]:
        """Return the records that changed since the last call, with results in order of arrival."""
        unread, self._unread = self._unread, []
        return unread

    def peek(self, id_: int) -> tuple[Record, int] | None:
        """Return one trial's record and the number of results, without reading the other trials.

        Return ``None`` if the store cannot do that. The caller must then use `changes`.
        """
        return None

    def reserve(self, draft: Record, *, leased: bool) -> int:
        """Reserve an id for a new ask, and return it.

        ``draft`` was proposed for a guessed id, and remains valid only if the guess was right.
        """
        self.next_id += 1
        return self.next_id - 1

    def fill(self, record: Record, *, redrafted: bool) -> None:
        """Write the parameters of a reserved id."""

    def add(self, record: Record, place: int) -> int:
        """Write a new record, queued or finished, and return its id.

        For a finished record, ``place`` is the number of results that came before it.
        """
        return self.reserve(record, leased=False)

    def reopen(self, draft: Record) -> int:
        """Write an ask that replaces a retracted result, and return the number of its new trial."""
        return self.reserve(draft, leased=False)

    def claim(self, record: Record, *, leased: bool) -> bool:
        """Turn a queued record into an ask. Return ``False`` if another process did so first."""
        return True

    def close(self, record: Record, place: int) -> bool:
        """Write the result of an open ask. Return ``False`` if another process ended the ask first.

        ``place`` is the number of results that came before this result.
        """
        return True

    def report(self, id_: int, step: int, value: float) -> bool:
        """Write a point of an ask's learning curve. Return ``False`` if the ask has just ended."""
        return True

    def keep_partial_result(self, id_: int, index: int, result: dict[str, Any]) -> None:
        """Write part of an open ask's result, for whoever takes the ask over."""

    def partial_results(self, id_: int) -> dict[int, dict[str, Any]]:
        return {}

    def cancel(self, id_: int) -> bool:
        """End a trial without a result. Return ``False`` if another process ended it first."""
        return True

    def abandoned(self, *, with_ownerless: bool) -> set[int]:
        """Return the ids of the open asks whose loops have died or stopped.

        With ``with_ownerless``, include running trials that never had a lease.
        """
        return set()

    def has_owned_asks(self) -> bool:
        """Return whether any run held an ask at the last read, which it will finish or abandon."""
        return False

    def adopt(self, record: Record) -> int | None:
        """Lease an abandoned ask, and return how many processes died while they were running it.

        Return ``None`` if another process took the ask first.
        """
        return 0

    def mark_running(self, id_: int) -> None:
        """Mark an ask as running, so that a death of this process counts against the trial."""

    def release(self, id_: int) -> None:
        """Release a leased ask, so that the next loop can adopt it."""

    def renewing(self) -> contextlib.AbstractContextManager[None]:
        """Return a context that keeps renewing the leases of this process.

        The renewals show workers on other machines that this process is alive.
        """
        return contextlib.nullcontext()
