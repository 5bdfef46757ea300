"""Read a CSV file as pandas writes it, or as a spreadsheet saves it again."""

import codecs
import csv
import gzip
import io
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from sso_tune import _files
from sso_tune._space.numerals import is_numeral, plain_numeral

# A row holds its line number in the file, and its cells.
Row = tuple[int, list[str]]

_SUFFIXES = (".csv", ".tsv", ".txt")
# The marks of UTF-32 are tested first, because its little-endian byte order mark begins with the
# little-endian mark of UTF-16.
_MARKS = [
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
]
_MAX_TITLE_ROWS = 20


def is_csv(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_SUFFIXES) and not _files.is_database(
        path
    )


def read_rows(path: Path, is_header: Callable[[Sequence[str]], bool]) -> list[Row]:
    """Return a CSV file's header and the rows below it, with numbers rewritten in Python's format.

    If the function ``is_header`` accepts no row, return all the rows with their numbers unchanged.
    """
    rows, delimiter = _find_table(_text_of(path), is_header)
    return rows if delimiter is None else _with_plain_numbers(rows, delimiter)


def read_cells(
    path: Path, is_header: Callable[[Sequence[str]], bool], *, other_encoding: str
) -> list[Row]:
    """Return the same rows as `read_rows`, but with each number as it is written.

    A file that is not in UTF-8 is taken to be in ``other_encoding``.
    """
    return _find_table(_text_of(path, other_encoding), is_header)[0]


def _find_table(
    text: str, is_header: Callable[[Sequence[str]], bool]
) -> tuple[list[Row], str | None]:
    tables = {delimiter: _split(text, delimiter) for delimiter in ",;\t|"}
    for delimiter, rows in tables.items():
        for start, (_, cells) in enumerate(rows[:_MAX_TITLE_ROWS]):
            if len(cells) > 1 and is_header(cells):
                return rows[start:], delimiter
    return max(tables.values(), key=lambda rows: len(rows[0][1]) if rows else 0), None


def _text_of(path: Path, other_encoding: str | None = None) -> str:
    content = _files.read_bytes(path)
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if other_encoding is None:
            line = content[: error.start].count(b"\n") + 1
            raise ValueError(f"line {line} is not UTF-8. Save the file as CSV in UTF-8") from None
        text = content.decode(other_encoding, errors="replace")
    if "\0" in text:
        raise ValueError("it is not text in UTF-8. Save the file as CSV in UTF-8")
    # DOS marks the end of a file with this character.
    return text.rstrip("\x1a")


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        # Splitting with the wrong delimiter can leave a quote open.
        return []
    return [(line, cells) for line, cells in rows if any(cells)]


def _with_plain_numbers(rows: list[Row], delimiter: str) -> list[Row]:
    """Rewrite numbers such as 1,024 as Python reads them."""
    mark = _decimal_mark(rows[1:], delimiter)
    return [(line, [plain_numeral(cell, mark) for cell in cells]) for line, cells in rows]


def _decimal_mark(rows: list[Row], delimiter: str) -> str:
    """Return the decimal mark that most of the numbers use.

    In a comma-separated file, a single number with a decimal point is enough to choose the point.
    Cells that seem to have a decimal comma may be text there, such as the layer sizes "64,32".
    """
    readings = Counter(
        (is_numeral(cell, "."), is_numeral(cell, ",")) for _, cells in rows for cell in cells
    )
    n_points, n_commas = readings[True, False], readings[False, True]
    if n_points == n_commas:
        return "," if delimiter == ";" else "."
    return "." if n_points > n_commas or (n_points and delimiter == ",") else ","
