"""The value of an axis that is nearest to one from another space."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

from sso_tune._space.axes import Axis, Misfit, NumberAxis, read_number
from sso_tune._space.choices import Choices
from sso_tune._space.mixed import parts_of
from sso_tune._space.numerals import DECIMAL_MARKS, plain_numeral
from sso_tune._types import Params

UNRELATED = 0.5  # the distance of a value that has no counterpart, in widths of a range
BLANK = ""  # a table's empty cell: the choice None if there is one, or else no value at all


def nearest_params(axes: Mapping[str, Axis], params: Params) -> tuple[Params, float]:
    """Values for the names that both have, and how far they are from the given ones in all."""
    found, total = {}, 0.0
    for name in sorted(axes.keys() & params.keys()):
        options = [near for part in parts_of(axes[name]) if (near := _nearest(part, params[name]))]
        if options:
            found[name], distance = min(options, key=lambda option: option[1])
        total += distance if options else UNRELATED * (params[name] != BLANK)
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
        log = low > 0 and number > 0  # lists of positive numbers are mostly geometric
        own = min(axis.values, key=lambda v: abs(math.log(v / number) if log else v - number))
        return own, _overshoot(number, low, high, log=log)
    return None


def _overshoot(number: float, low: float, high: float, *, log: bool) -> float:
    if low == high or (log and number <= 0):
        return UNRELATED
    if log:
        number, low, high = map(math.log, (number, low, high))
    return min(max(low / 2 - number / 2, number / 2 - high / 2, 0) / (high / 2 - low / 2), 10.0)
