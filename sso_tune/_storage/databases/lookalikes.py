"""Give aliases to lookalikes, which are names that MySQL and MariaDB treat as equal.

These databases ignore letter case, accents and trailing spaces when they compare names.
"""

import unicodedata
from collections.abc import Iterable

from sso_tune._space.fingerprints import digest


def alias(name: str) -> str:
    return f"{name}#{digest(name)[:6]}"


def needing_aliases(names: Iterable[str]) -> set[str]:
    """Return the names that need an alias, because MySQL would confuse them with another name.

    In each group of names that MySQL treats as equal, the first in sorted order keeps its spelling.
    """
    firsts: dict[str, str] = {}
    return {name for name in sorted(names) if firsts.setdefault(_folded(name), name) != name}


def _folded(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.upper().casefold()).rstrip(" ")
    # MySQL's default collation also treats all emoji as equal, and ß as equal to s. The line above
    # has already turned ß into "ss".
    kept = (min(letter, "\uffff") for letter in letters if not unicodedata.combining(letter))
    return "".join(kept).replace("ss", "s")
