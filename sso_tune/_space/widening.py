"""Tell from two descriptions of a parameter whether the new one only widens the old one's range."""

import re
from decimal import Decimal

# A description begins with its ranges. After them come any listed values and any condition.
_RANGE = re.compile(
    r"(?P<kind>Float|Int)\((?P<low>[-+.e\d]+), (?P<high>[-+.e\d]+)"
    r"(?P<log>, log=True)?(, step=(?P<step>[-+.e\d]+))?\)( or )?"
)


def is_range(description: str) -> bool:
    return _RANGE.match(description) is not None


def contains(new: str, old: str) -> bool:
    """Return whether the description ``new`` includes every value of the description ``old``.

    The two descriptions may differ only in the ends of their ranges.
    """
    wide, narrow = _RANGE.match(new), _RANGE.match(old)
    if wide is None or narrow is None:
        return new == old
    if any(wide[field] != narrow[field] for field in ("kind", "log", "step")):
        return False
    below = Decimal(narrow["low"]) - Decimal(wide["low"])
    above = Decimal(wide["high"]) - Decimal(narrow["high"])
    keeps_the_steps = wide["step"] is None or below % Decimal(wide["step"]) == 0
    rest_agrees = contains(new[wide.end() :], old[narrow.end() :])
    return below >= 0 and above >= 0 and keeps_the_steps and rest_agrees
