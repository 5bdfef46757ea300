"""What is known of how to tune one family of models."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sso_tune._space.parameters import Float, Int
from sso_tune._types import Params


class Recipe(NamedTuple):
    space: Params
    starts: Sequence[Params] = ()  # good first trials, which may lie outside the space
    aliases: Sequence[str] = ()  # each holds the names, with spaces between, of one parameter
    # How a parameter's best value changes with so many times the rows.
    growing: Mapping[str, Callable[[Any, float], float]] = {}


def around(scale: float, low: float, high: float) -> Float:
    """A log range in units of ``scale``, rounded so that it is easy to read."""
    return Float(float(f"{scale * low:.2g}"), float(f"{scale * high:.2g}"), log=True)


def up_to(low: int, wanted: float, least: int, most: int) -> Int:
    """A log range of counts, whose top follows the data between ``least`` and ``most``."""
    return Int(low, int(min(max(wanted, least), most)), log=True)
