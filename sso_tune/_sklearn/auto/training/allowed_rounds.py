"""Keep the rounds that early stopping finds for a booster within the user's space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sso_tune._space.axes import Axis
from sso_tune._space.nearest import nearest_params


@dataclass(frozen=True)
class AllowedRounds:
    """The numbers of rounds up to ``most`` that any of the axes has, or all without an axis."""

    most: int
    axes: tuple[Axis, ...] = ()

    @classmethod
    def of(cls, axis: Axis, unlimited: int) -> Self:
        """Return the rounds of one axis. The choice ``None`` allows any up to ``unlimited``."""
        values = [axis.decode(unit) for unit in np.linspace(0, 1, 101)]
        return cls(int(max(value or unlimited for value in values)), (axis,) if all(values) else ())

    @classmethod
    def any_of(cls, several: Sequence[Self]) -> Self:
        axes = tuple(axis for one in several for axis in one.axes)
        return cls(max(one.most for one in several), axes if all(o.axes for o in several) else ())

    def __contains__(self, count: Any) -> bool:
        return count <= self.most and (not self.axes or any(a.holds(count) for a in self.axes))

    def nearest(self, wanted: float) -> int:
        count = min(max(round(wanted), 1), self.most)
        found = (nearest_params({"n": axis}, {"n": count})[0].get("n") for axis in self.axes)
        return int(min(filter(None, found), key=lambda one: abs(one - count), default=count))
