"""The axis of a list that holds ranges beside its values, such as ``[None, Int(2, 20)]``."""

from collections.abc import Callable, Sequence
from typing import Any

from sso_tune import _checks
from sso_tune._space.axes import Axis, Misfit
from sso_tune._space.choices import Choices, snap_to_cells
from sso_tune._space.fingerprints import fingerprint
from sso_tune._types import Array


class Mixed(Axis):
    """An axis that selects one of several ranges or listed values.

    The axis only selects a range, and not the value within it. `Space` adds a column for each range
    to hold that value.
    """

    ordered = False

    def __init__(self, ranges: Sequence[Axis], listed: Sequence[Any]) -> None:
        self.ranges, self.listed = list(ranges), Choices(listed, ordered=False)
        self.parts = [*ranges, self.listed] if listed else self.ranges
        self.levels = len(ranges) + self.listed.levels

    def option(self, unit: float) -> int:
        """Return the index of the option at a coordinate. Ranges come before listed values."""
        return min(int(unit * self.levels), int(self.levels) - 1)

    def part_of(self, value: Any) -> int:
        """Return the index in ``parts`` of the axis that holds ``value``.

        A value that is both listed and within a range counts as listed.
        """
        if self.listed.holds(value):
            return len(self.ranges)
        return next(index for index, part in enumerate(self.ranges) if part.holds(value))

    def decode(self, unit: float) -> Any:
        """Return the listed value at a coordinate, or the middle of the range that it selects."""
        place = self.option(unit) - len(self.ranges)
        return self.ranges[place].decode(0.5) if place < 0 else self.listed.values[place]

    def encode(self, value: Any) -> float:
        option = self.part_of(value)
        if option == len(self.ranges):
            option += self.listed.index(value)
        return (option + 0.5) / self.levels

    def snap(self, units: Array) -> Array:
        return snap_to_cells(units, self.levels)

    def holds(self, value: Any) -> bool:
        return any(part.holds(value) for part in self.parts)

    def accept(self, value: Any) -> Any:
        if self.holds(value):
            return value
        for part in sorted(self.parts, key=lambda part: not isinstance(part, Choices)):
            try:
                return part.accept(value)
            except Misfit:
                continue
        ranges = " or ".join(part.describe() for part in self.ranges)
        listed = f"among {_checks.brief(self.listed.values)} or " if self.listed.values else ""
        raise Misfit(f"is not {listed}in {ranges}; use a value that is")

    def describe(self, text: Callable[[Any], str] = fingerprint) -> str:
        return " or ".join([*(part.describe() for part in self.ranges), self.listed.describe(text)])


def parts_of(axis: Axis) -> list[Axis]:
    return axis.parts if isinstance(axis, Mixed) else [axis]
