"""Read a CSV file as pandas writes it, or as a spreadsheet saves it again."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path

Row = tuple[int, list[str]]  # with its line

_SUFFIXES = (".csv", ".tsv", ".txt")
_MARKS = [  # UTF-32's first, since one of them begins as UTF-16's does
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
]
_MAX_TITLE_ROWS = 20
# Numbers by their decimal mark, perhaps with their thousands grouped.
_GROUPS = " '\u00a0\u202f"
_WITH_POINT = re.compile(rf"[-+]?(\d*|[1-9]\d?\d?([,{_GROUPS}]\d{{3}})+)(\.\d+)?([eE][-+]?\d+)?")
_WITH_COMMA = re.compile(rf"[-+]?(\d*|[1-9]\d?\d?([.{_GROUPS}]\d{{3}})+)(,\d+)?([eE][-+]?\d+)?")


def is_csv(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_SUFFIXES)


def read_rows(path: Path, is_header: Callable[[Sequence[str]], bool]) -> list[Row]:
    """The header and the rows below it, or all the rows if none is a header."""
    text = _text_of(path)
    tables = {delimiter: _split(text, delimiter) for delimiter in ",;\t|"}
    for delimiter, rows in tables.items():
        for start, (_, cells) in enumerate(rows[:_MAX_TITLE_ROWS]):
            if len(cells) > 1 and is_header(cells):
                return _with_plain_numbers(rows[start:], delimiter)
    return max(tables.values(), key=lambda rows: len(rows[0][1]) if rows else 0)


def _text_of(path: Path) -> str:
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not UTF-8. Save the file as CSV in UTF-8") from None
    if "\0" in text:
        raise ValueError("it is not text in UTF-8. Save the file as CSV in UTF-8")
    return text.rstrip("\x1a")  # DOS's end of file


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:  # the wrong delimiter can leave a quote open
        return []
    return [(line, cells) for line, cells in rows if any(cells)]


def _with_plain_numbers(rows: list[Row], delimiter: str) -> list[Row]:
    """Rewrite numbers such as 1,024, by the decimal mark that most of the others show."""
    cells = [cell for _, row in rows for cell in row]
    votes = sum(bool(_WITH_COMMA.fullmatch(c)) - bool(_WITH_POINT.fullmatch(c)) for c in cells)
    has_commas = votes > 0 or (votes == 0 and delimiter == ";")
    number, grouping = (_WITH_COMMA, ".") if has_commas else (_WITH_POINT, ",")
    plain = str.maketrans({",": "."} | dict.fromkeys(grouping + _GROUPS, ""))
    return [(n, [c.translate(plain) if number.fullmatch(c) else c for c in row]) for n, row in rows]
