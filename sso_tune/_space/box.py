"""The unit box that the search works in: one column, from 0 to 1, for each parameter's axis."""

import copy
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from sso_tune._search.allowed_region import AllowedRegion
from sso_tune._space.axes import Axis
from sso_tune._space.choices import Choices, snap_to_cells
from sso_tune._space.nearest import nearest_params
from sso_tune._types import Array, Mask, Params


class Box:
    """A list of named axes that implements the search's `Domain` protocol.

    A coordinate is NaN where its parameter does not apply.
    """

    has_fixed_params = False
    region: AllowedRegion | None = None

    def __init__(self, names: Sequence[str], axes: Sequence[Axis]) -> None:
        self.names, self.axes = list(names), list(axes)
        self.levels = np.array([axis.levels for axis in axes], dtype=float)
        self.unordered = np.array([not axis.ordered for axis in axes], dtype=bool)
        self.tags = [tag(name) for name in names]
        self.pins: Mapping[int, float] = {}
        self._discrete = np.flatnonzero(np.isfinite(self.levels)).tolist()
        # Lists of choices are all snapped in one step, because a space may have hundreds.
        self._lists = np.flatnonzero([isinstance(axis, Choices) for axis in axes])
        self._other_discrete = np.setdiff1d(self._discrete, self._lists).astype(int).tolist()
        # In this order, a column comes after the columns that decide whether it applies.
        self._order: Sequence[int] = range(len(axes))

    @property
    def parameter_names(self) -> list[str]:
        return self.names

    @property
    def max_points(self) -> float:
        return math.prod(self.levels.tolist())

    def nearest(self, params: Params) -> tuple[Array, float]:
        """Return the point nearest to settings from another space, and its distance from them.

        A coordinate is NaN if the settings have no usable value for its parameter.
        """
        found, distance = nearest_params(dict(zip(self.names, self.axes, strict=True)), params)
        pairs = zip(self.names, self.axes, strict=True)
        return np.array([a.encode(found[n]) if n in found else np.nan for n, a in pairs]), distance

    def pinned(self, pins: Mapping[int, float]) -> Self:
        """Return a view of this space in which some coordinates are fixed.

        ``pins`` maps the index of each fixed column to its coordinate.
        """
        view = copy.copy(self)
        view.pins = pins
        return view

    def snap(self, points: Array) -> Array:
        points = np.minimum(np.maximum(points, 0.0), 1.0)
        if len(lists := self._lists):
            points[:, lists] = snap_to_cells(points[:, lists], self.levels[lists])
        for column in self._other_discrete:
            points[:, column] = self.axes[column].snap(points[:, column])
        for column, unit in self.pins.items():
            points[:, column] = unit
        self._restrict(points)
        return points

    def _restrict(self, points: Array) -> None:
        """Change ``points`` in place to respect the dependencies between parameters."""

    def allows(self, points: Array) -> Mask:
        return np.ones(len(points), bool)

    def canonical(self, point: Array) -> Array:
        """Return the coordinates that will be recorded if ``point`` is evaluated.

        They come from decoding the point to parameter values and encoding those values again, which
        can change the point slightly.
        """
        pairs = zip(self.axes, point.tolist(), strict=True)
        return np.array([axis.encode(axis.decode(u)) if u == u else np.nan for axis, u in pairs])

    def grid(self, limit: int, rng: np.random.Generator) -> Array:
        """Return all the distinct points, or at least ``limit`` of them if there are more.

        Continuous columns are not enumerated. Each gets one random coordinate.
        """
        rows = rng.random((1, len(self.axes)))
        decided: list[int] = []
        for column in self._order:
            if (units := self._grid_of(column, limit)) is None:
                continue
            decided.append(column)
            batch = max(1, limit // len(units))
            distinct: dict[bytes, Array] = {}
            for start in range(0, len(rows), batch):
                grown = np.repeat(rows[start : start + batch], len(units), axis=0)
                grown[:, column] = np.resize(units, len(grown))
                keys = self.snap(grown)[:, decided]
                distinct.update(zip(map(np.ndarray.tobytes, keys), grown, strict=True))
                if len(distinct) >= limit:
                    break
            rows = np.array(list(distinct.values()))
        return self.snap(rows)

    def _grid_of(self, column: int, limit: int) -> Array | None:
        """Return the coordinates of a column's values, or ``None`` if the column is continuous."""
        return self.axes[column].grid(limit) if column in self._discrete else None


def tag(name: str) -> int:
    return zlib.crc32(name.encode(errors="backslashreplace"))
