"""Compute the hash or the size of a model's pickle, without holding the pickle in memory."""

import hashlib
import pickle
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any


def hash_of(model: Any) -> str | None:
    """Return a hash of all that a model holds, or ``None`` if it does not pickle."""
    summary = hashlib.sha256()
    return summary.hexdigest() if _write(model, summary.update) else None


def bytes_of(thing: Any) -> int:
    """Return the size of an object's pickle, or of as much of it as can be written."""
    sizes: list[int] = []
    _write(thing, lambda chunk: sizes.append(memoryview(chunk).nbytes))
    return sum(sizes)


class _Pickler(pickle.Pickler):
    def persistent_id(self, obj: Any) -> str | None:
        """Store functions and classes by name, because pickling fails for locally defined ones."""
        return obj.__qualname__ if isinstance(obj, FunctionType | type) else None


def _write(thing: Any, write: Callable[[Any], Any]) -> bool:
    """Pickle an object into ``write``, and return whether that succeeded."""

    def write_bytes(chunk: Any) -> None:
        write(chunk.raw() if isinstance(chunk, pickle.PickleBuffer) else chunk)

    try:
        _Pickler(SimpleNamespace(write=write_bytes), protocol=5).dump(thing)
    except Exception:
        return False
    return True
