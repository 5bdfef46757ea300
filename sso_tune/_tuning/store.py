"""Where a run writes what happens, before it believes it."""

from __future__ import annotations

from collections.abc import Sequence, Set
from typing import Any

from sso_tune._tuning.trial import Record


class Store:
    """Hands over ``earlier`` records, and then only ids. Stored runs use a subclass."""

    def __init__(self, earlier: Sequence[Record] = ()) -> None:
        self._unread = list(earlier)
        self.next_id = len(earlier)  # a guess, if other processes write too
        self.reserved: Set[int] = frozenset()  # ids reserved elsewhere, still without parameters

    def address(self) -> dict[str, Any] | None:
        """Plain data by which a pickle finds the records again, if they outlive this process."""
        return None

    def changes(self) -> list[Record]:
        """What has been written since the last call, with results in the order of their arrival."""
        unread, self._unread = self._unread, []
        return unread

    def reserve(self, blank: Record) -> int:
        """Take the id of a new ask."""
        self.next_id += 1
        return self.next_id - 1

    def fill(self, record: Record) -> None:
        """Write the parameters of a reserved id."""

    def add(self, record: Record, place: int) -> int:
        """Write a queued record, or a result that follows ``place`` others. Return its id."""
        return self.reserve(record)

    def claim(self, record: Record) -> bool:
        """Turn a queued record into an ask, unless another process just did."""
        return True

    def close(self, record: Record, place: int) -> bool:
        """Write a result that follows ``place`` others, unless another process just did."""
        return True
