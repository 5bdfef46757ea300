"""Names that MySQL and MariaDB take for one: they ignore case, accents and trailing spaces."""

import unicodedata
from collections.abc import Iterable

from sso_tune._space.fingerprints import digest


def alias(name: str) -> str:
    return f"{name}#{digest(name)[:6]}"


def needing_aliases(names: Iterable[str]) -> set[str]:
    """Of each group of lookalikes, all but the first in sorted order."""
    firsts: dict[str, str] = {}
    return {name for name in sorted(names) if firsts.setdefault(_folded(name), name) != name}


def _folded(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.upper().casefold()).rstrip(" ")
    # The default collation also equates all emoji, and ß (by now "ss") with s.
    kept = (min(letter, "\uffff") for letter in letters if not unicodedata.combining(letter))
    return "".join(kept).replace("ss", "s")
