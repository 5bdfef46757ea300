"""Read numbers as spreadsheets write them, with a decimal point or comma and grouped digits."""

import re
from collections.abc import Iterable

_SPACES = " '\u2019\u00a0\u2009\u202f"
_GROUPING = {".": "," + _SPACES, ",": "." + _SPACES}
_NUMERALS = {
    mark: re.compile(
        rf"[-+\u2212]?(?=[{mark}]?\d)(\d*|[1-9]\d?\d?([{grouping}]\d{{3}})+)([{mark}]\d*)?"
        r"([eE][-+\u2212]?\d{1,4})?"
    )
    for mark, grouping in _GROUPING.items()
}
_TO_PLAIN = {
    mark: str.maketrans({",": ".", "\u2212": "-"} | dict.fromkeys(grouping, ""))
    for mark, grouping in _GROUPING.items()
}


def readings(text: str) -> dict[str, str]:
    """Return a number as Python writes it, under each decimal mark that makes ``text`` a number."""
    # An apostrophe in front is how a spreadsheet keeps a number as text.
    text = text.removeprefix("'")
    marks = (mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(text))
    return {mark: text.translate(_TO_PLAIN[mark]) for mark in marks}


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells show to be in use.

    A cell shows a mark to be in use if it is a number with that mark and with no other.
    """
    return {next(iter(found)) for found in map(readings, cells) if len(found) == 1}


def plain_numeral(text: str, marks: set[str]) -> str | None:
    """Rewrite a number such as 1,024.5 as Python writes it.

    Return ``None`` if the text is no number, or if it is ambiguous, as "1,024" is, and ``marks``
    does not hold exactly one decimal mark to settle that.
    """
    found = readings(text)
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    return found.get(next(iter(marks))) if len(marks) == 1 else None
