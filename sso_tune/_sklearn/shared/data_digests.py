"""Describe a data set in text that depends on its values and not on their container."""

import contextlib
import hashlib
from collections import defaultdict
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from sso_tune import _checks
from sso_tune._space.fingerprints import digest, recipe

# This many numbers are converted at a time, so that hashing makes no second copy of the data.
_CHUNK = 1 << 20
_KINDS = {"b": "boolean", "i": "integer", "u": "integer", "M": "date", "m": "duration"}


def describe_values(data: Any) -> str:
    data = _as_numbers(data)
    if isinstance(data, list | tuple):
        return f"shape ({len(data)},) #{_digest(data)}"
    shape = getattr(data, "shape", ())
    return f"shape {tuple(shape)} #{_digest(data)}" if shape else recipe(data)


def describe_types(X: Any) -> dict[str, str]:
    """Describe which columns have each type.

    Types matter because estimators treat a categorical column differently from a numeric column
    with the same values.
    """
    if not hasattr(X, "columns"):
        return {"X": _type_of(_as_numbers(X))}
    by_type = defaultdict(list)
    for name, column in columns_of(X):
        kind = _type_of(column)
        order = _category_order(column) if kind == "category" else ""
        by_type[kind].append(recipe(name) + order)
    return {f"the list of {kind} columns": f"[{', '.join(of)}]" for kind, of in by_type.items()}


def columns_of(frame: Any) -> Iterator[tuple[Any, Any]]:
    # A pandas frame is indexed by position, because two of its columns may have the same name.
    by_place = hasattr(frame, "iloc")
    for place, name in enumerate(frame.columns):
        yield name, frame.iloc[:, place] if by_place else frame[name]


def _type_of(column: Any) -> str:
    dtype = getattr(column, "dtype", np.dtype(object))
    if str(dtype).lower().startswith(("categor", "enum")):
        return "category"
    if not hasattr(dtype, "kind"):
        dtype = np.asarray(column).dtype
    return f"float{8 * dtype.itemsize}" if dtype.kind == "f" else _KINDS.get(dtype.kind, "object")


def _category_order(column: Any) -> str:
    """Describe the order of a column's categories, which decides what a model sees."""
    categories = getattr(column.dtype, "categories", None)
    return f" #{_digest(categories)}" if hasattr(categories, "__array__") else ""


def _as_numbers(data: Any) -> Any:
    """Convert a list of numbers, or of equally long rows of numbers, to an array.

    Any other data is returned unchanged.
    """
    first = data
    while isinstance(first, list | tuple) and first:
        first = first[0]
    if isinstance(data, list | tuple) and isinstance(first, Real | np.bool_ | np.ndarray):
        # NumPy raises an error if the rows differ in length.
        with contextlib.suppress(ValueError, TypeError):
            if (array := np.asarray(data)).dtype.kind in "biuf":
                return array
    return data


def _digest(data: Any) -> str:
    if sparse.issparse(data):
        rows = data.tocsr(copy=True)
        rows.sum_duplicates()
        return digest(*map(_digest, (rows.data, rows.indices, rows.indptr)))
    if hasattr(data, "columns"):
        return digest(*(recipe(name) + _digest(column) for name, column in columns_of(data)))
    data = _as_numbers(data)
    if isinstance(data, list | tuple):
        # For a string, repr gives the same text as the recursive call, and is many times faster.
        return digest(*(repr(cell) if type(cell) is str else _digest(cell) for cell in data))
    if isinstance(data, np.generic) or not hasattr(data, "__array__"):
        # Libraries differ in how they mark an empty cell of text.
        return "missing" if _checks.is_missing(data) and not isinstance(data, str) else recipe(data)
    array = np.asarray(data)
    if array.dtype.kind in "biuf":
        return _digest_of_numbers(array)
    # Dates and durations are hashed in nanoseconds, because their unit varies between versions of
    # pandas.
    if array.dtype.kind in "Mm":
        return _digest_of_numbers(array.astype(f"{array.dtype.kind}8[ns]").view(np.int64))
    return _digest(array.tolist())


def _digest_of_numbers(array: np.ndarray) -> str:
    summary = hashlib.sha256(str(array.shape).encode())
    rows = np.atleast_1d(array)
    step = max(_CHUNK // max(rows[:1].size, 1), 1)
    for start in range(0, len(rows), step):
        chunk = rows[start : start + step]
        numbers = np.array(chunk, dtype="<f8", order="C")
        if chunk.dtype.kind in "iu" and np.abs(numbers).max(initial=0) >= _checks.MAX_INTEGER:
            summary.update(chunk.astype("<i8").tobytes())
        # NaN has many bit patterns, which must all give the same hash.
        numbers[np.isnan(numbers)] = np.nan
        summary.update(numbers.tobytes())
    return digest(summary.digest())
