"""A branch's conditions in the unit box, where they are applied to many points at once."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sso_tune._space.axes import Axis
from sso_tune._types import Array, Mask

_ROUNDING = 1e-14  # between a coordinate as `snap` computes it, and as `encode` does
_SHUFFLE = 1_000_003  # a prime, by which a coordinate picks among a gate's values


class Gate(NamedTuple):
    """A parent's column, and the coordinates of the values that a condition asks of it."""

    column: int
    units: Array

    def is_open(self, points: Array) -> Mask:
        """Which snapped points meet the condition. An inactive parent is NaN, so it meets none."""
        is_met = np.abs(points[:, [self.column]] - self.units) < _ROUNDING
        return np.asarray(is_met.any(axis=1))

    def force_open(self, points: Array, rows: Mask) -> None:
        """Give the parent one of the values, in place, in those of these rows that lack one."""
        closed = rows & ~self.is_open(points)
        lots = (np.nan_to_num(points[closed, self.column]) * _SHUFFLE).astype(int)
        points[closed, self.column] = self.units[lots % len(self.units)]


def gates_of(
    condition: Mapping[str, Sequence[Any]], axes: Mapping[str, Axis], columns: Mapping[str, int]
) -> list[Gate]:
    """Return a gate for each parent. A constant has no column, and always has its value."""
    return [
        Gate(columns[parent], np.array([axes[parent].encode(value) for value in values]))
        for parent, values in condition.items()
        if parent in columns
    ]
