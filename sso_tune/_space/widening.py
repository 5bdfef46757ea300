"""Tell from two descriptions of a parameter whether the new one only widens the old one's range."""

import re
from decimal import Decimal

from sso_tune._space.fingerprints import shorten

# A description begins with its ranges. After them come any listed values and any condition.
_RANGE = re.compile(
    r"(?P<kind>Float|Int)\((?P<low>[-+.e\d]+), (?P<high>[-+.e\d]+)"
    r"(?P<log>, log=True)?(, step=(?P<step>[-+.e\d]+))?\)( or )?"
)


def is_range(description: str) -> bool:
    return _RANGE.match(description) is not None


def contains(new: str, old: str) -> bool:
    """Return whether the description ``new`` includes every value of the description ``old``.

    The two descriptions may differ only in the ends of their ranges. ``old`` may be shortened.
    """
    new_end = old_end = 0
    while (wide := _RANGE.match(new, new_end)) and (narrow := _RANGE.match(old, old_end)):
        if not _covers(wide, narrow):
            return False
        new_end, old_end = wide.end(), narrow.end()
    with_old_ranges = old[:old_end] + new[new_end:]
    return old in (with_old_ranges, shorten(with_old_ranges))


def _covers(wide: re.Match[str], narrow: re.Match[str]) -> bool:
    if any(wide[field] != narrow[field] for field in ("kind", "log", "step")):
        return False
    below = Decimal(narrow["low"]) - Decimal(wide["low"])
    above = Decimal(wide["high"]) - Decimal(narrow["high"])
    keeps_the_steps = wide["step"] is None or below % Decimal(wide["step"]) == 0
    return below >= 0 and above >= 0 and keeps_the_steps
