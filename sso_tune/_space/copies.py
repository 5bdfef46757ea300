"""Copy values so that users may change them, and compare the values that users hand back."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sso_tune._space.fingerprints import recipe
from sso_tune._space.parameters import built_in

_MAX_DEPTH = 24


def detached(value: Any, depth: int = 0) -> Any:
    """Copy the lists, dicts, sets and arrays in ``value``. Other objects are not copied."""
    if isinstance(value, set | bytearray | np.ndarray):
        return copy.copy(value)
    if depth > _MAX_DEPTH or not isinstance(value, list | dict | tuple):
        return value
    if isinstance(value, tuple):
        items = [detached(item, depth + 1) for item in value]
        if all(new is old for new, old in zip(items, value, strict=True)):
            return value
        return getattr(value, "_make", tuple)(items)
    twin = copy.copy(value)
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if (own := detached(item, depth + 1)) is not item:
            twin[key] = own
    return twin


def is_same(first: Any, second: Any, depth: int = 0) -> bool:
    """Return whether two values are the same, allowing for the effects of copying or storage."""
    if first is second or depth > _MAX_DEPTH:
        return True
    first, second = built_in(first), built_in(second)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(
            is_same(first[key], second[key], depth + 1) for key in first
        )
    if all(isinstance(side, list | tuple) or getattr(side, "ndim", 0) for side in (first, second)):
        first, second = (s.tolist() if hasattr(s, "tolist") else s for s in (first, second))
        if isinstance(first, list | tuple) and isinstance(second, list | tuple):
            pairs = zip(first, second, strict=False)
            return len(first) == len(second) and all(is_same(*pair, depth + 1) for pair in pairs)
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-12) or (first != first and second != second)
    if isinstance(first, int | float | str):
        return isinstance(second, int | float | str) and first == second
    names = [getattr(side, "__name__", None) for side in (first, second)]
    return names[0] == names[1] and recipe(first) == recipe(second)
