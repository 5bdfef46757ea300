"""Decide whether an end of a range can be moved, and suggest a wider range."""

import math
import re
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution

# A range needs this many values to be judged, because with two the best is always at an end.
_FEWEST_VALUES = 3
# A range on a log scale is extended by at most this factor.
_LARGEST_FACTOR = 100.0
_SHARE = re.compile(r"sample|frac|ratio|share|prob|drop|momentum|max_features")
_FROM_TWO = re.compile(r"min_samples_split|leaves|leaf_nodes|n_clusters|n_splits|max_bin")


def ends_of(distribution: Any) -> tuple[float, float] | None:
    """Return the lowest and the highest value of a range, or of a list of numbers.

    Return ``None`` if there are too few values, or if any choice is not a finite number.
    """
    if not isinstance(distribution, CategoricalDistribution):
        n_steps = (distribution.high - distribution.low) / (distribution.step or math.inf)
        is_short = distribution.step and round(n_steps) + 1 < _FEWEST_VALUES
        return None if is_short else (distribution.low, distribution.high)
    values: Any = distribution.choices
    are_numbers = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    return (min(values), max(values)) if are_numbers and len({*values}) >= _FEWEST_VALUES else None


def wider(name: str, distribution: Any, *, upwards: bool) -> str | None:
    """Return Python code for a range that extends further at one end.

    Return ``None`` if that end cannot move, as when it is the natural limit of the parameter.
    """
    ends = ends_of(distribution)
    assert ends is not None
    is_list = isinstance(distribution, CategoricalDistribution)
    values = sorted(set(distribution.choices)) if is_list else list(ends)
    is_whole = all(type(value) is int for value in values)
    spreads_out = values[0] > 0 and values[-1] - values[-2] > 1.5 * (values[1] - values[0])
    is_log = spreads_out if is_list else distribution.log
    end, inner = (values[-1], values[-2]) if upwards else (values[0], values[1])
    if is_log:
        further = end * min(max(end / inner, 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)
    else:
        further = end + (end - inner)
    limit = _natural_end(name.lower(), *ends, upwards=upwards, is_whole=is_whole, is_log=is_log)
    if end == limit:
        return None
    if (further >= limit) if upwards else (further <= limit):
        # A fraction of exactly 1 or a scale of 0 is often invalid, so a float stops short of the
        # limit.
        further = limit if is_whole else end + 0.9 * (limit - end)
    if is_list:
        return repr(sorted([*values, _rounded(further, end, is_whole=is_whole)]))
    return _as_code(distribution, end, further)


def as_yaml(code: str, *, upwards: bool) -> str:
    """Convert a suggested range from Python code to the entry to change in a run's YAML file.

    ``code`` is the text that `wider` returned. For example, "Float(0, 20)" becomes "high: 20" if
    the range was extended upwards. A list of values is returned unchanged.
    """
    ends = re.match(r"\w+\(([^,]+), ([^,)]+)", code)
    if ends is None:
        return code
    return f"high: {ends[2]}" if upwards else f"low: {ends[1]}"


def _natural_end(
    name: str, low: float, high: float, *, upwards: bool, is_whole: bool, is_log: bool
) -> float:
    """Guess the natural limit of a parameter in one direction, from its name and its range.

    Typical limits are 0, a count of 1 and a fraction of 1. The result is infinite if there seems to
    be no limit.
    """
    if upwards:
        is_share = not is_whole and low >= 0 and high <= 1 and (not is_log or _SHARE.search(name))
        return 1 if is_share else 0 if is_whole and high == 0 else math.inf
    if low < 0:
        # An integer parameter often uses -1 to mean "no limit", so it cannot go lower.
        return low if is_whole and low == -1 else -math.inf
    return min(low, 2 if _FROM_TWO.search(name) else 1) if is_whole else 0


def _rounded(further: float, end: float, *, is_whole: bool) -> float:
    if is_whole:
        return math.ceil(further) if further > end else math.floor(further)
    shorter = (float(f"{further:.{digits}g}") for digits in range(1, 18))
    return next(value for value in shorter if abs(value - further) <= abs(further - end) / 50)


def _as_code(distribution: Any, end: float, further: float) -> str | None:
    is_whole, step = isinstance(distribution, IntDistribution), distribution.step
    options = ", log=True" if distribution.log else ""
    if step and not (is_whole and step == 1):
        n_steps = math.trunc(round((further - end) / step, 9))
        further, options = end + n_steps * step, f", step={step}"
        further = further if is_whole else round(further, 12)
    else:
        further = _rounded(further, end, is_whole=is_whole)
    low, high = min(distribution.low, further), max(distribution.high, further)
    shown = ", ".join(str(value).removesuffix(".0") for value in (low, high))
    return None if further == end else f"{'Int' if is_whole else 'Float'}({shown}{options})"
