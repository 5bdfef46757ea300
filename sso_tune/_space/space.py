"""A space that is known in advance: a dict of parameters, or a list of such dicts."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from sso_tune import _checks
from sso_tune._search.allowed_region import AllowedRegion
from sso_tune._space.axes import Axis
from sso_tune._space.box import Box
from sso_tune._space.branch import Branch, Reader
from sso_tune._space.choices import Choices, identity
from sso_tune._space.fingerprints import fingerprint
from sso_tune._space.gates import gates_into, gates_of
from sso_tune._space.mixed import Mixed
from sso_tune._space.nearest import BLANK, UNRELATED, nearest_params
from sso_tune._space.parsing import parse_parameter
from sso_tune._space.rule import Where, WhereRule
from sso_tune._types import Array, Mask, Params


class Space(Box):
    """Maps the user's parameters to the columns of a unit box.

    Columns are sorted by parameter name, and a constant has no column. If the user wrote the space
    as a list of several dicts, column 0 selects the dict. The column of a `Mixed` axis is followed
    by one column for each of its ranges. A conditional parameter has one column, which is NaN where
    its conditions do not hold.
    """

    rule: WhereRule | None = None
    _all_points: Array | None = None

    def __init__(
        self, written: Any, argument: str = "space", read: Reader = parse_parameter
    ) -> None:
        self.written = written
        self.branches = _parse(written, argument, read)
        shared: dict[tuple[str, Any], Axis] = {}
        for branch in self.branches:
            for name, axis in branch.items():
                branch[name] = shared.setdefault((name, _sameness(axis)), axis)
        named = [(name, axis) for (name, _), axis in shared.items() if axis.levels > 1]
        named.sort(key=lambda pair: pair[0])
        named = [column for name, axis in named for column in _columns_of(name, axis)]
        if len(self.branches) > 1:
            named.insert(0, ("", Choices(range(len(self.branches)), ordered=False)))
        super().__init__([name for name, _ in named], [axis for _, axis in named])

        column_of = {id(axis): column for column, axis in enumerate(self.axes)}
        self._mixed = [(c, axis) for c, axis in enumerate(self.axes) if isinstance(axis, Mixed)]
        # In a view that the `given` method returned, this holds the fixed values. It has an entry
        # for each dict of the space that accepts those values, keyed by the index of the dict.
        self._given: dict[int, Params] = {}
        self._columns = [
            {name: column_of[id(axis)] for name, axis in branch.items() if axis.levels > 1}
            for branch in self.branches
        ]
        self._unused = np.ones((len(self.branches), len(self.axes)), bool)
        for unused, columns in zip(self._unused, self._columns, strict=True):
            unused[:1] = unused[list(columns.values())] = False

        for column, mixed in self._mixed:
            self._unused[:, column + 1 : column + 1 + len(mixed.ranges)] = self._unused[:, [column]]

        # Each entry holds the index of a dict, the column of a conditional parameter, and the
        # conditions on its parents. A parent's own entry comes first.
        self._gated = [
            (index, columns[name], gates_into(name, branch, columns))
            for index, (branch, columns) in enumerate(
                zip(self.branches, self._columns, strict=True)
            )
            for name in branch.conditions
            if name in columns
        ]
        self._order = self._parents_first()

    def _parents_first(self) -> list[int]:
        """Return the columns, ordered so that each comes after those that its conditions name."""
        depths = np.zeros(len(self.axes), int)
        for _, column, gates in self._gated:
            depths[column] = max([depths[column], *(depths[gate.column] + 1 for gate in gates)])
        for column, mixed in self._mixed:
            depths[column + 1 : column + 1 + len(mixed.ranges)] = depths[column]
        return depths.argsort(kind="stable").tolist()

    @property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for branch in self.branches for name in branch))

    @property
    def max_points(self) -> float:
        return sum(math.prod(self.levels[~unused].tolist()) for unused in self._unused)

    @property
    def where(self) -> Where | None:
        return None if self.rule is None else self.rule.where

    def restricted(self, where: Where | None) -> Self:
        """Return a view of the space that proposes only the settings that ``where`` allows.

        Creating the view does not call ``where``.
        """
        if where is None:
            return self
        view = copy.copy(self)
        view.rule, view.region = WhereRule(where), AllowedRegion(view)
        return view

    def holds(self, params: Params) -> bool:
        """Return whether ``params`` are complete, valid settings for one of the space's dicts.

        The ``where`` rule is not consulted.
        """
        return any(branch.holds(params) for branch in self.branches)

    def spans(self, params: Params) -> bool:
        """Return whether `holds` is true, or would be if ranges had no steps."""
        return any(branch.spans(params) for branch in self.branches)

    def is_allowed(self, params: Params) -> bool:
        return self.rule is None or self.rule(params)

    def allows(self, points: Array) -> Mask:
        if self.rule is None:
            return super().allows(points)
        return np.array([self.rule(self.decode(point)) for point in points], bool)

    def require_allowed_settings(self) -> None:
        """Check that the ``where`` rule allows some settings, and raise `ValueError` if not.

        The rule is tried on sample settings, so a rule that raises an exception is found here too.
        """
        if self.region and self.region.example is None:
            given = next(iter(self._given.values()), None)
            with_given = f"with {_checks.brief(given)} " if given else ""
            raise ValueError(
                f"where allows none of the settings {with_given}"
                "that were tried. Check the rule. If it holds very rarely, as an equation of "
                "floats does, compute one parameter from the others instead."
            )

    def given(self, row: Any) -> Self:
        """Return a view of the space in which the values in ``row`` are fixed.

        An empty cell leaves its parameter free, unless ``None`` or NaN is one of the parameter's
        choices.
        """
        cells, view, problems = self.cells(row), copy.copy(self), []
        view._given, view.has_fixed_params = {}, True
        for index, branch in enumerate(self.branches):
            try:
                view._given[index] = branch.accept(cells, partly=True)
            except ValueError as problem:
                problems.append((len(cells.keys() - branch.keys()), index, problem))
        if not view._given:
            raise min(problems)[2]
        return view.restricted(self.where)

    def accept_partial(self, row: Any) -> Params | Self:
        """Read settings that the user wants to try, which may be incomplete.

        Return the settings if they are complete. Otherwise, return a view of the space in which the
        values in ``row`` are fixed.
        """
        try:
            params = self.accept(row)
        except ValueError:
            params = None
        if params is None:
            view = self.given(row)
            view.require_allowed_settings()
            return view
        if self.rule:
            self.rule.require(params)
        return params

    def agrees_with(self, params: Params) -> bool:
        """Return whether ``params`` are complete settings with the values that this view fixes."""
        return any(
            self.branches[index].holds(params)
            and given.keys() <= params.keys()
            and all(identity(params[name]) == identity(value) for name, value in given.items())
            for index, given in self._given.items()
        )

    def _restrict(self, points: Array) -> None:
        count = len(self.branches)
        indices = (points[:, 0] * count).astype(int) if count > 1 else np.zeros(len(points), int)
        if self._given:
            possible = np.array(list(self._given))
            is_possible = np.isin(indices, possible)
            indices = np.where(is_possible, indices, possible[indices % len(possible)])
            for index, given in self._given.items():
                point = self._partly_encoded(index, given)
                points[np.ix_(indices == index, ~np.isnan(point))] = point[~np.isnan(point)]
                branch = self.branches[index]
                for gate in gates_of(branch.demands_of(given), branch, self._columns[index]):
                    gate.force_open(points, indices == index)
        for index, column, gates in self._gated:
            for gate in gates:
                is_closed = ~gate.is_open(points)
                points[is_closed & (indices == index) if count > 1 else is_closed, column] = np.nan
        for column, mixed in self._mixed:
            options = np.floor(points[:, [column]] * mixed.levels)
            inner = points[:, column + 1 : column + 1 + len(mixed.ranges)]
            inner[options != np.arange(len(mixed.ranges))] = np.nan
        if count > 1:
            points[self._unused[indices]] = np.nan

    def grid(self, limit: int, rng: np.random.Generator) -> Array:
        if self._given or self.pins or np.isinf(self.levels).any():
            return super().grid(limit, rng)
        # Under a long chain of conditions, a list of all the points is slow to make.
        if self._all_points is None:
            points = super().grid(limit, rng)
            if len(points) >= limit:
                return points
            self._all_points = points
        return self._all_points

    def decode(self, point: Array) -> Params:
        units = point.tolist()
        index = self.axes[0].decode(units[0]) if len(self.branches) > 1 else 0
        branch, params = self.branches[index], {}
        for name, axis in branch.items():
            column = self._columns[index].get(name)
            if column is not None and name in branch.conditions and math.isnan(units[column]):
                continue
            if column is not None and isinstance(axis, Mixed):
                option = axis.option(units[column])
                if option < len(axis.ranges):
                    axis, column = axis.ranges[option], column + 1 + option
            params[name] = axis.decode(0.5 if column is None else units[column])
        return branch.without_inactive(params | self._given.get(index, {}))

    def encode(self, params: Params) -> Array:
        """Return the point for settings that the `decode` or `accept` method returned."""
        return self._partly_encoded(self.branch_of(params), params)

    def locate(self, params: Params) -> Array:
        """Return the point for any settings, which may be between steps or outside the space."""
        if self.holds(params):
            return self.encode(params)
        index = self.branch_of(params)
        axes, columns = self.branches[index], self._columns[index]
        held = {name: v for name, v in params.items() if name in axes and axes[name].holds(v)}
        point = self._partly_encoded(index, held)
        for name in (params.keys() - held.keys()) & columns.keys():
            point[columns[name]] = axes[name].locate(params[name])
        return point

    def can_locate(self, params: Params) -> bool:
        """Return whether the point from `locate` shows all that sets ``params`` apart."""
        axes = self.branches[self.branch_of(params)]
        return all(axes[n].levels > 1 or axes[n].holds(params[n]) for n in axes.keys() & params)

    def nearest(self, params: Params) -> tuple[Array, float]:
        """Return the point nearest to settings from another space, and its distance from them.

        If the space is a list of dicts, the point belongs to the dict that fits the settings best.
        If several dicts fit equally well, the column that selects the dict is NaN.
        """
        fits = [nearest_params(branch, params) for branch in self.branches]
        given = {name for name, value in params.items() if value != BLANK}
        misfits = [
            (distance + UNRELATED * len(given - branch.keys()), len(branch) - len(found))
            for branch, (found, distance) in zip(self.branches, fits, strict=True)
        ]
        index = misfits.index(min(misfits))
        point = self._partly_encoded(index, self.branches[index].without_inactive(fits[index][0]))
        if misfits.count(misfits[index]) > 1 or (len(fits) > 1 and not fits[index][0]):
            point[0] = np.nan
        return point, fits[index][1]

    def _partly_encoded(self, index: int, params: Params) -> Array:
        point = np.full(len(self.axes), np.nan)
        if len(self.branches) > 1:
            point[0] = self.axes[0].encode(index)
        for name, column in self._columns[index].items():
            if name in params:
                axis, value = self.axes[column], params[name]
                point[column] = axis.encode(value)
                if isinstance(axis, Mixed) and (part := axis.part_of(value)) < len(axis.ranges):
                    point[column + 1 + part] = axis.ranges[part].encode(value)
        return point

    def canonical(self, point: Array) -> Array:
        return self.encode(self.decode(point))

    def branch_of(self, params: Params) -> int:
        """Return the index of the first of the space's dicts for which ``params`` are valid.

        Settings may be valid for several dicts. Always taking the first maps them to a single
        point, so the search does not try them once for each dict. Settings that are valid for none
        get the dict that they fit best.
        """
        if len(self.branches) == 1:
            return 0
        valid = (index for index, branch in enumerate(self.branches) if branch.holds(params))
        if (index := next(valid, None)) is not None:
            return index
        misfits = [branch.count_misfits(params) for branch in self.branches]
        return misfits.index(min(misfits))

    def accept(self, row: Any) -> Params:
        """Convert a row of the user's values to the exact values of the space.

        The row may have been through pandas, CSV or JSON, which change types and drop digits.
        """
        given = self.cells(row)
        filled = {name for name, value in given.items() if not _checks.is_missing(value)}
        for branch in self.branches:
            if branch.holds(given):
                return branch.accept(given)
        problems = []
        for branch in sorted(self.branches, key=lambda branch: len(filled ^ branch.keys())):
            try:
                return branch.accept(given)
            except ValueError as problem:
                problems.append(problem)
        raise problems[0]

    def accept_measured(self, row: Any) -> Params:
        """Convert a row as `accept` does, but keep a number that lies between two steps."""
        try:
            return self.accept(row)
        except ValueError as error:
            cells, problem = self.cells(row), error
        for branch in self.branches:
            if between := branch.between_steps(cells):
                on_steps = {name: branch[name].decode(0.5) for name in between}
                try:
                    return branch.accept(cells | on_steps) | between
                except ValueError as error:
                    problem = error
        raise problem

    def cells(self, row: Any, argument: str = "params") -> Params:
        """Return a row as a dict, after checking that it names only parameters of the space."""
        if not hasattr(row, "items"):
            raise TypeError(
                f"{argument} must be a dict of values by name; got {_checks.brief(row)}."
            )
        given, known = dict(row.items()), self.parameter_names
        for name in given.keys() - known:
            raise ValueError(
                f"Unknown parameter {name!r}; the space has {_checks.brief(known)}."
                + _checks.did_you_mean(name, known)
            )
        return given

    def describe(self, of_choice: Callable[[Any], str] = fingerprint) -> dict[str, str]:
        """Return a description of each parameter, to tell whether a stored space is this one."""
        texts = {}
        for index, branch in enumerate(self.branches):
            for name, axis in branch.items():
                key = f"{name!r} in dict {index}" if len(self.branches) > 1 else repr(name)
                texts[key] = (
                    axis.describe(of_choice)
                    if isinstance(axis, Choices | Mixed)
                    else axis.describe()
                )
                if name in branch.conditions:
                    texts[key] += f" when {branch.describe_condition(name, of_choice)}"
        return texts


def _parse(written: Any, argument: str, read: Reader) -> list[Branch]:
    dicts = [written] if isinstance(written, Mapping) else written
    if not (isinstance(dicts, Sequence) and all(isinstance(d, Mapping) for d in dicts)):
        raise TypeError(
            f"{argument} must be a dict of parameters, like {{'x': Float(0, 1)}}, or a list of "
            f"such dicts; got {_checks.brief(written)}."
        )
    if not dicts:
        raise ValueError(f"{argument} is an empty list. Give it a dict of parameters.")
    count = sum(len(d) or 1 for d in dicts)
    _checks.within_limit("parameters", count, _checks.MAX_PARAMETERS, f"shorten {argument}")
    for name in (name for d in dicts for name in d):
        if not isinstance(name, str) or not name:
            raise TypeError(f"The names in {argument} must be non-empty strings; got {name!r}.")
    return [Branch(d, read) for d in dicts]


def _columns_of(name: str, axis: Axis) -> list[tuple[str, Axis]]:
    ranges = axis.ranges if isinstance(axis, Mixed) else []
    return [(name, axis), *((f"{name}[{index}]", part) for index, part in enumerate(ranges))]


def _sameness(axis: Axis) -> Any:
    """Return a key that is equal for equal axes.

    If several dicts of a space have a parameter with the same name and key, they share one column
    for it.
    """
    if isinstance(axis, Choices):
        return axis.ordered, *map(identity, axis.values)
    return (axis.describe(), _sameness(axis.listed)) if isinstance(axis, Mixed) else axis.describe()
