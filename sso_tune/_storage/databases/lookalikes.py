"""Give aliases to lookalikes, which are names that MySQL and MariaDB treat as equal.

These databases ignore letter case, accents and trailing spaces when they compare names.
"""

import unicodedata
from collections.abc import Iterable

from sso_tune._space.fingerprints import digest


def alias(name: str) -> str:
    return f"{name}#{digest(name)[:6]}"


def needing_aliases(names: Iterable[str]) -> set[str]:
    """Return the names that need an alias: all but the first of each sorted group of lookalikes."""
    firsts: dict[str, str] = {}
    return {name for name in sorted(names) if firsts.setdefault(_folded(name), name) != name}


def _folded(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.upper().casefold()).rstrip(" ")
    # The default collation also equates all emoji, and ß (by now "ss") with s.
    kept = (min(letter, "\uffff") for letter in letters if not unicodedata.combining(letter))
    return "".join(kept).replace("ss", "s")
