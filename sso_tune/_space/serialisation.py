"""Convert a space to and from the plain data that pickles hold."""

from typing import Any

from sso_tune._space.axes import Axis, Continuous, Quantiles, Stepped
from sso_tune._space.branch import Branch, conditioned
from sso_tune._space.choices import Choices
from sso_tune._space.mixed import Mixed
from sso_tune._space.scipy_axes import Tabulated, by_quantiles
from sso_tune._space.space import Space

StoredSpace = list[dict[str, dict[str, Any]]]


def dump_space(space: Space) -> StoredSpace:
    return [{name: _dump_entry(branch, name) for name in branch} for branch in space.branches]


def load_space(plain: StoredSpace) -> Space:
    return Space([{name: _load_entry(one) for name, one in branch.items()} for branch in plain])


def _dump_entry(branch: Branch, name: str) -> dict[str, Any]:
    condition = branch.conditions.get(name)
    return _dump(branch[name]) | ({"when": condition} if condition else {})


def _load_entry(plain: dict[str, Any]) -> Any:
    return conditioned(_load(plain), plain.get("when"))


def _dump(axis: Axis) -> dict[str, Any]:
    if isinstance(axis, Mixed):
        return {"ranges": list(map(_dump, axis.ranges)), "listed": axis.listed.values}
    if isinstance(axis, Choices):
        sorted_by_us = axis.values is not axis.as_written
        return {
            "values": axis.as_written,
            "ordered": None if sorted_by_us else axis.ordered,
            "origin": axis.origin,
        }
    if isinstance(axis, Continuous | Stepped):
        open_ends = isinstance(axis, Continuous) and axis.open_ends
        return {"range": axis.parameter, "open_ends": open_ends}
    assert isinstance(axis, Quantiles | Tabulated)
    return {
        "distribution": axis.distribution,
        "discrete": axis.is_integer,
        "description": axis.describe(),
    }


def _load(plain: dict[str, Any]) -> Axis:
    if "ranges" in plain:
        return Mixed(list(map(_load, plain["ranges"])), plain["listed"])
    if "values" in plain:
        return Choices(plain["values"], plain["ordered"], plain["origin"])
    if "distribution" in plain:
        return by_quantiles(plain["distribution"], plain["discrete"], plain["description"])
    if plain["range"].step is None:
        return Continuous(plain["range"], open_ends=plain["open_ends"])
    return Stepped(plain["range"])
