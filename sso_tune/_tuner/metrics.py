"""Read the objectives and limits that users name, and the results that they give by name."""

import json
import math
from collections.abc import Mapping
from typing import Any

from sso_tune import _checks
from sso_tune._space.axes import read_number
from sso_tune._tuning.objective import UNNAMED, Limits, Objective
from sso_tune._tuning.trial import Result

_NAMED = "direction={'error': 'minimize', 'speed': 'maximize'}"


def check_objective(direction: Any, limits: Any) -> Objective:
    if _checks.is_batch(direction):
        raise ValueError(
            f"direction={_checks.brief(direction)} gives its objectives no names. "
            f"Name them, as in {_NAMED}."
        )
    if not isinstance(direction, Mapping):
        return Objective(direction, limits=_check_limits(limits))
    if not direction:
        raise ValueError(f"direction is an empty dict. Name the objectives, as in {_NAMED}.")
    _check_names("direction", direction)
    for name, way in direction.items():
        _checks.option(f"direction[{name!r}]", getattr(way, "name", way), ("minimize", "maximize"))
    return Objective(*direction.values(), names=list(direction), limits=_check_limits(limits))


def read_result(objective: Objective, label: str, given: Any) -> Result:
    """Convert a number or a dict of metrics to a `Result`. Errors call the input ``label``."""
    names = objective.required_names
    if not _is_dict(given):
        if len(names) > 1 and not _is_failure(given):
            raise TypeError(
                f"{label} must be a dict with {_listed(names)}, or None for a failure; "
                f"got {_checks.brief(given)}."
            )
        return Result(_checks.result(label, given))
    if not names:
        raise TypeError(
            f"{label} must be one real number, or None or NaN for a failure; got "
            f"{_checks.brief(given)}. To give a dict, name what to optimise, as in {_NAMED}."
        )
    cells = dict(given.items())
    _check_names(label, cells)
    metrics = {name: _number(label, cells, name, names) for name in names}
    metrics |= {n: _extra(f"{label}[{n!r}]", cell) for n, cell in cells.items() if n not in names}
    has_failed = any(math.isnan(metrics[name]) for name in names)
    return Result(math.nan if has_failed else metrics[names[0]], metrics=metrics)


def read_observed(objective: Objective, given: Any) -> Result:
    """Read a result that was obtained elsewhere. Its numbers may be text, as in a CSV file."""
    if _is_dict(given):
        names = objective.required_names
        given = {name: _of_cell(cell) if name in names else cell for name, cell in given.items()}
    return read_result(objective, "value", _of_cell(given))


def read_report(objective: Objective, label: str, given: Any) -> float:
    """Read an intermediate value, given as a number or as a dict that includes the objective."""
    if objective.is_several:
        raise ValueError(
            "report() prunes by one objective, and this tuner has several: "
            f"{_listed(objective.names)}. Train each candidate to its end, and tell() its result."
        )
    if objective.names and _is_dict(given):
        return _number(label, dict(given.items()), objective.names[0], objective.required_names)
    return _checks.result(label, given)


def _check_limits(limits: Any) -> Limits:
    if limits is None:
        return {}
    if not isinstance(limits, Mapping):
        raise TypeError(
            f"limits must be a dict like {{'mb': (None, 50)}}; got {_checks.brief(limits)}."
        )
    _check_names("limits", limits)
    return {name: _check_ends(f"limits[{name!r}]", ends) for name, ends in limits.items()}


def _check_ends(label: str, ends: Any) -> tuple[float | None, float | None]:
    pair = list(ends) if _checks.is_batch(ends) else []
    if len(pair) != 2:
        raise TypeError(
            f"{label} must be (lowest, highest), with None for an open end, like (None, 50); "
            f"got {_checks.brief(ends)}."
        )
    low, high = (
        None if end is None or _checks.as_float(end) == far else _checks.finite_number(label, end)
        for end, far in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if low is None and high is None:
        raise ValueError(f"{label} has no end; got {_checks.brief(ends)}. Give one, or drop it.")
    if low is not None and high is not None and low > high:
        raise ValueError(f"{label} has its lowest above its highest: {pair}. Swap them.")
    return low, high


def _check_names(label: str, named: Mapping[Any, Any]) -> None:
    for name in named:
        if not isinstance(name, str) or not name:
            raise TypeError(f"The names in {label} must be non-empty strings; got {name!r}.")


def _is_dict(given: Any) -> bool:
    """Return whether a result is a mapping, or a row of a frame with several named cells."""
    is_row = hasattr(given, "items") and getattr(given, "ndim", 0) == 1 and len(given) > 1
    return isinstance(given, Mapping) or (is_row and all(isinstance(n, str) for n in given.index))


def _of_cell(cell: Any) -> Any:
    is_text = isinstance(cell, str) and (_checks.is_missing(cell) or read_number(cell) is not None)
    return read_number(cell) if is_text else cell


def _is_failure(given: Any) -> bool:
    number = _checks.as_float(given)
    return given is None or (number is not None and math.isnan(number))


def _number(label: str, cells: Mapping[str, Any], name: str, required: list[str]) -> float:
    if name not in cells:
        spare = [other for other in cells if other not in required]
        advice = f"Give {_listed(required)}."
        if name == UNNAMED:
            advice += f" Or name the objective, as in {_NAMED}."
        if guess := _checks.closest(name, spare):
            advice += f" Is {guess!r} a misspelling of it?"
        raise ValueError(f"{label} lacks {name!r}; it has {_checks.brief(list(cells))}. {advice}")
    return _checks.result(f"{label}[{name!r}]", cells[name])


def _extra(label: str, cell: Any) -> Any:
    """Return an extra metric as it will be after a round trip through JSON in a storage."""
    try:
        return json.loads(json.dumps(cell, default=_plain))
    except (TypeError, ValueError, RecursionError):
        raise TypeError(
            f"{label} must be a number, a string, or a list or dict of those, so that it can be "
            f"stored; got {_checks.brief(cell)}. Save the object elsewhere, and give its path."
        ) from None


def _plain(value: Any) -> Any:
    # Arrays, tensors and their scalar types all have this method.
    if hasattr(value, "tolist"):
        return value.tolist()
    if (number := _checks.as_float(value)) is None:
        raise TypeError
    return number


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))
