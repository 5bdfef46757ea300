"""Convert users' arguments to plain values, or raise an error that names the argument."""

import difflib
import math
import os
import reprlib
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np

MAX_PARAMETERS = 5_000
MAX_CHOICES = 1_000_000
MAX_POPULATION = 2_000
MAX_ASK = 100_000
# Optuna stores numbers as floats, which cannot represent every integer beyond this one.
MAX_INTEGER = 2**53

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 80
brief = _brief.repr


def as_float(value: Any) -> float | None:
    """Convert a real number, or a one-element array or tensor, to a float.

    Return ``None`` for anything that cannot be converted.
    """
    if type(value) is float:
        return value
    value = _only_element(value)
    if _is_marker(value):
        return math.nan
    if not hasattr(value, "__float__") or getattr(value, "ndim", 0) > 0:
        return None
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        return None


def _only_element(value: Any) -> Any:
    """Return the only element of an array, tensor, column or Arrow scalar.

    Any other value is returned unchanged.
    """
    if hasattr(value, "as_py"):
        return value.as_py()
    shape = getattr(value, "shape", None)
    if not isinstance(shape, Iterable) or math.prod(shape) != 1:
        return value
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if np.ma.is_masked(value) or (kind in ("m", "M") and np.isnat(np.asarray(value)).all()):
        return math.nan
    # For NumPy dates and durations, `item` may return a bare count of nanoseconds, which would pass
    # for a number.
    if kind in ("m", "M"):
        return str(value)
    item = value.item() if hasattr(value, "item") else np.asarray(value).item()
    return math.nan if item is None else item


def _is_marker(value: Any) -> bool:
    is_decimal_nan = isinstance(value, Decimal) and value.is_nan()
    return is_decimal_nan or type(value).__name__ in ("NAType", "NaTType")


def is_missing(value: Any) -> bool:
    """Return whether a value is one of the ways in which a table marks an empty cell."""
    if isinstance(value, str):
        return not value.strip()
    value = value if getattr(value, "ndim", 0) else _only_element(value)
    return value is None or _is_marker(value) or (isinstance(value, float) and math.isnan(value))


def result(name: str, value: Any) -> float:
    """Convert the value that an objective gave to a float, or raise `TypeError`.

    ``None`` and other missing values mean that the trial failed, and become NaN. ``name`` is what
    the error message calls the value.
    """
    if not isinstance(value, str) and is_missing(value):
        return math.nan
    number = as_float(value)
    if number is None:
        raise TypeError(
            f"{name} must be one real number, or None or NaN for a failure; got {brief(value)}."
        )
    return number


def finite_number(name: str, value: Any) -> float:
    number = None if isinstance(value, bool | np.bool_) else as_float(value)
    if number is None:
        raise TypeError(f"{name} must be a number; got {brief(value)}.")
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number; got {brief(value)}.")
    return number


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if not finite_number(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number; got {brief(value)}.")
    number = int(value if isinstance(value, Integral) else finite_number(name, value))
    if number < low:
        raise ValueError(f"{name} must be at least {low:,}; got {brief(value)}.")
    if number > high:
        raise ValueError(f"{name} must be at most {high:,} (the limit); got {brief(value)}.")
    return number


def within_limit(what: str, count: int, limit: int, fix: str) -> None:
    if count > limit:
        raise ValueError(f"{count:,} {what} are over the limit of {limit:,}; {fix}.")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {brief(value)}.")
    return bool(value)


def option(name: str, value: Any, allowed: Sequence[str]) -> str:
    """Check that a value is one of ``allowed``, in any letter case."""
    if isinstance(value, str) and value.strip().lower() in allowed:
        return value.strip().lower()
    listed = ", ".join(map(repr, allowed))
    raise ValueError(f"{name} must be one of {listed}; got {brief(value)}.")


def seed(value: Any, name: str = "seed") -> int | None:
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return int.from_bytes(value.bytes(8))
    return None if value is None else whole_number(name, value, 0)


def closest(name: Any, known: Iterable[str], cutoff: float = 0.5) -> str | None:
    by_folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[close[0]] if close else None


def did_you_mean(name: Any, known: Iterable[str], cutoff: float = 0.5) -> str:
    return "" if (guess := closest(name, known, cutoff)) is None else f" Did you mean {guess!r}?"


def is_batch(value: Any) -> bool:
    """Return whether a value is an ordered collection of items, and not a string or a scalar."""
    unfit = (
        isinstance(value, str | bytes | Mapping | set | frozenset) or getattr(value, "ndim", 1) == 0
    )
    return isinstance(value, Iterable) and not unfit


def format_version(what: str, found: Any, supported: int) -> None:
    if not isinstance(found, int) or found < 1:
        raise ValueError(f"{what} has no valid format_version; got {brief(found)}.")
    if found > supported:
        raise ValueError(
            f"{what} has format version {found}, but this sso_tune reads up to version "
            f"{supported}. Upgrade sso_tune to open it."
        )


def study_name(value: Any) -> str:
    if value is not None and not (isinstance(value, str) and value):
        raise TypeError(f"study_name must be a non-empty string, or None; got {brief(value)}.")
    return value or "sso_tune"


def warn(message: str) -> None:
    """Issue a warning that points at the user's line of code that called into the library."""
    package, frame, level = os.path.dirname(__file__) + os.sep, sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
