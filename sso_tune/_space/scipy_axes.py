"""Build axes from SciPy's distributions, and from other objects that draw random values."""

import math
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._space.axes import TAIL, Axis, Continuous, Misfit, NumberAxis, Quantiles, Stepped
from sso_tune._space.choices import Choices
from sso_tune._space.fingerprints import digest, label
from sso_tune._space.parameters import Float, Int, built_in
from sso_tune._types import Array

_N_DRAWS, _N_TAIL_DRAWS = 1024, 16_384
_TABLE_SIZES = (256, 8192, 131_072)


class Tabulated(NumberAxis):
    """An axis that looks up a discrete distribution in a table of values and probabilities.

    The table replaces SciPy's quantile function in two cases: that function would have to add up an
    unbounded number of probabilities, or the distribution is shifted by a non-integer ``loc``.
    """

    is_integer = True

    def __init__(self, distribution: Any, values: Array, weights: Array, description: str) -> None:
        self.distribution, self._description = distribution, description
        # The values are truncated, as `rvs` truncates them when the shift is not an integer.
        self._values, merged = np.unique(np.trunc(values), return_inverse=True)
        shares = np.bincount(merged, weights) / weights.sum()
        self._tops = shares.cumsum()
        self._units = self._tops - shares / 2
        self.low, self.high = int(self._values[0]), int(self._values[-1])
        self.levels = len(self._values)

    def _index(self, units: Any) -> Any:
        return np.minimum(self._tops.searchsorted(units), len(self._values) - 1)

    def decode(self, unit: float) -> int:
        return int(self._values[self._index(unit)])

    def encode(self, value: float) -> float:
        return float(self._units[self._values.searchsorted(self._clamp(value))])

    def snap(self, units: Array) -> Array:
        return self._units[self._index(units)]

    def grid(self, limit: int) -> Array:
        return self._units[:limit]

    def accept(self, value: Any) -> int:
        number = self._read(value, *np.trunc(np.array(self.distribution.support(), float)))
        if not number.is_integer():
            raise Misfit(f"is not a value of {self.describe()}; give a whole number")
        return int(number)

    def describe(self) -> str:
        return self._description


def is_scipys(written: Any) -> bool:
    """Return whether ``written`` is a SciPy distribution: frozen, or a newer random variable."""
    from_scipy = any(kind.__module__.startswith("scipy.stats") for kind in type(written).__mro__)
    return from_scipy and hasattr(written, "support")


def from_distribution(distribution: Any) -> Axis:
    from scipy import stats

    family = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):
        # This is rv_discrete(values=...), whose values need not be integers.
        values = (family.xk[family.pk > 0] + _shift(distribution)).tolist()
        return Choices(values, None, origin=f" with the chances #{_digest(family.pk)}")
    if hasattr(distribution, "icdf") and hasattr(distribution, "support"):
        discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(family).__mro__)
        return _identified(distribution, discrete, str(distribution))
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return from_draws(distribution)

    description = describe_frozen(distribution)
    with np.errstate(all="ignore"):
        low, high = distribution.support()
    if np.ndim(low):
        return from_draws(distribution)
    if not low <= high:
        raise ValueError(f"{description} has no values. Check the order and sign of its arguments.")
    # The three most common distributions get exact axes that do not call SciPy, because SciPy's
    # calls take longer than the rest of a proposal.
    if isinstance(family, type(stats.randint)):
        return Stepped(Int(int(low), int(high)))
    if isinstance(family, type(stats.uniform)):
        return Continuous(Float(low, high), open_ends=True)
    if isinstance(family, type(stats.loguniform)) and not _shift(distribution):
        return Continuous(Float(low, high, log=True), open_ends=True)
    if (
        isinstance(family, type(stats.vonmises))
        and np.abs(distribution.ppf([TAIL, 1 - TAIL])).max() > math.pi
    ):
        # The `rvs` of a von Mises distribution wraps around the circle, but its `ppf` does not.
        return from_draws(distribution)
    discrete = isinstance(family, stats.rv_discrete)
    original: Any = getattr(stats, family.name, None)
    if type(family) is type(original) and (family.a, family.b) == (original.a, original.b):
        try:
            return by_quantiles(distribution, discrete, description)
        except ValueError:
            # Some distributions find their quantiles by a search that fails in the tails.
            return from_draws(distribution)
    return _identified(distribution, discrete, description)


def describe_frozen(distribution: Any) -> str:
    arguments = label((*getattr(distribution, "args", ()), getattr(distribution, "kwds", {})))
    return getattr(distribution, "dist", distribution).name + arguments.replace(", {})", ")")


def by_quantiles(distribution: Any, discrete: bool, description: str) -> NumberAxis:
    from scipy import stats

    kind = type(getattr(distribution, "dist", distribution))
    is_classic = issubclass(kind, stats.rv_discrete)
    has_formula = is_classic and kind._ppf is not stats.rv_discrete._ppf
    if discrete and not (has_formula and _shift(distribution) % 1 == 0):
        values, weights = _likely_values(distribution)
        if weights.sum() < 1 - 2 * TAIL and (
            not is_classic or has_formula or kind._rvs is not stats.rv_discrete._rvs
        ):
            values, weights = _drawn_values(distribution)
        if weights.sum() > 0.5:
            return Tabulated(distribution, values, weights, description)
    return Quantiles(distribution, discrete=discrete, description=description)


def from_draws(sampler: Any) -> Axis:
    """Build an axis whose choices are the distinct values among many draws from ``sampler``.

    If all that is known of an object is its ``rvs`` method, values between the draws may be
    invalid.
    """
    # The seed is fixed, so that a resumed search sees the same values.
    random_state = np.random.RandomState(0)
    distinct = {}
    for _ in range(_N_DRAWS):
        draw = built_in(sampler.rvs(random_state=random_state))
        distinct[label(draw)] = draw
    return Choices([draw for _, draw in sorted(distinct.items())], ordered=None)


def _identified(distribution: Any, discrete: bool, name: str) -> Axis:
    """Build an axis whose description includes a hash of the distribution's shape.

    A name does not always identify a distribution. All histograms have the same name, for example.
    """
    axis = by_quantiles(distribution, discrete, name)
    values = [axis.decode(unit) for unit in np.linspace(0, 1, 17).tolist()]
    shape = _digest([*values, *map(axis.encode, values)])
    return by_quantiles(distribution, discrete, f"{name} #{shape}")


def _digest(numbers: Any) -> str:
    return digest(*(f"{round(number, 12) + 0.0:.7g}" for number in numbers))


def _shift(frozen: Any) -> Any:
    arguments = getattr(frozen, "args", ())
    after_shapes = (
        arguments[len((frozen.dist.shapes or "").replace(",", " ").split()) :] if arguments else ()
    )
    return after_shapes[0] if after_shapes else getattr(frozen, "kwds", {}).get("loc", 0)


def _likely_values(distribution: Any) -> tuple[Array, Array]:
    """Return the values of a discrete distribution and their probabilities, less the far tails."""
    low, high = map(float, distribution.support())
    for size in _TABLE_SIZES:
        start = (
            low if math.isfinite(low) else min(_shift(distribution) - size // 2, high - size + 1)
        )
        values = start + np.arange(int(min(size, high - start + 1)), dtype=float)
        weights = np.nan_to_num(distribution.pmf(values))
        if weights.sum() >= 1 - TAIL / 100:
            break
    tops = weights.cumsum()
    kept = (weights > 0) & (tops >= TAIL) & (tops - weights <= 1 - TAIL)
    return values[kept], weights[kept]


def _drawn_values(distribution: Any) -> tuple[Array, Array]:
    if hasattr(distribution, "rvs"):
        draws = distribution.rvs(size=_N_TAIL_DRAWS, random_state=np.random.RandomState(0))
    else:
        draws = distribution.sample(_N_TAIL_DRAWS, rng=np.random.default_rng(0))
    draws = np.asarray(draws, dtype=float)
    values, counts = np.unique(draws[np.abs(draws) <= _checks.MAX_INTEGER], return_counts=True)
    return values, counts / max(int(counts.sum()), 1)
