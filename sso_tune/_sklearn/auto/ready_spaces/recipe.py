"""Define a recipe, which says how to tune one family of models, and helpers for its ranges."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sso_tune._space.parameters import Float, Int
from sso_tune._types import Params


class Recipe(NamedTuple):
    space: Params
    # These are good first candidates. They may lie outside the space.
    starts: Sequence[Params] = ()
    # Each string lists all the names of one parameter, separated by spaces.
    aliases: Sequence[str] = ()
    # Each function takes a parameter's best value and a factor by which the rows grow, and returns
    # the value that is likely to be best on that many rows.
    growing: Mapping[str, Callable[[Any, float], float]] = {}


def around(scale: float, low: float, high: float) -> Float:
    """Return a log range from ``low`` to ``high`` times ``scale``, rounded for readability."""
    return Float(float(f"{scale * low:.2g}"), float(f"{scale * high:.2g}"), log=True)


def up_to(low: int, wanted: float, least: int, most: int) -> Int:
    """Return a log-scaled integer range whose ends are ``low`` and ``wanted``.

    ``wanted`` depends on the data, so it is first clipped to the bounds ``least`` and ``most``.
    """
    return Int(low, int(min(max(wanted, least), most)), log=True)
