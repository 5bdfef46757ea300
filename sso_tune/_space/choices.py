"""The axis of a list of objects, which are tracked by position and never converted."""

import ast
import functools
import json
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from sso_tune import _checks
from sso_tune._space.axes import Axis, Misfit, read_number
from sso_tune._space.fingerprints import fingerprint, label
from sso_tune._space.parameters import built_in
from sso_tune._types import Array


class Choices(Axis):
    def __init__(self, values: Sequence[Any], ordered: bool | None, origin: str = "") -> None:
        """Build an axis of the distinct ``values``.

        The text ``origin`` says where the values came from, and is appended to the axis's
        description.
        """
        self.origin = origin
        distinct: dict[Hashable, Any] = {}
        for value in values:
            distinct.setdefault(identity(value), value)
        self.values = self.as_written = list(distinct.values())
        self.levels = len(self.values)
        self.numeric = all(map(is_number, self.values))
        self.ordered = (self.numeric and self.levels > 2) if ordered is None else ordered
        if ordered is None and self.ordered:
            self.values = sorted(self.values)

    @functools.cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {identity(value): index for index, value in enumerate(self.values)}

    def index(self, value: Any) -> int:
        return self._positions[identity(value)]

    def decode(self, unit: float) -> Any:
        return self.values[min(int(unit * self.levels), len(self.values) - 1)]

    def encode(self, value: Any) -> float:
        return (self.index(value) + 0.5) / self.levels

    def snap(self, units: Array) -> Array:
        return snap_to_cells(units, self.levels)

    def holds(self, value: Any) -> bool:
        return identity(value) in self._positions

    def locate(self, value: Any) -> float:
        if self.holds(value) or not (self.ordered and self.numeric and is_number(value)):
            return super().locate(value)
        # An unlisted number lies between its neighbours, or else at the end of the axis.
        order = np.argsort(self.values)
        units = (order + 0.5) / self.levels
        return float(np.interp(value, np.array(self.values)[order], units, *units[[0, -1]].round()))

    def accept(self, value: Any) -> Any:
        value = built_in(value)
        if self.holds(value):
            return self.values[self.index(value)]
        for matches in (_equal, _written_as, _rounded_to):
            for choice in self.values:
                if matches(choice, value):
                    return choice
        hint = _checks.did_you_mean(value, (v for v in self.values if isinstance(v, str)))
        raise Misfit(f"is not among the choices {_checks.brief(self.values)}; use one.{hint}")

    def describe(self, text: Callable[[Any], str] = fingerprint) -> str:
        kind = "ordered " if self.ordered else ""
        return f"{kind}[{', '.join(map(text, self.values))}]{self.origin}"


def snap_to_cells(units: Array, count: Array | float) -> Array:
    return (np.minimum(np.floor(units * count), count - 1) + 0.5) / count


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < math.inf


def identity(value: Any) -> Hashable:
    """Return a key that is equal only for the same choice.

    1, 1.0 and True are three different choices. Tuples are compared item by item, and objects other
    than plain values are compared by identity.
    """
    if type(value) is tuple:
        return tuple, *map(identity, value)
    if value is None or type(value) in (bool, int, float, str):
        return type(value).__name__, value if value == value else "nan"
    return id(value)


def _equal(choice: Any, value: Any) -> bool:
    """Return whether ``value`` equals ``choice``, allowing for a change of type in storage.

    A data frame or a JSON file may turn a tuple into a list, for example, or an integer into a
    float.
    """
    if choice is value:
        return True
    if choice is None or (isinstance(choice, float) and math.isnan(choice)):
        return _checks.is_missing(value)
    if isinstance(choice, Mapping) and isinstance(value, Mapping):
        by_text = {str(key): item for key, item in value.items()}
        return len(choice) == len(value) and all(
            str(key) in by_text and _equal(item, by_text[str(key)]) for key, item in choice.items()
        )
    if all(isinstance(side, list | tuple) or getattr(side, "ndim", 0) for side in (choice, value)):
        return len(choice) == len(value) and all(map(_equal, choice, value))
    choice, value = built_in(choice), built_in(value)
    if isinstance(choice, int | float | str):
        # Python treats True and 1 as equal, but as choices they must match only their own kind.
        both_flags_or_neither = isinstance(choice, bool) == isinstance(value, bool)
        return isinstance(value, int | float | str) and both_flags_or_neither and choice == value
    return type(choice) is type(value) and fingerprint(choice) == fingerprint(value)


def _written_as(choice: Any, value: Any) -> bool:
    """Return whether ``value`` matches ``choice`` once a conversion to text is allowed for."""
    if isinstance(choice, str):
        same_text = normalize("NFC", choice) == normalize("NFC", str(value).strip())
        return same_text or (is_number(value) and read_number(choice) == value)
    if isinstance(choice, bool):
        return str(value).strip().lower() in (str(choice).lower(), f"{choice:d}", f"{choice:.1f}")
    if not isinstance(value, str):
        return False
    if value.strip() in (str(choice), label(choice)):
        return True
    for parse in (ast.literal_eval, json.loads):
        try:
            return _equal(choice, parse(value.strip()))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return False


def _rounded_to(choice: Any, value: Any) -> bool:
    """Return whether ``value`` is a rounded form of the float ``choice``.

    The rounding may be to single precision, or to ten decimals as in a JSON export.
    """
    number = read_number(value)
    if type(choice) is not float or number is None:
        return False
    return math.isclose(choice, number, rel_tol=1e-7) or round(choice, 10) == number != 0
