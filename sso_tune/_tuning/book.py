"""Where a run writes what happens, before it believes it."""

from __future__ import annotations

from collections.abc import Set

from sso_tune._tuning.candidate import Record


class Book:
    """Keeps nothing and only hands out ids. Stored runs use a subclass."""

    def __init__(self) -> None:
        self.next_id = 0  # a guess, if other processes write too
        self.unwritten: Set[int] = frozenset()  # ids reserved elsewhere, still without parameters

    def changes(self) -> list[Record]:
        """What has been written since the last call, with results in the order of their arrival."""
        return []

    def reserve(self, generation: int) -> int:
        """Take the id of a new ask."""
        self.next_id += 1
        return self.next_id - 1

    def fill(self, record: Record) -> None:
        """Write the parameters of a reserved id."""

    def add(self, record: Record) -> int:
        """Write a queued or finished record, and return its id."""
        return self.reserve(record.generation)

    def claim(self, record: Record) -> bool:
        """Turn a queued record into an ask, unless another process just did."""
        return True

    def close(self, record: Record) -> bool:
        """Write a result, unless another process just did."""
        return True
