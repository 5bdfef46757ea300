"""A space's values as Optuna can store them, and back to the user's own objects."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from decimal import Decimal
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from sso_tune import _checks
from sso_tune._space.axes import Axis, NumberAxis
from sso_tune._space.choices import Choices, identity
from sso_tune._space.describing import label
from sso_tune._space.space import Space
from sso_tune._types import Params

# Optuna writes all the choices into every trial, so longer lists of numbers go in as ranges.
_MAX_LISTED_NUMBERS = 64


class Codec:
    """Optuna allows one kind of distribution per name; further kinds go under ``name[2]``, ..."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._stored_names: list[dict[str, str]] = []  # per branch
        self._real_name: dict[str, str] = {}
        kinds: defaultdict[str, list[Hashable]] = defaultdict(list)
        listed: defaultdict[str, list[Any]] = defaultdict(list)
        for branch in space.branches:
            self._stored_names.append({})
            for name, axis in branch.items():
                bounds = _as_range(axis)
                kind = (type(bounds).__name__, bounds and bounds.log)
                if kind not in kinds[name]:
                    kinds[name].append(kind)
                stored = (
                    f"{name}[{kinds[name].index(kind) + 1}]" if kinds[name][0] != kind else name
                )
                self._stored_names[-1][name], self._real_name[stored] = stored, name
                if bounds is None and isinstance(axis, Choices):
                    listed[stored] += axis.values
        self._labels = {stored: _Labels(values) for stored, values in listed.items()}
        self._ranges = [{n: _as_range(axis) for n, axis in b.items()} for b in space.branches]

    def dump(self, params: Params) -> tuple[Params, dict[str, BaseDistribution]]:
        branch = self._space.branch_of(params)
        values: Params = {}
        distributions: dict[str, BaseDistribution] = {}
        for name, value in params.items():
            stored, bounds = self._stored_names[branch][name], self._ranges[branch][name]
            if bounds is None:
                values[stored] = self._labels[stored].of[identity(value)]
                distributions[stored] = self._labels[stored].distribution
                continue
            if not bounds.low <= value <= bounds.high:  # far in the tail of a distribution
                low, high = min(value, bounds.low), max(value, bounds.high)
                bounds = type(bounds)(low, high)
            values[stored], distributions[stored] = value, bounds
        return values, distributions

    def load(self, stored_params: Params) -> Params | None:
        """``None`` if they are not, or not yet, one whole setting of the space."""
        params = {}
        try:
            for stored, value in stored_params.items():
                labels = self._labels.get(stored)
                params[self._real_name[stored]] = labels.meaning[value] if labels else value
            return self._space.accept(params)
        except (KeyError, TypeError, ValueError):
            return None


class _Labels:
    """Plain values stand for themselves; others, and those that Optuna confuses, get text."""

    def __init__(self, values: Iterable[Any]) -> None:
        distinct = {identity(value): value for value in values}
        plain = Counter(value for value in distinct.values() if _is_plain(value))  # 1 == True
        self.of = {key: v for key, v in distinct.items() if _is_plain(v) and plain[v] == 1}
        self.meaning = {value: value for value in self.of.values()}
        repeats: Counter[str] = Counter()
        for key, value in distinct.items():
            if key not in self.of:
                text = unique = label(value)
                while unique in self.meaning:
                    repeats[text] += 1
                    unique = f"{text} #{repeats[text] + 1}"
                self.of[key], self.meaning[unique] = unique, value
        self.distribution = CategoricalDistribution([self.of[key] for key in distinct])


def _is_plain(value: Any) -> bool:
    if type(value) is float:
        return math.isfinite(value)
    return value is None or type(value) in (bool, int, str)


def _as_range(axis: Axis) -> Any:
    """An Optuna range for the axis, or ``None`` if its values are to be listed."""
    if isinstance(axis, Choices):
        if not axis.numeric or axis.levels <= _MAX_LISTED_NUMBERS:
            return None
        low, high = min(axis.values), max(axis.values)
        if any(type(value) is float for value in axis.values):
            return FloatDistribution(low, high)
        return IntDistribution(low, high) if max(-low, high) <= _checks.MAX_INTEGER else None
    assert isinstance(axis, NumberAxis)
    step = None if axis.log else axis.step  # Optuna has no steps on a log scale
    if axis.whole:
        return IntDistribution(int(axis.low), int(axis.high), log=axis.log, step=int(step or 1))
    if step is not None:
        width = Decimal(repr(axis.high)) - Decimal(repr(axis.low))
        too_fine = max(abs(axis.low), abs(axis.high)) > 1e6 * step  # for Optuna's own check
        step = None if too_fine or width % Decimal(repr(step)) else step
    return FloatDistribution(axis.low, axis.high, log=axis.log, step=step)
