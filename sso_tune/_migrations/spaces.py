"""Read and describe parameters as earlier releases did.

Their studies depend on this behaviour, so it must not change.
"""

import dis
from collections.abc import Iterator
from types import CodeType
from typing import Any

from sso_tune._space import bytecode, foreign, scipy_axes
from sso_tune._space.axes import Axis, Quantiles
from sso_tune._space.choices import Choices
from sso_tune._space.fingerprints import fingerprint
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


def raw_fingerprint(value: Any) -> str:
    """Return the `fingerprint` as earlier releases computed it on this version of Python."""
    return fingerprint(value, _raw_ingredients)


def _raw_ingredients(code: CodeType, describe: bytecode.Describe) -> Iterator[str]:
    """Yield the constants, names and operators in ``code``, as this Python version compiles it."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _raw_ingredients(instruction.argval, describe)
        else:
            yield from bytecode.of_instruction(instruction, describe)
