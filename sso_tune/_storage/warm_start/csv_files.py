"""Read a CSV file of trials, as we or pandas wrote it or as a spreadsheet saved it again.

Sheets of results and the tables of a warm start are both read here.
"""

from __future__ import annotations

import csv
import gzip
import io
import itertools
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sso_tune import _checks, _files
from sso_tune._space.numerals import decimal_marks, plain_numeral, readings

NO_NUMBER = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "?"}

_SUFFIXES = (".csv", ".tsv", ".txt")
_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 20
_NOT_FINITE = re.compile(r"(?i)nan|[-+]?inf(inity)?")
_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|average|mean|median|count):?")
# A spreadsheet takes such text for a formula, unless an apostrophe comes first. Text that already
# has the apostrophe gets another, so that taking one off always restores it.
_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r])")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return the text in a column, which is empty if the row ends before that column."""
        return self.cells[column] if column < len(self.cells) else ""


def is_csv(path: Path) -> bool:
    has_suffix = path.name.lower().removesuffix(".gz").endswith(_SUFFIXES)
    return has_suffix and not _files.is_database(path)


def guarded(text: str) -> str:
    """Put an apostrophe before text that looks like a formula. The reader takes it off again."""
    return f"'{text}" if _FORMULA.match(text) else text


@dataclass
class CsvFile:
    """The header of a CSV file, and the rows below it that may be trials."""

    header: list[str]
    rows: list[Row]
    delimiter: str
    # This is true if the file is not in Unicode, so that its accented letters may be wrong.
    is_guessed: bool

    @classmethod
    def read(
        cls,
        path: Path,
        is_header: Callable[[Sequence[str]], bool],
        is_choice: Callable[[str, str], bool] | None = None,
    ) -> CsvFile:
        """Read a file, without its titles, blank rows, repeated headers and totals.

        The header is the first row that ``is_header`` accepts, or else the file's first row. A
        word never labels a row of totals if ``is_choice`` accepts its heading and the word.
        """
        text, is_guessed = _files.as_text(_unpacked(_files.read_bytes(path)))
        delimiter, start = _find_header(text, is_header)
        header, *below = list(_split(text, delimiter))[start:] or [Row(1, [])]
        rows = [row for row in below if not _repeats(row, header)]
        file = cls(header.cells, rows, delimiter, is_guessed)
        file._leave_out_totals(is_choice)
        for row in file.rows:
            file._require_one_row(row)
        return file

    def cells(self, *columns: int) -> list[str]:
        return [row.cell(column) for row in self.rows for column in columns]

    def results(self, columns: Sequence[int], others: Iterable[int]) -> list[list[float | None]]:
        """Return each row's numbers in ``columns``, with ``None`` for a blank and NaN for failed.

        A number such as "1,234" is refused unless these columns, or else the columns ``others``,
        show which decimal mark is in use.
        """
        shown = decimal_marks(self.cells(*columns))
        likely = shown or decimal_marks(self.cells(*others)) or {"."}

        def read(row: Row, column: int) -> float | None:
            text = row.cell(column)
            if len(row.cells) > len(self.header):
                self.require_unsplit(row, column)
            # The other columns may still have the points that we wrote, whichever mark the user
            # typed. So they can show that a mark is decimal, but not that it groups thousands.
            marks = shown if shown or not likely <= set(text) else likely
            try:
                return _number(text, marks)
            except ValueError as error:
                cell = f"{self.header[column]} is {_checks.brief(text)}"
                raise ValueError(f"line {row.line}: {cell}{error}") from None

        return [[read(row, column) for column in columns] for row in self.rows]

    def settings(self) -> list[list[str]]:
        """Return every column, with each number that is not ambiguous as Python writes it."""
        columns = [self.cells(column) for column in range(len(self.header))]
        shown = [decimal_marks(cells) for cells in columns]
        # Text such as the layer sizes "64,32" looks like a decimal comma. So a point anywhere
        # outweighs it in a comma-separated file, and the majority decides in any other.
        n_points, n_commas = shown.count({"."}), shown.count({","})
        has_points = n_points > n_commas or (n_points > 0 and self.delimiter == ",")
        usual = {"."} if has_points else {","} if n_commas > n_points else set()
        point = {"."} if self.delimiter != ";" else set()
        return [
            [plain_numeral(c, marks or usual or (point & set(c))) or c for c in cells]
            for cells, marks in zip(columns, shown, strict=True)
        ]

    def require_unsplit(self, row: Row, column: int) -> None:
        """Refuse a whole number that may have lost its decimals to the next cell."""
        typed = f"{row.cell(column)},{row.cell(column + 1)}"
        if self.delimiter == "," and re.fullmatch(r"[-+\u2212]?\d+,\d+([eE][-+]?\d+)?", typed):
            raise ValueError(
                f"line {row.line}: {self.header[column]} could be {typed} or {row.cell(column)}, "
                "since a comma also ends a cell. Write it with a decimal point, as "
                f"{typed.replace(',', '.')} or {row.cell(column)}.0"
            )

    def _require_one_row(self, row: Row) -> None:
        """Refuse a row that is too long, or in which a stray quote has swallowed other rows."""
        if any(row.cells[len(self.header) :]):
            raise ValueError(
                f"line {row.line} has more cells than the header, and ends in "
                f"{_checks.brief(row.cells[-2:])}. Write a decimal point, put the text in quotes, "
                "or give the column a heading"
            )
        for line in (line for cell in row.cells for line in cell.splitlines()[1:]):
            inner = line.split(self.delimiter)
            pairs = zip(inner, row.cells, strict=False)
            is_alike = any(readings(one) and readings(other) for one, other in pairs)
            if is_alike and len(inner) >= max(len(self.header) - 1, 2):
                raise ValueError(_open_quote(row.line))

    def _leave_out_totals(self, is_choice: Callable[[str, str], bool] | None) -> None:
        """Drop the rows that are labelled as totals, and refuse a last row that only adds up."""
        first = next((c for c in range(len(self.header)) if any(self.cells(c))), 0)
        words = set(filter(_SUMMARY.fullmatch, self.cells(first)))
        totals = {word for word in words if not (is_choice and is_choice(self.header[first], word))}
        labels = [text for text in self.cells(first) if text not in totals]
        # Among words, "mean" and "sum" may well be the choices of a parameter.
        is_numeric = 2 * sum(bool(readings(text)) for text in labels) > len(labels)
        if is_numeric:
            self.rows = [row for row in self.rows if row.cell(first) not in totals]
        elif is_choice:
            while self.rows and self.rows[-1].cell(first) in totals:
                self.rows.pop()
        elif (texts := [text.lower() for text in self.cells(first)])[-1:] == ["total"] and totals:
            self.rows = self.rows if "total" in texts[:-1] else self.rows[:-1]
        if len(self.rows) < 3 or readings(label := self.rows[-1].cell(first)):
            return
        if (is_numeric or not label) and _ends_in_totals(self.settings()):
            raise ValueError(
                f"line {self.rows[-1].line} has the totals or the means of the rows above. "
                "Remove it, or move it up if it is a trial"
            )


def _unpacked(content: bytes) -> bytes:
    try:
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise ValueError("it is compressed, and damaged or cut short. Save it again") from None


def _find_header(text: str, is_header: Callable[[Sequence[str]], bool]) -> tuple[str, int]:
    """Return the delimiter under which a row has our column names, and the index of that row.

    A dialect that is guessed from the characters alone is misled by titles and decimal commas.
    """
    found = []
    for delimiter in _DELIMITERS:
        try:
            for index, row in enumerate(itertools.islice(_split(text, delimiter), _MAX_TITLE_ROWS)):
                if len(row.cells) > 1 and is_header(row.cells):
                    found.append((sum(map(bool, row.cells)), -index, delimiter))
                    break
        except ValueError:
            # Splitting at the wrong delimiter can leave a quote open.
            continue
    if not found:
        return max(_DELIMITERS, key=text.lstrip().partition("\n")[0].count), 0
    _, negated_index, delimiter = max(found)
    return delimiter, -negated_index


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not blank, each with the line on which it begins."""
    # The empty line at the end is a row of its own, unless an open quote takes it in.
    lines = [*io.StringIO(text, newline=""), "\n"]
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells and reader.line_num == len(lines):
                raise ValueError(_open_quote(line))
            if any(texts := list(map(_text_of, cells))):
                yield Row(line, texts)
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"{_open_quote(line)}, or shorten the cell") from None


def _text_of(cell: str) -> str:
    """Return a cell's text without the spaces around it and the apostrophe that guards it."""
    # Pasting and joining files leave invisible characters, and DOS ends a file with \x1a.
    text = cell.strip("\u200b\ufeff\x1a").lstrip()
    return (text.removeprefix("'") if _FORMULA.match(text) else text).strip()


def _open_quote(line: int) -> str:
    return f'line {line} opens a quote (") that takes in the lines below. Close it or remove it'


def _repeats(row: Row, header: Row) -> bool:
    """Return whether a row repeats the header, perhaps without the columns added since."""
    return sum(map(bool, row.cells)) > 1 and all(
        not cell or cell.casefold() == header.cell(column).casefold()
        for column, cell in enumerate(row.cells)
    )


def _ends_in_totals(columns: Sequence[Sequence[str]]) -> bool:
    """Return whether each number in the last row is the sum or the mean of those above it."""
    verdicts = []
    for cells in (cells for cells in columns if "." in readings(cells[-1])):
        *above, last = (float(found["."]) for found in map(readings, cells) if "." in found)
        totals = (sum(above), sum(above) / len(above)) if len(above) > 1 else ()
        verdicts.append(any(math.isclose(last, total, rel_tol=1e-3) for total in totals))
    return bool(verdicts) and all(verdicts)


def _number(text: str, marks: set[str]) -> float | None:
    """Read a result. The message of an error continues a sentence that quotes the cell."""
    if text.lower() in NO_NUMBER:
        return None
    if text.lower() == "failed":
        return math.nan
    if plain := text if _NOT_FINITE.fullmatch(text) else plain_numeral(text, marks):
        return float(plain)
    if found := readings(text):
        raise ValueError(
            f", which could be {' or '.join(found.values())}. Write it with another number of "
            "decimals, and without a mark for thousands"
        )
    raise ValueError(". Give a plain number, write failed, or leave the cell blank")
