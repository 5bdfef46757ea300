"""Read numbers as spreadsheets write them, with a decimal point or comma and grouped digits."""

import re

DECIMAL_MARKS = ".,"
_SPACES = " '\u00a0\u202f"
_GROUPING = {".": "," + _SPACES, ",": "." + _SPACES}
_NUMERALS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d?\d?([{grouping}]\d{{3}})+)([{mark}]\d+)?([eE][-+]?\d+)?")
    for mark, grouping in _GROUPING.items()
}
_TO_PLAIN = {
    mark: str.maketrans({",": "."} | dict.fromkeys(grouping, ""))
    for mark, grouping in _GROUPING.items()
}


def is_numeral(text: str, decimal_mark: str) -> bool:
    return bool(_NUMERALS[decimal_mark].fullmatch(text))


def plain_numeral(text: str, decimal_mark: str) -> str:
    """Rewrite a number such as 1,024.5 as Python reads it. Any other text is left as it is."""
    return text.translate(_TO_PLAIN[decimal_mark]) if is_numeral(text, decimal_mark) else text
