"""Find the values of a space that are nearest to settings from another space."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

from sso_tune._space.axes import Axis, Misfit, NumberAxis, read_number
from sso_tune._space.choices import Choices
from sso_tune._space.mixed import parts_of
from sso_tune._space.numerals import DECIMAL_MARKS, plain_numeral
from sso_tune._types import Params

# A value that has no counterpart on an axis is given this distance, where the full range of a
# parameter is 1.
UNRELATED = 0.5
# This stands for a table's empty cell. It means the choice None if the axis has that choice, and no
# value at all otherwise.
BLANK = ""


def nearest_params(axes: Mapping[str, Axis], params: Params) -> tuple[Params, float]:
    """Return the values of ``axes`` that are nearest to ``params``, and their total distance.

    Only the names that are in both ``axes`` and ``params`` count.
    """
    found, total = {}, 0.0
    for name in sorted(axes.keys() & params.keys()):
        options = [near for part in parts_of(axes[name]) if (near := _nearest(part, params[name]))]
        if options:
            found[name], distance = min(options, key=lambda option: option[1])
            total += distance
        elif params[name] != BLANK:
            total += UNRELATED
    return found, total


def _nearest(axis: Axis, value: Any) -> tuple[Any, float] | None:
    with contextlib.suppress(Misfit):
        return axis.accept(value), 0.0
    if isinstance(axis, Choices) and isinstance(value, str):
        # The reader of a CSV file takes a text choice such as "128,256" for a number.
        for choice in (choice for choice in axis.values if isinstance(choice, str)):
            if any(plain_numeral(choice, mark) == value for mark in DECIMAL_MARKS):
                return choice, 0.0
    number = read_number(value)
    if number is None or not math.isfinite(number):
        return None
    if isinstance(axis, NumberAxis):
        own = axis.decode(axis.encode(number))
        return own, _overshoot(number, axis.low, axis.high, log=axis.log)
    if isinstance(axis, Choices) and axis.numeric:
        low, high = min(axis.values), max(axis.values)
        # Lists of positive numbers are mostly geometric, so they are compared on a log scale.
        log = low > 0 and number > 0
        own = min(axis.values, key=lambda v: abs(math.log(v / number) if log else v - number))
        return own, _overshoot(number, low, high, log=log)
    return None


def _overshoot(number: float, low: float, high: float, *, log: bool) -> float:
    if low == high or (log and number <= 0):
        return UNRELATED
    if log:
        number, low, high = map(math.log, (number, low, high))
    return min(max(low / 2 - number / 2, number / 2 - high / 2, 0) / (high / 2 - low / 2), 10.0)
