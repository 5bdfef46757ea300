"""The kinds of parameter that users write."""

# This module does not postpone annotations. They would be looked up in each class's ``__module__``,
# which is set to the public package.
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from sso_tune import _checks


@dataclass(frozen=True, repr=False)
class Float:
    """A real number from ``low`` to ``high``, both included.

    Parameters
    ----------
    low, high : float
    log : bool, default=False
        Give each order of magnitude equal room. Needs ``low > 0``.
    step : float, optional
        Use only ``low``, ``low + step`` and so on, up to ``high``.

    Examples
    --------
    >>> from sso_tune import Float
    >>> Float(1e-5, 1, log=True)
    Float(1e-05, 1.0, log=True)
    """

    __module__ = "sso_tune"

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        for name in ("low", "high") if self.step is None else ("low", "high", "step"):
            number = _checks.finite_number(f"Float's {name}", getattr(self, name))
            object.__setattr__(self, name, number)
        _check_range(self)
        if self.step is not None:
            finest = math.ulp(max(abs(self.low), abs(self.high))) * 4
            if self.step < finest:
                fix = "above 0" if self.step <= 0 else f"at least {finest:g} for this range"
                raise ValueError(f"{self!r}: step must be {fix}, or None; got {self.step}.")

    def __repr__(self) -> str:
        return _range_repr(self, usual_step=None)


@dataclass(frozen=True, repr=False)
class Int:
    """A whole number from ``low`` to ``high``, both included.

    Parameters
    ----------
    low, high : int
        Whole floats such as ``1e3`` are accepted.
    log : bool, default=False
        Give each order of magnitude equal room. Needs ``low > 0``.
    step : int, default=1
        Use only ``low``, ``low + step`` and so on, up to ``high``.

    Examples
    --------
    >>> from sso_tune import Int
    >>> Int(10, 1e3, step=10)
    Int(10, 1000, step=10)
    """

    __module__ = "sso_tune"

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        limit = _checks.MAX_INTEGER
        for name, least in (("low", -limit), ("high", -limit), ("step", 1)):
            number = _checks.whole_number(f"Int's {name}", getattr(self, name), least, limit)
            object.__setattr__(self, name, number)
        _check_range(self)

    def __repr__(self) -> str:
        return _range_repr(self, usual_step=1)


@dataclass(frozen=True, repr=False)
class Choice:
    """One of some objects, of any kind. You get your own object back.

    Parameters
    ----------
    values : sequence
        A list, tuple, range or array.
    ordered : bool, optional
        Whether neighbours in ``values`` behave alike, which lets the search follow trends.
        By default three or more numbers are ordered by size, and anything else is unordered.

    Examples
    --------
    >>> from sso_tune import Choice
    >>> Choice(["small", "medium", "large"], ordered=True)
    Choice(('small', 'medium', 'large'), ordered=True)
    """

    __module__ = "sso_tune"

    values: Sequence[Any]
    _: KW_ONLY
    ordered: bool | None = None

    def __post_init__(self) -> None:
        values: Any = self.values
        if isinstance(values, str | bytes):
            raise TypeError(
                f"Choices must be a list, not the bare string {_checks.brief(values)}. "
                f"For that one value, write [{_checks.brief(values)}]."
            )
        if not (_checks.is_batch(values) and hasattr(values, "__len__")):
            raise TypeError(
                f"Choices must be a list, tuple, range or array; got {_checks.brief(values)}. "
                "Use sorted(...) for a set, list(...) for an iterator and [...] for one value."
            )
        if self.ordered is not None:
            object.__setattr__(self, "ordered", _checks.flag("ordered", self.ordered))
        if not isinstance(values, range) or self.ordered is False:
            # len() may overflow on a huge range, so the length of such a range is computed.
            huge = isinstance(values, range) and values[2**31 :]
            count = (values.stop - values.start) // values.step if huge else len(values)
            _checks.within_limit("choices", count, _checks.MAX_CHOICES, "use Int or Float")
            values = tuple(built_in(value) for value in values)
        if not values:
            raise ValueError(f"Choices must hold at least one value; got {self.values!r}.")
        object.__setattr__(self, "values", values)

    def __repr__(self) -> str:
        ordered = "" if self.ordered is None else f", ordered={self.ordered}"
        return f"Choice({_checks.brief(self.values)}{ordered})"


@dataclass(frozen=True, repr=False, init=False)
class When:
    """A parameter that applies only when other parameters have certain values.

    Where it does not apply, it is left out of the settings.

    Parameters
    ----------
    parameter : Float, Int, Choice or any other entry of a space
    **conditions : value or list of values
        For each parameter that it depends on, the value that makes it apply, or a list of such
        values. All the conditions must hold. They may name parameters that have conditions too.

    Examples
    --------
    >>> from sso_tune import Float, Tuner, When
    >>> space = {"optimizer": ["sgd", "adam"], "momentum": When(Float(0, 0.99), optimizer="sgd")}
    >>> {(c.params["optimizer"], "momentum" in c.params) for c in Tuner(space).ask()} == {
    ...     ("sgd", True),
    ...     ("adam", False),
    ... }
    True
    """

    __module__ = "sso_tune"

    parameter: Any
    conditions: dict[str, Any]

    def __init__(self, parameter: Any, /, **conditions: Any) -> None:
        if not conditions:
            raise TypeError(
                f"When({_checks.brief(parameter)}) has no condition. Name the parameter that it "
                "depends on, as in When(Float(0, 1), optimizer='sgd')."
            )
        object.__setattr__(self, "parameter", parameter)
        object.__setattr__(self, "conditions", conditions)

    def __repr__(self) -> str:
        conditions = (f"{name}={_checks.brief(value)}" for name, value in self.conditions.items())
        return f"When({_checks.brief(self.parameter)}, {', '.join(conditions)})"


def built_in(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _check_range(parameter: Float | Int) -> None:
    object.__setattr__(parameter, "log", _checks.flag("log", parameter.log))
    if parameter.low > parameter.high:
        raise ValueError(f"{parameter!r} is reversed: low is above high. Swap them.")
    if parameter.log and parameter.low <= 0:
        raise ValueError(
            f"{parameter!r}: a log range cannot reach 0. Raise low above 0, or drop log=True."
        )


def _range_repr(parameter: Float | Int, usual_step: int | None) -> str:
    log = ", log=True" if parameter.log else ""
    step = "" if parameter.step == usual_step else f", step={parameter.step}"
    return f"{type(parameter).__name__}({parameter.low}, {parameter.high}{log}{step})"
