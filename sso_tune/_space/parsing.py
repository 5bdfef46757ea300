"""From every form in which a parameter can be written to its axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from sso_tune._checks import warn
from sso_tune._space.axes import Axis, Continuous, Quantiles, Stepped
from sso_tune._space.choices import Choices, is_number
from sso_tune._space.describing import label
from sso_tune._space.parameters import Choice, Float, Int, built_in

_N_DRAWS = 1024


def parse_parameter(name: str, written: Any) -> Axis:
    try:
        axis = to_axis(written)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Parameter {name!r}: {error}") from None
    if (
        type(written) is tuple
        and len(written) == 2
        and all(is_number(built_in(v)) for v in written)
    ):
        warn(
            f"Parameter {name!r}: the tuple {written} means just these two values. For a range, "
            f"write Float{written} or Int{written}; for two values, a list silences this."
        )
    return axis


def to_axis(written: Any) -> Axis:
    if isinstance(written, Axis):
        return written
    if isinstance(written, Float | Int):
        return Continuous(written) if written.step is None else Stepped(written)
    if isinstance(written, Choice):
        values = written.values
        if isinstance(values, range):
            ends = sorted((values[0], values[-1]))
            return Stepped(Int(*ends, step=abs(values.step)))
        return Choices(values, written.ordered)
    if hasattr(written, "to_internal_repr"):
        return to_axis(_from_optuna(written))
    if hasattr(written, "rvs") or hasattr(written, "icdf"):
        return _from_distribution(written)
    if written is None or isinstance(built_in(written), int | float):
        return Choices([built_in(written)], ordered=None)
    return to_axis(Choice(written))


def _from_optuna(distribution: Any) -> Float | Int | Choice:
    if hasattr(distribution, "choices"):
        return Choice(distribution.choices)
    kind = Int if isinstance(distribution.low, int) else Float
    return kind(distribution.low, distribution.high, log=distribution.log, step=distribution.step)


def _from_distribution(distribution: Any) -> Axis:
    from scipy import stats

    family = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):  # rv_discrete(values=...), whose values need not be whole
        return to_axis(
            Choice(family.xk[family.pk > 0] + getattr(distribution, "kwds", {}).get("loc", 0))
        )
    if hasattr(distribution, "icdf") and hasattr(distribution, "support"):
        discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(family).__mro__)
        return Quantiles(distribution, discrete=discrete, description=str(distribution))
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return _from_draws(distribution)

    arguments = label((*getattr(distribution, "args", ()), getattr(distribution, "kwds", {})))
    description = family.name + arguments.replace(", {})", ")")
    with np.errstate(all="ignore"):
        low, high = distribution.support()
    if np.ndim(low):
        return _from_draws(distribution)
    if not low <= high:
        raise ValueError(f"{description} has no values. Check the order and sign of its arguments.")
    # The three that most searches use get exact axes: SciPy's calls cost more than a proposal.
    if isinstance(family, type(stats.randint)):
        return Stepped(Int(low, high))
    if isinstance(family, type(stats.uniform)):
        return Continuous(Float(low, high), open_ends=True)
    if isinstance(family, type(stats.loguniform)) and not _is_shifted(distribution):
        return Continuous(Float(low, high, log=True), open_ends=True)
    discrete = isinstance(family, stats.rv_discrete)
    return Quantiles(distribution, discrete=discrete, description=description)


def _is_shifted(loguniform: Any) -> bool:
    return len(loguniform.args) > 2 or "loc" in loguniform.kwds


def _from_draws(sampler: Any) -> Axis:
    """All we can do with ``rvs`` alone is draw; values between two draws may be invalid."""
    random_state = np.random.RandomState(0)  # fixed, so that a resumed search sees the same values
    distinct = {}
    for _ in range(_N_DRAWS):
        draw = built_in(sampler.rvs(random_state=random_state))
        distinct[label(draw)] = draw
    return Choices([draw for _, draw in sorted(distinct.items())], ordered=None)
