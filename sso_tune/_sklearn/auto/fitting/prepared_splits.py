"""Keep the preprocessed splits of a stage in each process that fits, up to a size."""

import threading
import uuid
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from sso_tune._sklearn.shared.measuring import bytes_of

MOST_BYTES = 512 * 2**20


class PreparedSplit(NamedTuple):
    """The untouched steps of a pipeline, as fitted on the training rows of one split."""

    steps: list[Any]
    train: Any  # the training rows after the last step
    test: list[Any]  # the test rows before the first step, and after each
    seconds: float  # that the steps took to fit


class _Slot:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.prepared: PreparedSplit | None = None
        self.n_bytes, self.is_too_large = 0, False


class PreparedSplits:
    """A cache by split, for one stage at a time. A pickle of it is the receiving process's own.

    A full cache keeps what it has. The race takes the splits in turn, so dropping the oldest
    would drop the very one that is needed next.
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
        """Return a split. Of several threads that want it, only one calls ``prepare``."""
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
    """Return a worker's cache for a search, and drop that of the search before."""
    cache = _of_last_search.setdefault(identity, PreparedSplits(identity))
    for other in _of_last_search.keys() - {identity}:
        _of_last_search.pop(other, None)
    return cache
