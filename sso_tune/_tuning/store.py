"""The interface through which a run stores its trials, and tracks who is evaluating them.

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
    """Identifies the code that asks for trials, and holds the rules for handing trials to it."""

    # This is true for an evaluation loop such as `Tuner.optimize`. Such a loop leases its trials,
    # so that another loop can take them over if the first stops or dies.
    is_loop: bool = False
    # If this is set, every trial in the study comes from the same search, which may run in several
    # processes. The caller then takes over even pending trials that no worker has leased.
    owns_study: bool = False
    # Several processes may each have queued the same settings. If this is set, only the first runs.
    skips_copies: bool = False
    # This is the largest number of trials that the run may have, across all processes.
    total: float = math.inf


BY_HAND = Caller()


class LocalLeases:
    """Tracks which of a run's trials are held by evaluation loops in this process.

    It also tracks the pending trials that those loops have released.
    """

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
        """Mark a trial as running, and return whether it was not marked before."""
        is_news = id_ not in self._running
        self._running.add(id_)
        return is_news

    def pause(self, id_: int) -> bool:
        """Mark a trial as not running, and return whether it was running before."""
        is_news = id_ in self._running
        self._running.discard(id_)
        return is_news

    def end(self, loop: object) -> list[int]:
        """End the leases that an evaluation loop holds, and return the ids of their trials."""
        ids = sorted(id_ for id_, holder in self._loop_by_id.items() if holder is loop)
        for id_ in ids:
            del self._loop_by_id[id_]
        self._running.difference_update(ids)
        return ids

    def leave(self, ids: Iterable[int]) -> None:
        """Mark pending trials as free for the next evaluation loop to take over."""
        self.released = self.released.union(ids)


class Store:
    """The store of an in-memory run, and the base class of persistent stores.

    This class writes nothing to disk. On the first read it returns the records that were passed as
    ``earlier``, and it hands out consecutive ids.

    The methods' ``leased`` argument is false if the user asked for a trial directly. It is true if
    an evaluation loop asked, and that loop then holds the trial until it finishes or releases it.
    """

    def __init__(self, earlier: Sequence[Record] = ()) -> None:
        self._unread = list(earlier)
        self.leases = LocalLeases()
        # An in-memory run keeps its notes here, by key, and the parts of its pending trials, by id.
        self.kept_notes: dict[str, dict[str, Any]] = {}
        self.kept_parts: dict[int, dict[int, dict[str, Any]]] = {}
        # This key identifies the stored study, so that a run is not warm-started from its own
        # study. It is updated on each read.
        self.study_key: StudyKey | None = None
        # The next id is only a guess if other processes write to the store too.
        self.next_id = len(earlier)
        # Other workers have reserved these ids, but have not yet written the trials' parameters.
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

    def new_choices(self) -> list[tuple[str, Any]]:
        """Return the name and value of each choice that was added after the run had begun."""
        return []

    def reserve(self, draft: Record, *, leased: bool) -> int:
        """Reserve an id for a new trial, and return the id.

        The settings in ``draft`` were proposed for the id that was expected to come next. If
        another process took that id first, the caller must propose new settings for the returned
        id.
        """
        self.next_id += 1
        return self.next_id - 1

    def fill(self, record: Record, *, redrafted: bool) -> None:
        """Write the parameters of a trial whose id `reserve` returned."""

    def add(self, record: Record, place: int) -> int:
        """Write a new record, queued or finished, and return its id.

        For a finished record, ``place`` is the number of results that came before it.
        """
        return self.reserve(record, leased=False)

    def reopen(self, draft: Record) -> int:
        """Add a pending trial in place of one whose result was retracted.

        The candidate keeps its id. Return the number that the new trial has in the study.
        """
        return self.reserve(draft, leased=False)

    def claim(self, record: Record, *, leased: bool) -> bool:
        """Make a queued trial pending. Return ``False`` if another process took it first."""
        return True

    def close(self, record: Record, place: int) -> bool:
        """Write a pending trial's result. Return ``False`` if another process ended it first.

        ``place`` is the number of results that came before this result.
        """
        self.kept_parts.pop(record.id, None)
        return True

    def report(self, id_: int, step: int, value: float) -> bool:
        """Write a trial's intermediate value. Return ``False`` if the trial has just ended."""
        return True

    def keep_partial_result(self, id_: int, index: int, result: dict[str, Any]) -> None:
        """Write part of a pending trial's result, such as the scores of one fold.

        A worker that takes the trial over then need not repeat that part.
        """
        self.kept_parts.setdefault(id_, {})[index] = result

    def partial_results(self, id_: int) -> dict[int, dict[str, Any]]:
        return self.kept_parts.get(id_, {})

    def notes(self, prefix: str) -> dict[str, dict[str, Any]]:
        """Return what `write_note` has stored under the keys that begin with ``prefix``."""
        return {key: note for key, note in self.kept_notes.items() if key.startswith(prefix)}

    def write_note(self, key: str, content: dict[str, Any]) -> None:
        """Store JSON data about the run as a whole."""
        self.kept_notes[key] = content

    def cancel(self, id_: int) -> bool:
        """End a trial without a result. Return ``False`` if another process ended it first."""
        return True

    def abandoned(self, *, with_ownerless: bool) -> set[int]:
        """Return the ids of the pending trials whose evaluation loops have died or stopped.

        With ``with_ownerless``, also include the pending trials that no worker has ever leased.
        """
        return set()

    def has_owned_asks(self) -> bool:
        """Return whether any pending trial had a lease when the store was last read.

        Such a trial is worth waiting for, because its holder will either finish it or abandon it.
        """
        return False

    def has_doubtful_asks(self) -> bool:
        """Return whether a pending trial is held by an evaluation loop that may have died.

        The doubt ends when that loop renews its lease, or when the trial is taken over.
        """
        return False

    def adopt(self, record: Record) -> int | None:
        """Take over an abandoned trial, and return how many processes died while running it.

        Return ``None`` if another process took the trial first.
        """
        return 0

    def mark(self, id_: int, *, is_running: bool) -> None:
        """Mark whether a trial is running, and so gets the blame if this process dies."""

    def release(self, id_: int) -> None:
        """Give up the lease on a trial, so that the next evaluation loop can take it over."""

    def renewing(self) -> contextlib.AbstractContextManager[None]:
        """Return a context that keeps renewing the leases of this process.

        The renewals show workers on other machines that this process is alive.
        """
        return contextlib.nullcontext()
