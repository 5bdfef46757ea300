"""A space that is known in advance: a dict of parameters, or a list of such dicts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._space.axes import Axis, Misfit
from sso_tune._space.box import Box
from sso_tune._space.choices import Choices, identity
from sso_tune._space.describing import fingerprint
from sso_tune._space.parsing import parse_parameter
from sso_tune._types import Array, Params

Branch = dict[str, Axis]


class Space(Box):
    """Columns go by name, so a dict's order is free, and constants have none.

    With several dicts, column 0 picks one.
    """

    def __init__(self, written: Any, argument: str = "space") -> None:
        self.branches = _parse(written, argument)
        shared: dict[tuple[str, Any], Axis] = {}
        for branch in self.branches:
            for name, axis in branch.items():
                branch[name] = shared.setdefault((name, _sameness(axis)), axis)
        named = [(name, axis) for (name, _), axis in shared.items() if axis.levels > 1]
        named.sort(key=lambda pair: pair[0])
        if len(self.branches) > 1:
            named.insert(0, ("", Choices(range(len(self.branches)), ordered=False)))
        super().__init__([name for name, _ in named], [axis for _, axis in named])

        column_of = {id(axis): column for column, axis in enumerate(self.axes)}
        self._columns = [
            {name: column_of[id(axis)] for name, axis in branch.items() if axis.levels > 1}
            for branch in self.branches
        ]
        self._unused = np.ones((len(self.branches), len(self.axes)), bool)
        for unused, columns in zip(self._unused, self._columns, strict=True):
            unused[:1] = unused[list(columns.values())] = False

    @property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for branch in self.branches for name in branch))

    def _restrict(self, points: Array) -> None:
        if len(self.branches) > 1:
            points[self._unused[(points[:, 0] * len(self.branches)).astype(int)]] = np.nan

    def decode(self, point: Array) -> Params:
        units = point.tolist()
        index = self.axes[0].decode(units[0]) if len(self.branches) > 1 else 0
        columns = self._columns[index]
        return {
            name: axis.decode(units[columns[name]] if name in columns else 0.5)
            for name, axis in self.branches[index].items()
        }

    def encode(self, params: Params) -> Array:
        """The point of values that `decode` or `accept` gave."""
        index = self.branch_of(params)
        point = np.full(len(self.axes), np.nan)
        if len(self.branches) > 1:
            point[0] = self.axes[0].encode(index)
        for name, column in self._columns[index].items():
            point[column] = self.axes[column].encode(params[name])
        return point

    def canonical(self, point: Array) -> Array:
        return self.encode(self.decode(point))

    def branch_of(self, params: Params) -> int:
        """The first dict that holds these values, so that overlapping dicts cause no repeats."""
        if len(self.branches) == 1:
            return 0
        return next(i for i, branch in enumerate(self.branches) if _holds(branch, params))

    def accept(self, row: Any) -> Params:
        """Our own values for a user's, which may have been through pandas, CSV or JSON."""
        if not hasattr(row, "items"):
            raise TypeError(f"params must be a dict of values by name; got {_checks.brief(row)}.")
        given, known = dict(row.items()), self.parameter_names
        for name in given.keys() - known:
            raise ValueError(
                f"Unknown parameter {name!r}; the space has {_checks.brief(known)}."
                + _checks.did_you_mean(name, known)
            )
        filled = {name for name, value in given.items() if not _checks.is_missing(value)}
        for branch in self.branches:
            if _holds(branch, given):
                return _accept(branch, given)
        problems = []
        for branch in sorted(self.branches, key=lambda branch: len(filled ^ branch.keys())):
            try:
                return _accept(branch, given)
            except ValueError as problem:
                problems.append(problem)
        raise problems[0]

    def describe(self, of_choice: Callable[[Any], str] = fingerprint) -> dict[str, str]:
        """Each parameter's axis as text, to tell whether a stored space is this one."""
        several = len(self.branches) > 1
        return {
            f"{name!r} in dict {index}" if several else repr(name): (
                axis.describe(of_choice) if isinstance(axis, Choices) else axis.describe()
            )
            for index, branch in enumerate(self.branches)
            for name, axis in branch.items()
        }


def _parse(written: Any, argument: str) -> list[Branch]:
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
    return [{name: parse_parameter(name, value) for name, value in d.items()} for d in dicts]


def _sameness(axis: Axis) -> Any:
    """Dicts share a column, and so what is learnt about it, where they repeat a parameter."""
    if isinstance(axis, Choices):
        return axis.ordered, *map(identity, axis.values)
    return axis.describe()


def _holds(branch: Branch, params: Params) -> bool:
    return branch.keys() == params.keys() and all(a.holds(params[n]) for n, a in branch.items())


def _accept(branch: Branch, given: Params) -> Params:
    missing = [name for name in branch if name not in given]
    if missing:
        raise ValueError(f"params lacks {', '.join(map(repr, missing))}. Give every parameter.")
    params = {}
    for name, axis in branch.items():
        try:
            params[name] = axis.accept(given[name])
        except Misfit as misfit:
            reason = str(misfit) if str(misfit).endswith((".", "?")) else f"{misfit}."
            raise ValueError(f"Parameter {name!r}: {_checks.brief(given[name])} {reason}") from None
    for name in given.keys() - branch.keys():
        if not _checks.is_missing(given[name]):
            raise ValueError(
                f"Parameter {name!r}: {_checks.brief(given[name])} does not go with "
                f"{_checks.brief(params)} in any dict of the space. Leave it out, or give NaN."
            )
    return params
