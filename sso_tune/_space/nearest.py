"""Find the values of a space that are nearest to settings from another space."""

import contextlib
import math
import re
from collections.abc import Mapping
from typing import Any

from sso_tune import _checks
from sso_tune._space.axes import Axis, Misfit, NumberAxis, read_number
from sso_tune._space.choices import Choices
from sso_tune._space.mixed import parts_of
from sso_tune._space.numerals import readings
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
            _warn_if_meant_as_number(name, axes[name], params[name])
    return found, total


def value_shown(axis: Axis, cell: Any) -> list[Any]:
    """Return the value of an axis that a table's cell shows, in a list that is empty if none does.

    A spreadsheet may have changed the letter case of a choice, or taken "010" for the number 10.
    """
    with contextlib.suppress(Misfit):
        return [axis.accept(cell)]
    if not isinstance(cell, str):
        return []
    listed = (v for part in parts_of(axis) if isinstance(part, Choices) for v in part.values)
    texts = [value for value in listed if isinstance(value, str)]
    for forms in (lambda text: {text.strip()}, _numerals, _loose_forms):
        if len(alike := [text for text in texts if forms(text) & forms(cell)]) == 1:
            return alike
    return []


def _numerals(text: str) -> set[Any]:
    return set(readings(text).values())


def _loose_forms(text: str) -> set[Any]:
    words = " ".join(text.removeprefix("'").casefold().split())
    return {words, *map(float, _numerals(text))}


def _warn_if_meant_as_number(name: str, axis: Axis, value: Any) -> None:
    is_numeric = isinstance(axis, NumberAxis) or (isinstance(axis, Choices) and axis.numeric)
    if is_numeric and isinstance(value, str) and re.match(r"[^\w(\[{]*\d", value):
        # The message names no value, so that it is shown once and not for each row.
        _checks.warn(
            f"warm_start has values of {name!r} that are not plain numbers, so they are ignored. "
            "Write them without a unit, a percent sign or a mark for thousands."
        )


def _nearest(axis: Axis, value: Any) -> tuple[Any, float] | None:
    if shown := value_shown(axis, value):
        return shown[0], 0.0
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
