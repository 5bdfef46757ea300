"""Convert a parameter to its axis, from any of the forms in which users can write it."""

from collections.abc import Mapping
from typing import Any

from sso_tune._checks import brief, warn
from sso_tune._space import foreign
from sso_tune._space.axes import Axis, Continuous, Stepped
from sso_tune._space.choices import Choices, is_number
from sso_tune._space.mixed import Mixed
from sso_tune._space.parameters import Choice, Float, Int, When, built_in
from sso_tune._space.scipy_axes import from_distribution, is_scipys

_PLAIN = (bool, int, float, str, type(None))
_MAX_DEPTH = 12


def parse_parameter(name: str, written: Any) -> Axis:
    try:
        axis = to_axis(written)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Parameter {name!r}: {error}") from None
    is_pair = type(written) is tuple and len(written) == 2
    if is_pair and all(is_number(built_in(v)) for v in written):
        warn(
            f"Parameter {name!r}: the tuple {written} means just these two values. For a range, "
            f"write Float{written} or Int{written}; for two values, a list silences this."
        )
    if isinstance(written, list | tuple) and all(map(is_scipys, written)):
        warn(
            f"Parameter {name!r} is a list of distributions, so each is passed on as an object; "
            "Choice([...]) silences this. To search them, give each a dict of its own."
        )
    return axis


def to_axis(written: Any) -> Axis:
    if isinstance(written, Axis):
        return written
    if isinstance(written, When):
        raise ValueError(
            f"{written!r} is inside a list or another When. Make it the whole entry of the space, "
            "with all its conditions, as in When([None, Int(1, 9)], a='x', b='y')."
        )
    if isinstance(written, Float | Int):
        return Continuous(written) if written.step is None else Stepped(written)
    if isinstance(written, Choice):
        return _from_choice(written, explicit=True)
    if foreign.is_optunas(written):
        own = foreign.from_optuna(written)
        return Choices(own.values, ordered=None) if isinstance(own, Choice) else to_axis(own)
    if skopts := foreign.from_skopt(written):
        return to_axis(skopts)
    if hasattr(written, "rvs") or hasattr(written, "icdf"):
        return from_distribution(written)
    if written is None or isinstance(built_in(written), int | float):
        return Choices([built_in(written)], ordered=None)
    if isinstance(written, Mapping):
        _refuse_buried(written, with_scipys=True)
    return _from_choice(Choice(written), explicit=False)


def _from_choice(choice: Choice, *, explicit: bool) -> Axis:
    """Build the axis for a list of choices, which may include ranges.

    If the list holds nothing but SciPy distributions, they are treated as objects to choose from
    and not as ranges to search.
    """
    values = choice.values
    if isinstance(values, range):
        return Stepped(Int(*sorted((values[0], values[-1])), step=abs(values.step)))
    if all(type(value) in _PLAIN for value in values) or all(map(is_scipys, values)):
        return Choices(values, choice.ordered)
    ranges: list[Axis] = []
    listed: list[Any] = []
    for value in values:
        if not _is_range(value, with_scipys=True):
            _refuse_buried(value, with_scipys=not explicit)
            listed.append(value)
        elif isinstance(axis := to_axis(value), Mixed):
            ranges, listed = ranges + axis.ranges, listed + axis.listed.values
        elif isinstance(axis, Choices):
            listed += axis.as_written
        else:
            ranges.append(axis)
    if not ranges:
        return Choices(listed, choice.ordered)
    return Mixed(ranges, listed) if listed or len(ranges) > 1 else ranges[0]


def _is_range(value: Any, *, with_scipys: bool) -> bool:
    if type(value) in _PLAIN:
        return False
    return (
        isinstance(value, Float | Int | Choice | When)
        or foreign.is_optunas(value)
        or foreign.from_skopt(value) is not None
        or (with_scipys and is_scipys(value))
    )


def _refuse_buried(value: Any, *, with_scipys: bool) -> None:
    if (buried := _buried_range(value, with_scipys, _MAX_DEPTH)) is not None:
        shown = "a distribution" if is_scipys(buried) else brief(buried)
        raise ValueError(
            f"{shown} inside {brief(value)} cannot be searched. Make it a parameter of its own, "
            "like 'lr': When(Float(0, 1), solver='sgd'). Or use branches: make the space a list "
            "of dicts, like [{'solver': ['sgd'], 'lr': Float(0, 1)}, {'solver': ['lbfgs']}]."
        )


def _buried_range(value: Any, with_scipys: bool, depth: int) -> Any:
    if isinstance(value, Mapping):
        inside = list(value.values())
    elif isinstance(value, list | tuple | set | frozenset):
        inside = list(value)
    else:
        # Only a Float or an Int counts as a mistake here. An estimator may take a distribution as
        # an argument, and a search estimator may take an entire space.
        settings = getattr(value, "__dict__", {}).values() if hasattr(value, "get_params") else ()
        return next((item for item in settings if isinstance(item, Float | Int)), None)
    for item in inside if depth else ():
        if _is_range(item, with_scipys=with_scipys):
            return item
        if (found := _buried_range(item, with_scipys, depth - 1)) is not None:
            return found
    return None
