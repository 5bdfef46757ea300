"""Axes, each of which maps the values of one parameter to the interval from 0 to 1."""

import math
import zlib
from abc import ABC, abstractmethod
from decimal import Decimal
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._space.parameters import Float, Int
from sso_tune._types import Array

# This much probability is cut off each end of a distribution. Random search never draws the very
# end, and an end such as C=0 is often invalid.
TAIL = 1e-5

# A value beyond a range is placed at most this many widths of the range from it.
FURTHEST = 2.0
_ROUNDING = 1e-14


class Misfit(ValueError):
    """Raised for a value that is not on an axis.

    The message is the end of a sentence, such as "is not a finite number". The code that catches
    the error puts the parameter's name and the value in front of the message.
    """


class Axis(ABC):
    # This is the number of distinct values on the axis.
    levels: float = math.inf
    ordered = True

    @abstractmethod
    def decode(self, unit: float) -> Any: ...

    @abstractmethod
    def encode(self, value: Any) -> float:
        """Return the coordinate of a value. A number outside the range maps to the nearer end."""

    @abstractmethod
    def accept(self, value: Any) -> Any:
        """Return the parameter value that ``value`` stands for, or raise `Misfit` if there is none.

        The given value may have been stored in a data frame or a CSV file, which can change its
        type or drop digits.
        """

    @abstractmethod
    def describe(self) -> str:
        """Return a description that is the same in every process and differs between axes."""

    def holds(self, value: Any) -> bool:
        """Return whether ``value`` is exactly a value of this axis, including its type."""
        try:
            own = self.accept(value)
        except Misfit:
            return False
        return type(own) is type(value) and own == value

    def spans(self, value: Any) -> bool:
        """Return whether ``value`` is a value of this axis, or lies between two of its steps."""
        return self.holds(value)

    def locate(self, value: Any) -> float:
        """Return the coordinate of any value, which lies beyond 0 to 1 if the axis cannot span it.

        A value without a position gets a negative coordinate of its own, as an untried choice.
        """
        if self.holds(value):
            return self.encode(value)
        return -0.1 - 0.3 * zlib.crc32(ascii(value).encode()) / 2**32

    def snap(self, units: Array) -> Array:
        """Move all coordinates that decode to the same value to one canonical coordinate."""
        return units

    def grid(self, limit: int) -> Array:
        """Return the coordinates of the first ``limit`` values. The axis must be discrete."""
        return (np.arange(min(self.levels, limit)) + 0.5) / self.levels


class NumberAxis(Axis):
    """An axis of numbers from ``low`` to ``high``.

    ``_edges`` holds the numbers at the coordinates 0 and 1, or their logarithms on a log scale. The
    edges may lie outside ``low`` and ``high``. Only subclasses that call `_place` or `_locate` set
    them.
    """

    low: float
    high: float
    log = False
    is_integer = False
    step: float | None = None
    _edges: tuple[float, float]

    def _place(self, unit: Any) -> Any:
        start, end = self._edges
        # This form cannot overflow, whereas end - start can.
        position = start * (1 - unit) + end * unit
        return np.exp(position) if self.log else position

    def _locate(self, number: Any) -> Any:
        start, end = self._edges
        if start == end:
            return number * 0 + 0.5
        return ((np.log(number) if self.log else number) / 2 - start / 2) / (end / 2 - start / 2)

    def _is_placeable(self, value: Any) -> bool:
        return type(value) in (int, float) and (0 if self.log else -math.inf) < value < math.inf

    def _clamp(self, number: float) -> float:
        return min(max(number, self.low), self.high)

    def _read(self, value: Any, low: float, high: float) -> float:
        """Return ``value`` as a number from ``low`` to ``high``, or raise `Misfit`.

        A number just outside the range is moved to the nearer end of the range, because CSV and
        JSON writers drop digits.
        """
        number = read_number(value)
        if number is None or not math.isfinite(number):
            raise Misfit(f"is not a finite number; give one from {self.describe()}")
        nearest = min(max(number, low), high)
        slack = min(5e-11, (high - low) * 1e-5)
        if not math.isclose(number, nearest, rel_tol=1e-13, abs_tol=slack):
            raise Misfit(f"is outside {self.describe()}; widen the space or leave it out")
        return nearest


class Continuous(NumberAxis):
    def __init__(self, parameter: Float, *, open_ends: bool = False) -> None:
        self.low, self.high, self.log = parameter.low, parameter.high, parameter.log
        self.levels = 1 if self.low == self.high else math.inf
        self.parameter = parameter
        self.open_ends = open_ends
        self._edges = (np.log(self.low), np.log(self.high)) if self.log else (self.low, self.high)

    def decode(self, unit: float) -> float:
        margin = TAIL if self.open_ends else 0.0
        unit = min(max(unit, margin), 1 - margin)
        if unit in (0, 1):
            return self.high if unit else self.low
        return self._clamp(self._tidied(float(self._place(unit))))

    def _tidied(self, number: float) -> float:
        """Undo the rounding errors of encoding and decoding, so that 2.5 comes back as 2.5."""
        size = number if self.log else max(-self.low, self.high)
        error = min(_ROUNDING * size, 1e-9 * (self.high - self.low))
        return next((n for n in (0.0, float(f"{number:.8g}")) if abs(n - number) <= error), number)

    def encode(self, value: float) -> float:
        return min(max(0.0, float(self._locate(self._clamp(value)))), 1.0)

    def locate(self, value: Any) -> float:
        if not self._is_placeable(value):
            return super().locate(value)
        return min(max(-FURTHEST, float(self._locate(value))), 1 + FURTHEST)

    def accept(self, value: Any) -> float:
        return self._read(value, self.low, self.high)

    def describe(self) -> str:
        return repr(self.parameter)


class Stepped(NumberAxis):
    """An axis of numbers in steps. The two ends are as likely as any other value."""

    step: float

    def __init__(self, parameter: Float | Int) -> None:
        assert parameter.step is not None
        self.low, self.step, self.log = parameter.low, parameter.step, parameter.log
        self.is_integer = isinstance(parameter, Int)
        self.parameter = parameter
        # Decimal steps give 0.3 rather than 0.30000000000000004.
        self._exact_low, self._exact_step = Decimal(repr(self.low)), Decimal(repr(self.step))
        steps = (Decimal(repr(parameter.high)) - self._exact_low) / self._exact_step
        self.levels = int(steps + Decimal("1e-9")) + 1
        self.high = parameter.high
        self.high = self._value(self.levels - 1)
        if self.log:
            start = max(self.low - self.step / 2, self.low / 2)
            self._edges = (math.log(start), math.log(self.high + self.step / 2))

    def _value(self, index: float) -> float:
        if self.is_integer:
            return self.low + int(index) * self.step
        return min(float(self._exact_low + int(index) * self._exact_step), self.high)

    def _index(self, unit: Any) -> Any:
        if self.log:
            index = np.rint((self._place(unit) - self.low) / self.step)
        else:
            index = np.floor(unit * self.levels)
        return np.minimum(np.maximum(index, 0), self.levels - 1)

    def _unit(self, index: Any) -> Any:
        value = self.low + index * self.step
        return self._locate(value) if self.log else (index + 0.5) / self.levels

    def _nearest_index(self, value: float) -> int:
        return min(round((self._clamp(value) - self.low) / self.step), int(self.levels) - 1)

    def decode(self, unit: float) -> float:
        return self._value(self._index(unit))

    def encode(self, value: float) -> float:
        return float(self._unit(float(self._nearest_index(value))))

    def snap(self, units: Array) -> Array:
        return self._unit(self._index(units))

    def spans(self, value: Any) -> bool:
        return type(value) is type(self.low) and self.low <= value <= self.high

    def locate(self, value: Any) -> float:
        if self.holds(value) or not self._is_placeable(value):
            return super().locate(value)
        return min(max(-FURTHEST, float(self._unit((value - self.low) / self.step))), 1 + FURTHEST)

    def grid(self, limit: int) -> Array:
        return self._unit(np.arange(min(self.levels, limit), dtype=float))

    def accept(self, value: Any) -> float:
        number = self._read(value, self.low - self.step / 2, self.high + self.step / 2)
        nearest = self._value(self._nearest_index(number))
        if not math.isclose(number, nearest, rel_tol=0, abs_tol=min(self.step, 1) * 1e-4):
            raise Misfit(f"is not a value of {self.describe()}; the nearest is {nearest}")
        return nearest

    def describe(self) -> str:
        return repr(self.parameter)


class Quantiles(NumberAxis):
    """An axis that maps coordinates through the quantile function of a SciPy distribution.

    Regions of high density therefore take up more of the axis.
    """

    def __init__(self, distribution: Any, *, discrete: bool, description: str) -> None:
        self._quantile = getattr(distribution, "ppf", None) or distribution.icdf
        self.distribution, self._description, self.is_integer = distribution, description, discrete
        self.low, self.high = self.decode(0), self.decode(1)
        if discrete:
            self.levels = self.high - self.low + 1

    def decode(self, unit: float) -> float:
        number = self._quantile(min(max(unit, TAIL), 1 - TAIL))
        if np.ndim(number) or not np.isfinite(number):
            raise ValueError(f"{self._description} has the quantile {number}. Check its arguments.")
        return int(number) if self.is_integer else float(number)

    def _unit(self, number: Any) -> Any:
        cdf = self.distribution.cdf
        return (cdf(number - 1) + cdf(number)) / 2 if self.is_integer else cdf(number)

    def encode(self, value: float) -> float:
        return float(self._unit(self._clamp(value)))

    def snap(self, units: Array) -> Array:
        return self._unit(self._quantile(units.clip(TAIL, 1 - TAIL))) if self.is_integer else units

    def grid(self, limit: int) -> Array:
        return self._unit(self.low + np.arange(min(self.levels, limit)))

    def accept(self, value: Any) -> float:
        number = self._read(value, *map(float, self.distribution.support()))
        if self.is_integer and not number.is_integer():
            raise Misfit(f"is not a value of {self.describe()}; give a whole number")
        return int(number) if self.is_integer else number

    def describe(self) -> str:
        return self._description


def read_number(value: Any) -> float | None:
    """Return a number or a numeric string as a float, or ``None`` for anything else."""
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            return None
    return None if isinstance(value, bool | np.bool_) else _checks.as_float(value)
