"""Read the results that a user filled into a CSV sheet from ``sso-tune ask``.

A spreadsheet program may have reformatted the file when it saved it.
"""

import contextlib
import functools
import math
import shlex
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from sso_tune import _checks
from sso_tune._cli.listing import ID, STATE, as_cell, parameter_headings, result_headings
from sso_tune._cli.messages import as_text
from sso_tune._cli.results import is_same_result, result_of
from sso_tune._space.axes import Axis
from sso_tune._space.choices import Choices, identity, is_number
from sso_tune._space.mixed import parts_of
from sso_tune._space.nearest import value_shown
from sso_tune._space.numerals import decimal_marks, plain_numeral, readings
from sso_tune._space.space import Space
from sso_tune._space.warm_start import folded
from sso_tune._storage.warm_start.csv_files import NO_NUMBER, CsvFile, Row
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record, Result
from sso_tune._types import Params

# A spreadsheet shows at least this precision, unless the user has set a format.
_DROPPED_DIGITS = 1e-5


def read_results(path: Path, run: Run) -> tuple[dict[int, Result], int]:
    """Return the sheet's results by trial id, and the number of rows without a whole result.

    If any row is invalid, the entire sheet is refused.
    """
    with naming_the_sheet(path):
        return ResultSheet(path, run, needs_ids=True).read()


@contextlib.contextmanager
def naming_the_sheet(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        joint = "," if str(error).startswith("line ") else ":"
        raise ValueError(
            f"{shlex.quote(str(path))}{joint} {error}. Nothing was recorded."
        ) from None


class ExperimentRow(NamedTuple):
    """A row with a result, and the settings that it shows."""

    line: int
    # This is the trial whose id the row has, if it has one.
    record: Record | None
    params: Params
    # This is true if the row shows that trial's settings, though perhaps rounded.
    may_be_as_asked: bool
    result: Result
    # If the space does not allow the settings, this says why. They may be stored already.
    misfit: ValueError | None = None


class ResultSheet:
    """Finds our columns in a CSV file, and reads its rows as the results of a run's trials."""

    def __init__(self, path: Path, run: Run, *, needs_ids: bool) -> None:
        headings = {ID, *map(folded, () if needs_ids else result_headings(run).values())}
        file = CsvFile.read(
            path,
            is_header=lambda cells: not headings.isdisjoint(map(folded, cells)),
            is_choice=functools.partial(_is_choice, run.space),
        )
        # The trials may have parameters that the space has dropped since.
        run.refresh()
        self._file, self._run = file, run
        self._taken: set[int] = set()
        self._id = self._required_column(ID) if needs_ids else self._take_column(ID)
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
                raise _on_line(row, error) from None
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

    def read_as_done(self) -> tuple[list[ExperimentRow], int]:
        """Return the rows that have a result, and the number of the others."""
        done, searched = [], self._run.space.parameter_names
        if missing := [name for name in searched if name not in self._parameters]:
            _checks.warn(
                f"The sheet has no column for {', '.join(missing)}, so the values that were asked "
                "for count. If others were used, restore the heading."
            )
        for row, numbers in zip(self._file.rows, self._numbers(), strict=True):
            try:
                if result := self._result(row, dict(zip(self._results, numbers, strict=True))):
                    done.append(self._as_done(row, result))
            except ValueError as error:
                raise _on_line(row, error) from None
        return done, len(self._file.rows) - len(done)

    def _as_done(self, row: Row, result: Result) -> ExperimentRow:
        text = self._id_in(row)
        record, space = self._record(text) if text else None, self._run.space
        asked = record.params if record else {}
        shown, is_unedited = {}, record is not None
        for name, column in self._parameters.items():
            cell = row.cell(column)
            is_unedited &= record is not None and self._is_as_asked(record, name, cell)
            if name in asked and cell in _spellings(as_text(asked[name])):
                continue
            if cell or not record:
                shown[name] = self._value(name, cell, asked.get(name))
        params = asked | shown
        if params != asked:
            # An edited choice may leave behind a parameter that no longer applies.
            branch = space.branches[space.branch_of(params)]
            active = branch.keys() - branch.inactive(params)
            try:
                params = space.accept_measured(
                    {n: v for n, v in params.items() if n in active or n in shown}
                )
            except ValueError as error:
                # An ask may have left the space since, through values that the row does not edit.
                edits = [(branch.get(n), v) for n, v in shown.items() if v != asked.get(n)]
                are_valid = all(
                    is_number(v) and (axis is None or axis.spans(v)) for axis, v in edits
                )
                is_excused = record and record.is_outside and are_valid
                filled = {name: value for name, value in params.items() if value != ""}
                misfit = None if is_excused else _on_line(row, error)
                return ExperimentRow(row.line, record, filled, is_unedited, result, misfit)
        return ExperimentRow(row.line, record, params, is_unedited, result)

    def _value(self, name: str, cell: str, asked: Any) -> Any:
        """Return the value that a cell shows. Digits that a spreadsheet has dropped are no edit."""
        axes = [branch[name] for branch in self._run.space.branches if name in branch]
        is_text = any(isinstance(v, str) for axis in axes for v in value_shown(axis, cell))
        value: Any = cell
        if readings(cell) and not is_text:
            if (numeral := plain_numeral(cell, self._marks_for(name, cell))) is None:
                raise ValueError(
                    f"{name} is {cell!r}, which could mean two numbers. Write it without a mark "
                    "for thousands, or with one more decimal"
                )
            value = float(numeral)
            has_decimals = isinstance(asked, float) and not asked.is_integer()
            if has_decimals and math.isclose(value, asked, rel_tol=_DROPPED_DIGITS):
                return asked
        return next((found for axis in axes for found in value_shown(axis, value)), value)

    @functools.cached_property
    def _marks(self) -> dict[int, set[str]]:
        """The decimal marks that the numbers of each of our columns show to be in use."""
        columns = (*self._results.values(), *self._parameters.values())
        return {column: decimal_marks(self._file.cells(column)) for column in columns}

    def _marks_for(self, name: str, cell: str) -> set[str]:
        """Return the decimal marks that a cell may have.

        Other columns can show that a mark is decimal, but not that it groups thousands.
        """
        usual = set() if self._file.delimiter == ";" else {"."}
        elsewhere = set().union(*self._marks.values()) or usual
        return self._marks[self._parameters[name]] or elsewhere & set(cell)

    def _id_in(self, row: Row) -> str:
        return "" if self._id is None else row.cell(self._id)

    def _read_row(self, row: Row, cells: dict[str, float | None]) -> tuple[int, Result] | None:
        """Return a row's trial id and result, or ``None`` if the row has no whole result yet."""
        if all(number is None for number in cells.values()):
            return None
        record = self._record(self._id_in(row))
        for name, column in self._parameters.items():
            if not self._is_as_asked(record, name, text := row.cell(column)):
                asked = (
                    _checks.brief(record.params[name])
                    if name in record.params
                    else "not applicable"
                )
                raise ValueError(
                    f"{name} is {_checks.brief(text)}, but in trial {record.id} it was {asked}. If "
                    "that is what was really done, add --as-done. If the result is for the "
                    "settings as asked, restore the cell or remove its column"
                )
        result = self._result(row, cells, is_open=not record.finished)
        return (record.id, result) if result else None

    def _result(
        self, row: Row, cells: dict[str, float | None], *, is_open: bool = True
    ) -> Result | None:
        numbers = {name: number for name, number in cells.items() if number is not None}
        if len(numbers) == len(cells):
            return result_of(self._run.objective, numbers)
        if any(map(math.isnan, numbers.values())):
            return Result(math.nan)
        if numbers and is_open:
            blank = next(name for name in cells if name not in numbers)
            trial = f"trial {self._id_in(row)} stays open" if self._id_in(row) else "it is skipped"
            _checks.warn(f"Line {row.line} has no {blank!r} yet, so {trial}.")
        return None

    @property
    def _is_frame(self) -> bool:
        """Whether the file came from ``to_frame()``, which has columns that a sheet lacks."""
        start = (self._id or 0) + 1
        return self._file.header[start : start + 2] == ["generation", STATE]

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
                f"{_checks.brief(text)} is not the id of a trial. Restore the id, or remove the "
                "row. For an experiment of your own, leave the id blank and add --as-done"
            )
        return record

    def _is_as_asked(self, record: Record, name: str, text: str) -> bool:
        """Return whether a parameter's cell shows the value that the trial was given.

        This catches a row from another run, an edited row, and a sheet in which the ids were sorted
        separately from the other columns.
        """
        if name not in record.params:
            return text.lower() in NO_NUMBER
        space, value = self._run.space, record.params[name]
        axis = space.branches[space.branch_of(record.params)].get(name) or Choices([value], None)
        return not text or _shows(text, value, axis)


def _on_line(row: Row, error: ValueError) -> ValueError:
    return ValueError(f"line {row.line}: {str(error).rstrip('.')}")


def _is_choice(space: Space, heading: str, text: str) -> bool:
    """Return whether a word such as "mean" may be a value of a column's parameter."""
    entries = (entry for branch in space.branches for entry in branch.items())
    axes = [axis for name, axis in entries if folded(name) == folded(heading)]
    # A choice that the file lacks must be refused, and not skipped.
    has_words = any(isinstance(v, str) for axis in axes for v in getattr(axis, "values", ()))
    is_listed = any(value_shown(axis, text) for axis in axes)
    return is_listed or (has_words and "total" not in text.lower())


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
