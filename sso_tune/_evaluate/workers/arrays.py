"""Send each large array to the workers only once, however many calls take it as an argument."""

import mmap
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import joblib
import numpy as np

Shared = TypeVar("Shared")


class SharedArrays(Generic[Shared]):
    """Calls the function ``share`` once for each distinct array, and caches what it returns.

    Arrays are looked up by identity and then by their values, because a sliced data frame creates
    new array objects each time that it is pickled.
    """

    def __init__(self, share: Callable[[np.ndarray], Shared], larger_than: float) -> None:
        self._share, self._larger_than = share, larger_than
        self._by_id: dict[int, Shared] = {}
        self._by_values: dict[str, Shared] = {}
        self._alive: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()

    def is_large(self, array: np.ndarray) -> bool:
        return array.nbytes > self._larger_than and not array.dtype.hasobject

    def __getitem__(self, array: np.ndarray) -> Shared:
        if self._alive.get(id(array)) is not array:
            values = joblib.hash(array)
            if values not in self._by_values:
                self._by_values[values] = self._share(array)
            self._alive[id(array)], self._by_id[id(array)] = array, self._by_values[values]
        return self._by_id[id(array)]


def is_mapped(array: Any) -> bool:
    """Return whether an array is already backed by a memory-mapped file."""
    while array is not None and not isinstance(array, mmap.mmap):
        array = getattr(array, "base", None)
    return array is not None
