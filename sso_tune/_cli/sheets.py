"""Read the results that a user filled into a CSV sheet from ``sso-tune ask``.

A spreadsheet program may have reformatted the file when it saved it.
"""

import math
import shlex
from decimal import Decimal
from pathlib import Path
from typing import Any

from sso_tune import _checks
from sso_tune._cli.listing import ID, STATE, as_cell, parameter_headings, result_headings
from sso_tune._cli.messages import as_text
from sso_tune._cli.results import is_same_result, result_of
from sso_tune._space.axes import Axis
from sso_tune._space.choices import identity, is_number
from sso_tune._space.mixed import parts_of
from sso_tune._space.nearest import value_shown
from sso_tune._space.numerals import decimal_marks, readings
from sso_tune._space.warm_start import folded
from sso_tune._storage.warm_start.csv_files import NO_NUMBER, CsvFile, Row
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record, Result


def read_results(path: Path, run: Run) -> tuple[dict[int, Result], int]:
    """Return the sheet's results by trial id, and the number of rows without a whole result.

    If any row is invalid, the entire sheet is refused.
    """
    try:
        return _Sheet(CsvFile.read(path, lambda cells: ID in map(folded, cells)), run).read()
    except ValueError as error:
        joint = "," if str(error).startswith("line ") else ":"
        raise ValueError(
            f"{shlex.quote(str(path))}{joint} {error}. Nothing was recorded."
        ) from None


class _Sheet:
    """Finds our columns in a CSV file, and reads its rows as the results of a run's trials."""

    def __init__(self, file: CsvFile, run: Run) -> None:
        self._file, self._run = file, run
        self._taken: set[int] = set()
        self._id = self._required_column(ID)
        # Where a result and a parameter share a name, ask puts a prefix on the parameter's heading,
        # and to_frame() on the result's.
        self._results = {
            name: self._required_column(f"metric_{name}", heading)
            for name, heading in result_headings(run).items()
        }
        self._parameters = {}
        for name, heading in parameter_headings(run).items():
            bare = [name] if name in file.header and name != STATE else []
            if (column := self._take_column(f"param_{name}", heading, *bare)) is not None:
                self._parameters[name] = column

    def read(self) -> tuple[dict[int, Result], int]:
        results: dict[int, Result] = {}
        n_open = 0
        for row, numbers in zip(self._file.rows, self._numbers(), strict=True):
            try:
                told = self._read_row(row, dict(zip(self._results, numbers, strict=True)))
            except ValueError as error:
                raise ValueError(f"line {row.line}: {error}") from None
            if told is None:
                n_open += 1
            elif not is_same_result(self._run.objective, results.setdefault(*told), told[1]):
                raise ValueError(
                    f"line {row.line}: trial {told[0]} has another result further up. Keep only one"
                )
        return results, n_open

    def _numbers(self) -> list[list[float | None]]:
        file, columns = self._file, list(self._results.values())
        # A decimal comma spills into a column that the user added, and leaves the row its length.
        for column in (c for c in columns if c + 1 not in self._taken and not self._is_frame):
            with_number = (row for row in file.rows if readings(row.cell(column + 1)))
            if not decimal_marks(row.cell(column) for row in with_number):
                for row in file.rows:
                    file.require_unsplit(row, column)
        # Text such as "64,32" says nothing about decimal marks.
        records = self._run.records()
        texts = {n for r in records for n, value in r.params.items() if not is_number(value)}
        return file.results(columns, (c for n, c in self._parameters.items() if n not in texts))

    def _read_row(self, row: Row, cells: dict[str, float | None]) -> tuple[int, Result] | None:
        """Return a row's trial id and result, or ``None`` if the row has no whole result yet."""
        numbers = {name: number for name, number in cells.items() if number is not None}
        if not numbers:
            return None
        record = self._record(row.cell(self._id))
        for name, column in self._parameters.items():
            self._require_as_asked(record, name, row.cell(column))
        if len(numbers) == len(cells):
            return record.id, result_of(self._run.objective, numbers)
        if any(map(math.isnan, numbers.values())):
            return record.id, Result(math.nan)
        if not record.finished:
            blank = next(name for name in cells if name not in numbers)
            _checks.warn(f"Line {row.line} has no {blank!r} yet, so trial {record.id} stays open.")
        return None

    @property
    def _is_frame(self) -> bool:
        """Whether the file came from ``to_frame()``, which has columns that a sheet lacks."""
        return self._file.header[self._id + 1 : self._id + 3] == ["generation", STATE]

    def _take_column(self, *headings: str) -> int | None:
        """Claim the free column that has the first of these headings, if there is one."""
        free = {c: text for c, text in enumerate(self._file.header) if c not in self._taken}
        # A heading that is there exactly as we wrote it comes first.
        for heading in sorted(headings, key=lambda text: text not in free.values()):
            wanted = set(map(folded, _spellings(heading)))
            columns = [column for column, text in free.items() if folded(text) in wanted]
            exact = [column for column in columns if free[column] == heading]
            # A frame's headings may differ in letter case alone.
            if len(columns) > 1 and not (len(exact) == 1 and "generation" in self._file.header):
                raise ValueError(f"it has two columns called {heading!r}. Rename one of them")
            for column in exact or columns:
                self._taken.add(column)
                return column
        return None

    def _required_column(self, *headings: str) -> int:
        if (column := self._take_column(*headings)) is None:
            raise ValueError(
                f"it has no column {headings[-1]!r}, only {_checks.brief(self._file.header)}. "
                "Keep the headings that ask wrote"
            )
        return column

    def _record(self, text: str) -> Record:
        # An id is whole, so a mark before three digits groups thousands.
        numbers = sorted(map(float, readings(text).values()))
        record = self._run.find(int(numbers[-1])) if numbers and numbers[-1].is_integer() else None
        if record is None:
            raise ValueError(
                f"{_checks.brief(text)} is not the id of a trial. Restore the id, or remove the row"
            )
        return record

    def _require_as_asked(self, record: Record, name: str, text: str) -> None:
        """Refuse a parameter's cell if it does not show the value that the trial was given.

        This catches a row from another run, an edited row, and a sheet in which the ids were sorted
        separately from the other columns.
        """
        space, asked = self._run.space, "not applicable"
        if name in record.params:
            value, axis = record.params[name], space.branches[space.branch_of(record.params)][name]
            if not text or _shows(text, value, axis):
                return
            asked = _checks.brief(value)
        elif text.lower() in NO_NUMBER:
            return
        raise ValueError(
            f"{name} is {_checks.brief(text)}, but in trial {record.id} it was {asked}. "
            f"If the result is for the settings as asked, restore the cell or remove its column"
        )


def _shows(text: str, value: Any, axis: Axis) -> bool:
    """Return whether a cell shows a trial's value, even if a spreadsheet reformatted it."""
    if text in _spellings(as_text(value)) | _spellings(as_cell(value)):
        return True
    if is_number(value):
        return any(_is_rounding(Decimal(shown), value, axis) for shown in readings(text).values())
    if value is None and text.lower() in NO_NUMBER:
        return True
    return any(identity(shown) == identity(value) for shown in value_shown(axis, text))


def _spellings(text: str) -> set[str]:
    """Return our text as we wrote it, and as Excel shows it if it does not expect UTF-8."""
    return {text.strip(), text.encode().decode("cp1252", errors="replace").strip()}


def _is_rounding(shown: Decimal, value: float, axis: Axis) -> bool:
    """Return whether a number is ``value`` with fewer digits, and not another choice or step."""
    if math.isclose(shown, value, rel_tol=1e-13):
        return True
    exponent = int(shown.as_tuple().exponent)
    # A number such as 1.23E+05 shows that it hides digits, even if it is a step of the range too.
    discrete = (part for part in parts_of(axis) if math.isfinite(part.levels) and exponent <= 0)
    if any(other != value for part in discrete for other in value_shown(part, float(shown))):
        return False
    return abs(float(shown) - value) <= 0.5 * 10.0 ** min(exponent, 300) * (1 + 1e-9)
