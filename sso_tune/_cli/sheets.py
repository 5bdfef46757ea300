"""Read the results that a user filled into a CSV sheet from ``sso-tune ask``.

A spreadsheet program may have reformatted the file when it saved it.
"""

import contextlib
import math
import shlex
from collections.abc import Iterable, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from sso_tune import _checks
from sso_tune._cli.listing import ID, as_cell, parameter_headings, result_headings
from sso_tune._cli.messages import as_text
from sso_tune._cli.results import is_same_result, result_of
from sso_tune._space.axes import Misfit
from sso_tune._space.choices import identity, is_number
from sso_tune._space.numerals import DECIMAL_MARKS, is_numeral, plain_numeral
from sso_tune._space.warm_start import folded
from sso_tune._storage.warm_start.csv_files import read_cells
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record, Result

# Excel reads and writes CSV in this encoding in much of the world. A wrong guess does no harm,
# because any text that we use from the sheet is compared with what we wrote.
_EXCEL = "cp1252"
_WORDS = {"failed": math.nan, "nan": math.nan, "inf": math.inf, "-inf": -math.inf}


def read_results(path: Path, run: Run) -> tuple[dict[int, Result], int]:
    """Return the sheet's results by trial id, and the number of rows without a result.

    If any row is invalid, the entire sheet is refused.
    """
    try:
        rows = read_cells(path, lambda cells: ID in map(_heading, cells), other_encoding=_EXCEL)
        sheet = _Sheet([cells for _, cells in rows], run)
    except (EOFError, ValueError) as error:
        raise ValueError(f"{path} cannot be read: {error}.") from None
    results: dict[int, Result] = {}
    n_blank = 0
    for line, cells in rows[1:]:
        try:
            if sheet.is_blank(cells):
                n_blank += 1
                continue
            id_, result = sheet.read(cells)
            if not is_same_result(run.objective, results.setdefault(id_, result), result):
                raise ValueError(f"trial {id_} has another result further up. Keep only one")
        except ValueError as error:
            place = f"{shlex.quote(str(path))}, line {line}"
            raise ValueError(f"{place}: {error}. Nothing was recorded.") from None
    return results, n_blank


class _Sheet:
    """Reads the rows of a sheet, after finding its columns and the decimal mark that it uses."""

    def __init__(self, rows: Sequence[Sequence[str]], run: Run) -> None:
        self._run, self._header = run, list(map(_heading, rows[0])) if rows else []
        self._id = self._required_column(ID)
        self._results = {n: self._required_column(h) for n, h in result_headings(run).items()}
        columns = {name: self._column(h) for name, h in parameter_headings(run).items()}
        self._parameters = {name: column for name, column in columns.items() if column is not None}
        results = [_cell(row, column) for row in rows[1:] for column in self._results.values()]
        self._marks_in_results = _decimal_marks(results)
        # Text such as "64,32" says nothing about decimal marks.
        texts = {n for r in run.records() for n, value in r.params.items() if not is_number(value)}
        numeric = [column for name, column in self._parameters.items() if name not in texts]
        settings = (_cell(row, column) for row in rows[1:] for column in numeric)
        self._marks = self._marks_in_results or _decimal_marks(settings) or {"."}

    def is_blank(self, cells: Sequence[str]) -> bool:
        if len(cells) > len(self._header) and any(cells[len(self._header) :]):
            raise ValueError(
                f"the row has more cells than the header, and ends in {_checks.brief(cells[-2:])}. "
                "Write a decimal point, or give the column a heading"
            )
        return not any(_cell(cells, column) for column in self._results.values())

    def read(self, cells: Sequence[str]) -> tuple[int, Result]:
        record = self._record(_cell(cells, self._id))
        for name, column in self._parameters.items():
            self._require_as_asked(record, name, _cell(cells, column))
        texts = {name: _cell(cells, column) for name, column in self._results.items()}
        numbers = {name: self._number(name, text) for name, text in texts.items() if text}
        if len(numbers) == len(texts):
            return record.id, result_of(self._run.objective, numbers)
        if any(map(math.isnan, numbers.values())):
            return record.id, Result(math.nan)
        blank = next(name for name in texts if name not in numbers)
        raise ValueError(f"{blank!r} is blank. Fill in all of the row's results, or none yet")

    def _column(self, heading: str) -> int | None:
        wanted = set(map(_heading, _spellings(heading)))
        columns = [column for column, found in enumerate(self._header) if found in wanted]
        if len(columns) > 1:
            raise ValueError(f"it has two columns called {heading!r}. Rename one of them")
        return next(iter(columns), None)

    def _required_column(self, heading: str) -> int:
        if (column := self._column(heading)) is None:
            raise ValueError(
                f"it has no column {heading!r}, only {_checks.brief(self._header)}. "
                "Keep the headings that ask wrote"
            )
        return column

    def _record(self, text: str) -> Record:
        number = math.nan
        with contextlib.suppress(ValueError):
            number = self._number(ID, text)
        record = self._run.find(int(number)) if number.is_integer() else None
        if record is None:
            raise ValueError(
                f"{_checks.brief(text)} is not the id of a trial. Restore the id, or remove the row"
            )
        return record

    def _number(self, name: str, text: str) -> float:
        """Read the number in a cell.

        If the text is ambiguous, as "1,234" is, the sheet's other numbers must show which decimal
        mark is in use. Otherwise the cell is refused.
        """
        text = _numeral(text)
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        readings = {mark: float(number) for mark, number in _readings(text).items()}
        if not readings:
            raise ValueError(
                f"{name} is {_checks.brief(text)}. Give a plain number, write failed, or leave the "
                "cell blank"
            )
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        mark, *others = self._marks
        # The parameter columns may still have the decimal points that we wrote, whichever mark the
        # user typed in the results. So if only those columns show which decimal mark is in use,
        # that mark is trusted only if this cell contains it.
        if others or not (self._marks_in_results or mark in text):
            raise ValueError(
                f"{name} is {text!r}, which could be {' or '.join(map(str, readings.values()))}. "
                "Write it with another number of decimals, and without a mark for thousands"
            )
        return readings[mark]

    def _require_as_asked(self, record: Record, name: str, text: str) -> None:
        """Refuse a parameter's cell if it does not show the value that the trial was given.

        This catches a row from another run, an edited row, and a sheet in which the ids were sorted
        separately from the other columns.
        """
        if not text or (name in record.params and self._shows(text, record, name)):
            return
        asked = _checks.brief(record.params[name]) if name in record.params else "not applicable"
        raise ValueError(
            f"{name} is {_checks.brief(text)}, but in trial {record.id} it was {asked}. "
            f"If the result is for the settings as asked, restore the cell or remove its column"
        )

    def _shows(self, text: str, record: Record, name: str) -> bool:
        """Return whether a cell shows a trial's value, even if a spreadsheet reformatted it."""
        value, space = record.params[name], self._run.space
        if text in _spellings(as_cell(value)) or text == as_text(value).strip():
            return True
        shown = _readings(_numeral(text)).values()
        if is_number(value):
            return any(_is_rounding_of(number, value) for number in shown)
        # A spreadsheet turns text that looks like a number into that number, such as "010" into 10.
        if isinstance(value, str) and _readings(value).get(".") in shown:
            return True
        axis = space.branches[space.branch_of(record.params)][name]
        try:
            return identity(axis.accept(_unmarked(text))) == identity(value)
        except Misfit:
            return False


def _cell(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _spellings(text: str) -> set[str]:
    """Return our text as we wrote it, and as Excel shows it if it does not expect UTF-8."""
    return {text.strip(), text.encode().decode(_EXCEL, errors="replace").strip()}


def _unmarked(text: str) -> str:
    """Take off the apostrophe that marks a cell as text."""
    return text.removeprefix("'")


def _numeral(text: str) -> str:
    return _unmarked(text).replace("\N{MINUS SIGN}", "-")


def _heading(text: str) -> str:
    return folded(_unmarked(text.strip()).strip())


def _readings(text: str) -> dict[str, Decimal]:
    """Return the number in a cell under each decimal mark that makes the text a valid number."""
    readings = {}
    for mark in (mark for mark in DECIMAL_MARKS if is_numeral(text, mark)):
        with contextlib.suppress(InvalidOperation):
            readings[mark] = Decimal(plain_numeral(text, mark))
    return readings


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells show to be in use.

    A cell shows a mark to be in use if it is a valid number with that mark and with no other.
    """
    return {next(iter(found)) for found in map(_readings, cells) if len(found) == 1}


def _is_rounding_of(shown: Decimal, value: Any) -> bool:
    half_a_digit = float(Decimal("0.5").scaleb(min(int(shown.as_tuple().exponent), 300)))
    return math.isclose(float(shown), value, rel_tol=1e-13, abs_tol=half_a_digit * (1 + 1e-9))
