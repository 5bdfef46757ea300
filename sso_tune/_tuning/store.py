"""Where a run writes what happens, before it believes it."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence, Set
from typing import Any

from sso_tune._space.warm_start import StudyKey
from sso_tune._tuning.trial import Record


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Caller:
    """Who is asking, and on what terms."""

    is_loop: bool = False  # it leases its asks, so that another loop can take them over
    owns_study: bool = False  # every trial is by a copy of it, so it adopts any and repeats none
    total: float = math.inf  # the trials that the whole run may have


BY_HAND = Caller()


class LocalLeases:
    """The asks that this process's loops have leased on a run, and those that they have left."""

    def __init__(self) -> None:
        self._loop_by_id: dict[int, object] = {}
        self._running: set[int] = set()
        self.released: frozenset[int] = frozenset()
        self.is_taking = False  # more leases, whose ids are not yet known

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
        """Note that an ask is running, and return whether that is news."""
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
    """Keeps nothing: it hands over ``earlier`` records, then ids. Stored runs use a subclass.

    An ask is made by hand, or is ``leased`` by a loop until it is finished or released.
    """

    def __init__(self, earlier: Sequence[Record] = ()) -> None:
        self._unread = list(earlier)
        self.leases = LocalLeases()
        self.study_key: StudyKey | None = None  # as of the last read
        self.next_id = len(earlier)  # a guess, if other processes write too
        self.reserved: Set[int] = frozenset()  # ids taken elsewhere, still without parameters
        self.being_filled: Set[int] = frozenset()  # those of them that a run like this one took

    def address(self) -> dict[str, Any] | None:
        """Plain data by which a pickle finds the records again, if they outlive this process."""
        return None

    def changes(self) -> list[Record]:
        """What has been written since the last call, with results in the order of their arrival."""
        unread, self._unread = self._unread, []
        return unread

    def peek(self, id_: int) -> tuple[Record, int] | None:
        """Read one trial and count the results, where that is quicker than `changes`."""
        return None

    def reserve(self, draft: Record, *, leased: bool) -> int:
        """Take the id of a new ask. The draft stands if its id was guessed right."""
        self.next_id += 1
        return self.next_id - 1

    def fill(self, record: Record, *, redrafted: bool) -> None:
        """Write the parameters of a reserved id."""

    def add(self, record: Record, place: int) -> int:
        """Write a queued record, or a result that follows ``place`` others. Return its id."""
        return self.reserve(record, leased=False)

    def reopen(self, draft: Record) -> int:
        """Write an ask that takes the place of a result, and return the number of its trial."""
        return self.reserve(draft, leased=False)

    def claim(self, record: Record, *, leased: bool) -> bool:
        """Turn a queued record into an ask, unless another process just did."""
        return True

    def close(self, record: Record, place: int) -> bool:
        """Write a result that follows ``place`` others, unless another process just did."""
        return True

    def report(self, id_: int, step: int, value: float) -> bool:
        """Write a point of an open ask's curve, unless another process just ended the ask."""
        return True

    def keep_partial_result(self, id_: int, index: int, result: dict[str, Any]) -> None:
        """Write part of an open ask's result, for whoever takes the ask over."""

    def partial_results(self, id_: int) -> dict[int, dict[str, Any]]:
        return {}

    def cancel(self, id_: int) -> bool:
        """End a trial without a result, unless another process just ended it."""
        return True

    def abandoned(self, *, with_ownerless: bool) -> set[int]:
        """The asks of loops that have died or stopped."""
        return set()

    def has_owned_asks(self) -> bool:
        """Whether, at the last read, any run had an ask that it will finish or abandon."""
        return False

    def adopt(self, record: Record) -> int | None:
        """Lease an abandoned ask, and count the processes it has killed. ``None`` if taken."""
        return 0

    def mark_running(self, id_: int) -> None:
        """Note that the end of this process would now count against the trial."""

    def release(self, id_: int) -> None:
        """Leave a leased ask to the next loop."""

    def renewing(self) -> contextlib.AbstractContextManager[None]:
        """Show workers on other machines that the holder of our asks is alive."""
        return contextlib.nullcontext()
