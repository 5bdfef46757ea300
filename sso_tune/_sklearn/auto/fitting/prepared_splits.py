"""Cache the preprocessed splits of a stage in each process, up to a size limit."""

import threading
import uuid
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from sso_tune._sklearn.shared.measuring import bytes_of

MOST_BYTES = 512 * 2**20


class PreparedSplit(NamedTuple):
    """The first steps of a pipeline, which no candidate changes, as fitted on one split."""

    steps: list[Any]
    # These are the training rows as the last of the steps has transformed them.
    train: Any
    # These are the test rows before the first step, and then after each step.
    test: list[Any]
    # This is the time that the steps took to fit.
    seconds: float


class _Slot:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.prepared: PreparedSplit | None = None
        self.n_bytes, self.is_too_large = 0, False


class PreparedSplits:
    """A cache of prepared splits, which holds one stage at a time.

    Each process has a cache of its own. Pickling this object sends only its identity, and
    unpickling gives the cache that the receiving process keeps for the same search.

    A full cache evicts nothing, and stores no more splits. Candidates use the splits in rotation,
    so the oldest split is the very one that is needed next.
    """

    def __init__(self, identity: str | None = None) -> None:
        self._identity, self._lock = identity or uuid.uuid4().hex, threading.Lock()
        self._stage: Hashable = None
        self._slots: dict[int, _Slot] = {}

    def __reduce__(self) -> Any:
        return _of_this_process, (self._identity,)

    def get(
        self, stage: Hashable, split: int, prepare: Callable[[], PreparedSplit]
    ) -> PreparedSplit:
        """Return a prepared split, and call ``prepare`` if it is not cached.

        If several threads want the same split, one prepares it while the others wait. A split that
        is too large to cache is prepared by each thread separately.
        """
        with self._lock:
            if stage != self._stage:
                self._stage, self._slots = stage, {}
            slots = self._slots
            slot = slots.setdefault(split, _Slot())
        with slot.lock:
            if slot.prepared is not None:
                return slot.prepared
            if not slot.is_too_large:
                return self._fill(slot, prepare(), slots)
        return prepare()

    def clear(self) -> None:
        with self._lock:
            self._stage, self._slots = None, {}

    def _fill(self, slot: _Slot, prepared: PreparedSplit, slots: dict[int, _Slot]) -> PreparedSplit:
        n_bytes = bytes_of((prepared.train, prepared.test)) + bytes_of(prepared.steps)
        with self._lock:
            slot.is_too_large = n_bytes + sum(one.n_bytes for one in slots.values()) > MOST_BYTES
            if not slot.is_too_large:
                slot.prepared, slot.n_bytes = prepared, n_bytes
        return prepared


_of_last_search: dict[str, PreparedSplits] = {}


def _of_this_process(identity: str) -> PreparedSplits:
    """Return this process's cache for a search, and drop the caches of earlier searches."""
    cache = _of_last_search.setdefault(identity, PreparedSplits(identity))
    for other in _of_last_search.keys() - {identity}:
        _of_last_search.pop(other, None)
    return cache
