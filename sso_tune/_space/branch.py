"""A branch of a space: its parameters' axes, and the conditions under which they apply.

Users write a space as a dict of parameters, or as a list of such dicts. Each dict is a branch.
"""

import contextlib
import graphlib
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from sso_tune import _checks
from sso_tune._space.axes import Axis, Misfit, Stepped, read_number
from sso_tune._space.choices import identity
from sso_tune._space.mixed import Mixed
from sso_tune._space.parameters import When
from sso_tune._types import Params

Reader = Callable[[str, Any], Axis]
# A condition maps the name of each parent to the values that make the child active.
Condition = dict[str, list[Any]]


class Branch(dict[str, Axis]):
    """One of the dicts that a user wrote as a space, mapping its parameter names to axes.

    The parents of a parameter are the parameters that its condition names. A parameter is active if
    all its parents are active and their values meet the condition.
    """

    def __init__(self, written: Mapping[str, Any], read: Reader) -> None:
        conditional = {name: one for name, one in written.items() if isinstance(one, When)}
        for name, one in written.items():
            self[name] = read(name, one.parameter if name in conditional else one)
        # A parent's own condition comes before those of its children.
        self.conditions: dict[str, Condition] = {
            name: {
                parent: self._values_of(name, parent, wanted)
                for parent, wanted in conditional[name].conditions.items()
            }
            for name in _parents_first(conditional)
        }
        for name in self.conditions:
            self._require_possible([name], fix="Change its conditions, or remove it.")

    def as_written(self) -> dict[str, Any]:
        """Return a dict from which `Space` builds this branch again."""
        return {name: conditioned(axis, self.conditions.get(name)) for name, axis in self.items()}

    def parents(self) -> set[str]:
        return {parent for condition in self.conditions.values() for parent in condition}

    def inactive(self, params: Params) -> set[str]:
        """Return the names of the parameters that the values in ``params`` make inactive.

        A parent that is merely missing from ``params`` does not make its children inactive.
        """
        names: set[str] = set()
        for name, condition in self.conditions.items():
            for parent, values in condition.items():
                if parent in names or (parent in params and not _is_among(params[parent], values)):
                    names.add(name)
        return names

    def without_inactive(self, params: Params) -> Params:
        inactive = self.inactive(params)
        return {name: value for name, value in params.items() if name not in inactive}

    def demands_of(self, names: Collection[str]) -> Condition:
        """Return the values that other parameters must have to make all those in ``names`` active.

        The result covers the parameters that their conditions name, the parameters that those
        depend on in turn, and so on.
        """
        demands: Condition = {}
        for name, condition in reversed(self.conditions.items()):
            if name in names or name in demands:
                for parent, values in condition.items():
                    so_far = demands.get(parent, values)
                    demands[parent] = [value for value in so_far if _is_among(value, values)]
        return demands

    def implies(self, name: str, other: str) -> bool:
        """Return whether the parameter ``other`` is active wherever the parameter ``name`` is."""
        if other not in self:
            return False
        given = self.demands_of([name])
        return all(
            parent in given and all(_is_among(value, values) for value in given[parent])
            for parent, values in self.demands_of([other]).items()
        )

    def holds(self, params: Params) -> bool:
        """Return whether ``params`` has an exact value for each active parameter, and no more."""
        if self.keys() - self.inactive(params) != params.keys():
            return False
        return all(self[name].holds(value) for name, value in params.items())

    def spans(self, params: Params) -> bool:
        return not self.count_misfits(params)

    def count_misfits(self, params: Params) -> int:
        """Count the parameters that are missing, are extra, or have a value beyond their axis."""
        active = self.keys() - self.inactive(params)
        n_beyond = sum(not self[name].spans(params[name]) for name in active & params.keys())
        return n_beyond + len(active ^ params.keys())

    def between_steps(self, cells: Params) -> Params:
        """Return the numbers in ``cells`` that lie within a range, but on none of its steps."""
        between: Params = {}
        for name in (self.keys() - self.parents()) & cells.keys():
            axis, number = self[name], read_number(cells[name])
            if isinstance(axis, Stepped) and number is not None:
                is_whole = axis.is_integer and float(number).is_integer()
                number = int(number) if is_whole else float(number)
                try:
                    axis.accept(number)
                except Misfit:
                    between |= {name: number} if axis.spans(number) else {}
        return between

    def accept(self, given: Params, *, partly: bool = False) -> Params:
        """Convert a user's values to the exact values of the axes, or raise `ValueError`.

        If ``partly`` is true, some values may be missing or empty.
        """
        parents = dict(self._accepted_parents(given))
        inactive = self.inactive(parents)
        active = [name for name in self if name not in inactive]
        # If a parent is missing or invalid, the error should name the parent and not its children.
        needed = [name for name in active if self.conditions.get(name, {}).keys() <= parents.keys()]
        missing = [name for name in needed if name not in given]
        if missing and not partly:
            raise ValueError(f"params lacks {', '.join(map(repr, missing))}. Give every parameter.")
        params = {}
        for name in (name for name in active if name in given):
            try:
                params[name] = self[name].accept(given[name])
            except Misfit as misfit:
                if not (partly and _checks.is_missing(given[name])):
                    raise _misfit_error(name, given[name], misfit) from None
        for name in given.keys() - active:
            if not _checks.is_missing(given[name]):
                raise self._not_applicable(name, given[name], params)
        if partly:
            self._require_possible(list(params), fix="Leave some of them out.")
        return params

    def describe_condition(self, name: str, of_choice: Callable[[Any], str]) -> str:
        """Describe the condition under which the parameter ``name`` applies.

        The text does not depend on the order in which the user wrote the condition, so it can be
        used to compare spaces.
        """
        return " and ".join(
            f"{parent} is {' or '.join(sorted(map(of_choice, values)))}"
            for parent, values in sorted(self.conditions[name].items())
        )

    def _accepted_parents(self, given: Params) -> Iterator[tuple[str, Any]]:
        for name in self.parents() & given.keys():
            with contextlib.suppress(Misfit):
                yield name, self[name].accept(given[name])

    def _not_applicable(self, name: str, value: Any, params: Params) -> ValueError:
        reason = f"does not go with {_checks.brief(params)} in any dict of the space"
        if name in self.conditions:
            reason = f"applies only when {self.describe_condition(name, _checks.brief)}"
        return ValueError(
            f"Parameter {name!r}: {_checks.brief(value)} {reason}. Leave it out, or give NaN."
        )

    def _require_possible(self, names: list[str], *, fix: str) -> None:
        """Raise `ValueError` if no settings make all the parameters in ``names`` active."""
        for parent, values in self.demands_of(names).items():
            if not values:
                children = " and ".join(repr(name) for name in names if name in self.conditions)
                raise ValueError(
                    f"No value of {parent!r} meets the conditions of {children}. {fix}"
                )

    def _values_of(self, name: str, parent: str, wanted: Any) -> list[Any]:
        """Return the values of ``parent`` that make the parameter ``name`` active.

        ``wanted`` is what the user wrote in the condition: one value, or a list of values.
        """
        if parent not in self:
            others = [other for other in self if other != name]
            fix = f"Name one of {_checks.brief(others)}." if others else f"Add {parent!r} to it."
            raise ValueError(
                f"Parameter {name!r} depends on {parent!r}, which is not in its dict of the space. "
                + fix
                + _checks.did_you_mean(parent, others)
            )
        axis = self[parent]
        if isinstance(axis, Mixed):
            # Only the listed values can be used, because the parent's column shows which range was
            # chosen but not the value within that range.
            axis = axis.listed
        if axis.levels == math.inf:
            raise ValueError(
                f"Parameter {name!r} depends on {parent!r}, which is {axis.describe()} and so "
                "hardly ever has one exact value. Depend on a choice or an Int."
            )
        if not isinstance(wanted, _Values):
            with contextlib.suppress(Misfit):
                # Try a single value first, because a tuple or a list may itself be a choice.
                return [axis.accept(wanted)]
        values = []
        for value in wanted if _checks.is_batch(wanted) or isinstance(wanted, set) else [wanted]:
            try:
                values.append(axis.accept(value))
            except Misfit as misfit:
                raise _misfit_error(name, value, misfit, f"its condition {parent}=") from None
        if not values:
            raise ValueError(
                f"Parameter {name!r}: its condition {parent}={_checks.brief(wanted)} never holds. "
                "List at least one value."
            )
        return list({identity(value): value for value in values}.values())


class _Values(list[Any]):
    """The list of values that a parsed condition accepts for one parameter.

    A plain list in a condition could be taken for a single choice that is itself a list. This type
    never is.
    """


def conditioned(parameter: Any, condition: Condition | None) -> Any:
    """Wrap ``parameter`` in a `When` with ``condition``, or return it as is if that is ``None``."""
    if condition is None:
        return parameter
    return When(parameter, **{parent: _Values(values) for parent, values in condition.items()})


def _parents_first(conditional: Mapping[str, When]) -> list[str]:
    parents = {name: list(when.conditions) for name, when in conditional.items()}
    try:
        order = list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        first, *others = map(repr, reversed(error.args[1]))
        raise ValueError(
            f"The conditions form a cycle: {first} depends on "
            f"{', which depends on '.join(others)}. Remove one of them."
        ) from None
    return [name for name in order if name in conditional]


def _is_among(value: Any, values: list[Any]) -> bool:
    return identity(value) in map(identity, values)


def _misfit_error(name: str, value: Any, misfit: Misfit, lead: str = "") -> ValueError:
    reason = str(misfit) if str(misfit).endswith((".", "?")) else f"{misfit}."
    return ValueError(f"Parameter {name!r}: {lead}{_checks.brief(value)} {reason}")
