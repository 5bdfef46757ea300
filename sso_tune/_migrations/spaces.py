"""Read parameters as the release that wrote storage format 1 did.

Studies of that format depend on this behaviour, so it must not change.
"""

from typing import Any

from sso_tune._space import foreign, scipy_axes
from sso_tune._space.axes import Axis, Quantiles
from sso_tune._space.choices import Choices
from sso_tune._space.parameters import Choice
from sso_tune._space.parsing import to_axis


def former_axis(_: str, written: Any) -> Axis:
    """Build the axis that the format 1 release built for a parameter.

    That release read every list as plain choices, and described a distribution by its name and
    arguments without a hash of its shape.
    """
    family = getattr(written, "dist", written)
    if hasattr(family, "xk"):
        values = family.xk[family.pk > 0] + getattr(written, "kwds", {}).get("loc", 0)
        return Choices(values.tolist(), ordered=None)
    if scipy_axes.is_scipys(written):
        axis = to_axis(written)
        if isinstance(axis, Quantiles | scipy_axes.Tabulated):
            name = str(written) if hasattr(written, "icdf") else scipy_axes.describe_frozen(written)
            return scipy_axes.by_quantiles(written, axis.is_integer, name)
        if isinstance(axis, Choices) and getattr(family, "name", None) == "vonmises":
            return scipy_axes.by_quantiles(written, False, scipy_axes.describe_frozen(written))
        return axis
    if hasattr(written, "rvs") and foreign.from_skopt(written):
        return scipy_axes.from_draws(written)
    if isinstance(written, list | tuple):
        written = Choice(written)
    if isinstance(written, Choice) and not isinstance(written.values, range):
        return Choices(written.values, written.ordered)
    return to_axis(written)
