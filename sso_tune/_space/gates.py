"""Check and enforce the conditions of `When` parameters on many points at once."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sso_tune._space.axes import Axis
from sso_tune._space.branch import Branch
from sso_tune._types import Array, Mask

# The coordinates that `snap` and `encode` compute for one value may differ by this much.
_ROUNDING = 1e-14
# A coordinate is multiplied by this prime to make a pseudo-random pick among the values that meet a
# condition.
_SHUFFLE = 1_000_003


class Gate(NamedTuple):
    """A condition that one parameter, the parent, must meet for another parameter to apply.

    ``column`` is the parent's column, and ``units`` holds the coordinates that meet the condition.
    """

    column: int
    units: Array

    def is_open(self, points: Array) -> Mask:
        """Return a mask of the snapped points that meet the condition.

        An inactive parent is NaN, so it never meets a condition.
        """
        is_met = np.abs(points[:, self.column] - self.units[:, None]) < _ROUNDING
        return np.asarray(is_met[0] if len(is_met) == 1 else is_met.any(axis=0))

    def force_open(self, points: Array, rows: Mask) -> None:
        """Change the parent's coordinate in place, so that all ``rows`` meet the condition."""
        closed = rows & ~self.is_open(points)
        lots = (np.nan_to_num(points[closed, self.column]) * _SHUFFLE).astype(int)
        points[closed, self.column] = self.units[lots % len(self.units)]


def gates_of(
    condition: Mapping[str, Sequence[Any]], axes: Mapping[str, Axis], columns: Mapping[str, int]
) -> list[Gate]:
    """Return a `Gate` for each parameter that ``condition`` names and that has a column.

    A constant parameter has no column. It needs no check, because it always has the required value.
    """
    return [
        Gate(columns[parent], np.array([axes[parent].encode(value) for value in values]))
        for parent, values in condition.items()
        if parent in columns
    ]


def gates_into(name: str, branch: Branch, columns: Mapping[str, int]) -> list[Gate]:
    """Return the gates that decide whether a parameter applies, once its parents are decided.

    A constant parent has no column to show that it is inactive, so its own gates stand in for it.
    """
    condition = branch.conditions.get(name, {})
    constants = [parent for parent in condition if parent not in columns]
    inherited = [gate for parent in constants for gate in gates_into(parent, branch, columns)]
    return gates_of(condition, branch, columns) + inherited
