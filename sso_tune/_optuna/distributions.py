"""Merge the distributions that a study has used for a parameter, and convert them to axes."""

from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from sso_tune import _checks
from sso_tune._space.axes import Axis
from sso_tune._space.choices import Choices
from sso_tune._space.parameters import Choice, Float
from sso_tune._space.parsing import to_axis


def widen(known: Any, new: Any) -> BaseDistribution:
    """Return a distribution that covers the ranges of the distributions ``known`` and ``new``.

    Return ``known`` itself if it already covers ``new``, or if the two cannot be merged.
    """
    if known == new or not is_compatible(known, new):
        return known
    low, high = min(known.low, new.low), max(known.high, new.high)
    finest = 1 if isinstance(known, IntDistribution) else None
    on_one_grid = known.step == new.step and not (known.step and (new.low - known.low) % known.step)
    merged = type(known)(low, high, log=known.log, step=known.step if on_one_grid else finest)
    return known if merged == known else merged


def is_compatible(known: Any, new: Any) -> bool:
    """Return whether two distributions are numeric ranges of the same type and scale.

    Optuna lets a parameter's distribution change between trials only in that case.
    """
    numeric = isinstance(known, FloatDistribution | IntDistribution)
    return numeric and type(known) is type(new) and known.log == new.log


def axis_of(distribution: Any) -> Axis:
    if isinstance(distribution, CategoricalDistribution):
        # Optuna records 1, 1.0 and True as whichever comes first.
        choices = distribution.choices
        try:
            return Choices(Choice(list(dict.fromkeys(choices))).values, ordered=None)
        except TypeError:
            # The choices include lists or dicts, which Optuna allows with a warning.
            return to_axis(distribution)
    if isinstance(distribution, IntDistribution) and _is_huge(distribution):
        return to_axis(Float(distribution.low, distribution.high, log=distribution.log))
    return to_axis(distribution)


def native(value: Any, distribution: Any) -> Any:
    """Convert a decoded value to the type that Optuna expects for ``distribution``.

    Only integer ranges that reach beyond 2**53 need this, because they are searched as floats.
    """
    if isinstance(distribution, IntDistribution) and isinstance(value, float):
        offset = min(max(int(value), distribution.low), distribution.high) - distribution.low
        return distribution.low + offset - offset % distribution.step
    return value


def _is_huge(distribution: IntDistribution) -> bool:
    return max(-distribution.low, distribution.high) > _checks.MAX_INTEGER
