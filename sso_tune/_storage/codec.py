"""Convert a space's values to values that Optuna can store, and back to the user's objects."""

import ast
import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from sso_tune import _checks
from sso_tune._space.axes import Axis, Misfit, NumberAxis
from sso_tune._space.choices import Choices, identity, is_number
from sso_tune._space.fingerprints import digest
from sso_tune._space.mixed import Mixed, parts_of
from sso_tune._space.space import Space
from sso_tune._storage.databases.lookalikes import alias, needing_aliases
from sso_tune._storage.labels import Labels
from sso_tune._types import Params

# Optuna writes all the choices into every trial, so longer lists of numbers go in as ranges.
_MAX_LISTED_NUMBERS = 64
_HASH, _KIND = re.compile(r"#[0-9a-f]{6}$"), re.compile(r"\[\d+\]$")


class Codec:
    """Converts settings to and from the parameters and distributions of an Optuna trial.

    Optuna allows only one kind of distribution under a name. If a parameter needs several kinds,
    such as a range and a list of choices, the second and later kinds are stored under keys such as
    ``name[2]``. Nor can a list of choices change, so a value that the stored list lacks goes under
    a key with a hash, such as ``name#3fa9c1``.
    """

    def __init__(self, space: Space, *, with_aliases: bool = False) -> None:
        self._space = space
        # This list has one dict for each branch of the space. The dict maps a parameter's name to a
        # (storage key, Optuna range) pair for each range or list of choices that the parameter has.
        # The Optuna range is None if the values are stored as choices.
        self._slots: list[dict[str, list[tuple[str, Any]]]] = [{} for _ in space.branches]
        self._real_name: dict[str, str] = {}
        self._axes: defaultdict[str, list[Axis]] = defaultdict(list)
        listed = set()
        kinds: dict[object, str] = {}
        names = set(space.parameter_names)
        for branch, slots in zip(space.branches, self._slots, strict=True):
            for name, part in ((n, part) for n, axis in branch.items() for part in parts_of(axis)):
                bounds = _as_range(part)
                kind = name, (type(bounds), None if bounds is None else bounds.log)
                if kind not in kinds:
                    kinds[kind] = self._free_key(name, names)
                key = kinds[kind]
                slots.setdefault(name, []).append((key, bounds))
                self._real_name[key] = name
                self._axes[key].append(part)
                if bounds is None:
                    listed.add(key)
        self._labels = {key: labels for key in listed if (labels := self._new_labels(key))}
        # This holds the first distribution that was read under each key.
        self._followed: dict[str, Any] = {}
        self._changed_lists: set[str] = set()
        # On MySQL, names that differ only in case or accents are stored under aliases. Both forms
        # of a name are read, because one study may be reached directly and also through a proxy,
        # which always gets the aliases.
        aliases = {key: alias(key) for key in needing_aliases(self._real_name)}
        self._aliases = aliases if with_aliases else {}
        self._unaliased = {stored: key for key, stored in aliases.items()}

    def follow(
        self,
        distributions: Mapping[str, BaseDistribution],
        has_changed: Callable[[str], bool | None] = lambda _: None,
    ) -> None:
        """Adopt the labels and the order of the choices in a stored trial's ``distributions``.

        Once a study has a parameter's choices, Optuna accepts them in no other order. The function
        ``has_changed`` says whether a parameter once had other values than today, if that is known.
        """
        for stored, distribution in distributions.items():
            key = self._unaliased.get(stored, stored)
            if key in self._followed:
                continue
            self._followed[key] = distribution
            if isinstance(distribution, CategoricalDistribution):
                name = self._real_name.get(key) or self._real_name.get(without_hash(key), key)
                if verdict := has_changed(name):
                    self._changed_lists.add(stored)
                own = self._labels.get(key) or self._new_labels(key)
                if own and (labels := own.matched_to(distribution, has_changed=verdict)):
                    self._labels[key] = labels

    def dump(self, params: Params) -> tuple[Params, dict[str, BaseDistribution]]:
        branch = self._space.branch_of(params)
        values: Params = {}
        distributions: dict[str, BaseDistribution] = {}
        for name, value in params.items():
            key, value, distribution = self._beside_the_stored(*self._dump(branch, name, value))
            stored = self._aliases.get(key, key)
            values[stored], distributions[stored] = value, distribution
        return values, distributions

    def _dump(self, branch: int, name: str, value: Any) -> tuple[str, Any, Any]:
        """Return the key, the stored value and the distribution that today's space gives."""
        axis = self._space.branches[branch].get(name)
        is_held = axis is not None and axis.holds(value)
        part = axis.part_of(value) if is_held and isinstance(axis, Mixed) else 0
        key, bounds = self._slots[branch].get(name, [(name, None)])[part]
        if is_held and (labels := self._labels.get(key)):
            return key, labels.label(value), labels.distribution
        if is_held and bounds.low <= value <= bounds.high:
            return key, value, bounds
        # The value lies between steps, in the tail of a SciPy distribution or outside the space.
        if stretched := _stretched(bounds, value):
            return key, value, stretched
        labels = Labels.new([value])
        return key, labels.label(value), labels.distribution

    def _beside_the_stored(self, key: str, value: Any, ours: Any) -> tuple[str, Any, Any]:
        """Make a parameter fit the distribution that the study already has under its key."""
        known = self._followed.get(key, ours)
        if isinstance(known, CategoricalDistribution):
            if known is ours or identity(value) in map(identity, known.choices):
                return key, value, known
        elif type(known) is type(ours) and known.log == ours.log:
            return key, value, ours
        elif stretched := _stretched(known, value):
            return key, int(value) if isinstance(known, IntDistribution) else value, stretched
        listed = ours.choices if isinstance(ours, CategoricalDistribution) else ours.log
        return f"{key}#{digest(type(ours).__name__, repr(listed))[:6]}", value, ours

    def new_choices(self) -> list[tuple[str, Any]]:
        """Return the name and value of each choice that the study's first lists lacked."""
        return [
            (self._real_name[key], labels.meaning(label))
            for key, labels in sorted(self._labels.items())
            if isinstance(known := self._followed.get(key), CategoricalDistribution)
            for label in labels.distribution.choices
            if identity(label) not in map(identity, known.choices)
        ]

    def load(self, stored_params: Params, *, may_be_outside: bool = False) -> Params | None:
        """Convert stored values back to settings of the space.

        Return ``None`` if the values are invalid or incomplete, unless they ``may_be_outside``.
        """
        params, dropped = {}, set()
        for stored, value in stored_params.items():
            key = self._unaliased.get(stored, stored)
            key = key if key in self._real_name else without_hash(key)
            name = self._real_name.get(key) or _KIND.sub("", key)
            try:
                labels = self._labels.get(key)
                if labels and stored in self._changed_lists:
                    params[name] = labels.exact_meaning(value)
                else:
                    params[name] = labels.meaning(value) if labels else value
            except (TypeError, ValueError):
                params[name] = self._dropped(key, value)
                dropped.add(name)
        with contextlib.suppress(TypeError, ValueError):
            if not dropped:
                return self._space.accept_measured(params)
        if not may_be_outside:
            return None
        axes = self._space.branches[self._space.branch_of(params)]
        for name in axes.keys() & params.keys() - dropped:
            # A range knows its numbers in any type, but a list has been matched by label already.
            with contextlib.suppress(Misfit):
                if not isinstance(axes[name], Choices) or is_number(params[name]):
                    params[name] = axes[name].accept(params[name])
        return params

    def _dropped(self, key: str, label: Any) -> Any:
        """Return the value that a dropped choice's label stands for, or else the label."""
        kinds = {type(value) for axis in self._axes[key] for value in getattr(axis, "values", ())}
        with contextlib.suppress(ValueError, SyntaxError, TypeError):
            if type(value := ast.literal_eval(label)) in kinds & {tuple, list, dict}:
                return value
        return label

    def _free_key(self, name: str, names: set[str]) -> str:
        key, count = name, 1
        while key in self._real_name or (key != name and key in names):
            count += 1
            key = f"{name}[{count}]"
        return key

    def _new_labels(self, key: str) -> Labels | None:
        lists = [axis.as_written for axis in self._axes[key] if isinstance(axis, Choices)]
        if not lists or len(lists) < len(self._axes[key]):
            return None
        return Labels.new(value for values in lists for value in values)


def without_hash(key: str) -> str:
    return _HASH.sub("", key)


def _stretched(bounds: Any, value: Any) -> Any:
    """Return a range without steps that covers ``bounds`` and ``value``, if there can be one."""
    if bounds is None or not is_number(value) or (bounds.log and value <= 0):
        return None
    if isinstance(bounds, IntDistribution) and value % 1:
        return None
    return type(bounds)(min(value, bounds.low), max(value, bounds.high), log=bounds.log)


def _as_range(axis: Axis) -> Any:
    """Return an Optuna range for the axis, or ``None`` if its values are stored as choices."""
    if isinstance(axis, Choices):
        if not axis.numeric or axis.levels <= _MAX_LISTED_NUMBERS:
            return None
        low, high = min(axis.values), max(axis.values)
        if any(type(value) is float for value in axis.values):
            return FloatDistribution(low, high)
        return IntDistribution(low, high) if max(-low, high) <= _checks.MAX_INTEGER else None
    assert isinstance(axis, NumberAxis)
    # Optuna does not allow a step on a log scale.
    step = None if axis.log else axis.step
    if axis.is_integer:
        return IntDistribution(int(axis.low), int(axis.high), log=axis.log, step=int(step or 1))
    if step is not None:
        width = Decimal(repr(axis.high)) - Decimal(repr(axis.low))
        # With a step this fine, rounding could fail Optuna's check that a value is on a step.
        too_fine = max(abs(axis.low), abs(axis.high)) > 1e6 * step
        step = None if too_fine or width % Decimal(repr(step)) else step
    return FloatDistribution(axis.low, axis.high, log=axis.log, step=step)
