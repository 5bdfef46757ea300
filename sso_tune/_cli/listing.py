"""List trials on standard output: as JSON lines, as a CSV sheet, or as an aligned table."""

import csv
import io
import json
from collections.abc import Sequence
from typing import Any

import click

from sso_tune._cli.messages import as_text
from sso_tune._cli.results import numbers_of, result_names
from sso_tune._jsonable import jsonable
from sso_tune._space.warm_start import folded
from sso_tune._storage.warm_start.csv_files import guarded
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record
from sso_tune._wording import aligned, printable

ID, STATE = "id", "state"
# A row holds `_BLANK` wherever a trial has no value.
Row = list[Any]

_BLANK = object()


def write_asks(run: Run, records: Sequence[Record], form: str | None) -> None:
    """List pending trials. In CSV or in a table, the columns for their results are left blank."""
    if form == "json":
        _write_json([{ID: record.id, "params": record.params} for record in records])
    else:
        _write_rows(_rows(run, records, with_state=False), form)


def write_trials(run: Run, records: Sequence[Record], form: str | None) -> None:
    if form == "json":
        _write_json([_as_json(run, record) for record in records])
    else:
        _write_rows(trial_rows(run, records), form)


def trial_rows(run: Run, records: Sequence[Record]) -> list[Row]:
    return _rows(run, records, with_state=True)


def write_recommendation(
    run: Run, record: Record, value: float, error: float, form: str | None
) -> None:
    """List the recommended trial, with the mean that it is expected to score."""
    if form == "json":
        fields = {ID: record.id, "params": record.params, "value": value, "error": error}
        return _write_json([fields])
    headings = _headings(list(record.params), "param_", [ID, "expected", "error"]).values()
    rows: list[Row] = [
        [ID, *headings, "expected", "error"],
        [record.id, *record.params.values(), value, error],
    ]
    _write_rows(rows, form)


def result_headings(run: Run) -> dict[str, str]:
    return _headings(result_names(run.objective), "metric_", taken=[ID, STATE])


def parameter_headings(run: Run) -> dict[str, str]:
    taken = [ID, STATE, *result_headings(run).values()]
    return _headings(run.parameter_names, "param_", taken)


def as_cell(value: Any) -> str:
    """Format a value for a CSV cell, with an apostrophe before text that looks like a formula."""
    return guarded(value) if isinstance(value, str) else as_text(value)


def _headings(names: Sequence[str], prefix: str, taken: Sequence[str]) -> dict[str, str]:
    """Give each name a heading that differs from the others in more than its letter case."""
    headings, used = {}, set(map(folded, taken))
    for name in names:
        heading = name
        while folded(heading.strip()) in used:
            heading = prefix + heading
        headings[name] = heading
        used.add(folded(heading.strip()))
    return headings


def _as_json(run: Run, record: Record) -> dict[str, Any]:
    candidate = record.candidate()
    fields = {ID: record.id, "params": record.params, "value": candidate.value, STATE: record.state}
    return fields | (
        {"metrics": candidate.metrics} if run.objective.names or record.metrics else {}
    )


def _rows(run: Run, records: Sequence[Record], *, with_state: bool) -> list[Row]:
    parameters, results = parameter_headings(run), result_headings(run)
    rows: list[Row] = [
        [ID, *([STATE] if with_state else []), *parameters.values(), *results.values()]
    ]
    for record in records:
        numbers = numbers_of(run.objective, record) if record.values else {}
        rows.append(
            [
                record.id,
                *([record.state] if with_state else []),
                *(record.params.get(name, _BLANK) for name in parameters),
                *(numbers.get(name, _BLANK) for name in results),
            ]
        )
    return rows


def _write_json(objects: Sequence[dict[str, Any]]) -> None:
    # Each line is one write, so that processes that share an output file do not mix their lines.
    for one in objects:
        click.echo(json.dumps(jsonable(one)))


def _write_rows(rows: Sequence[Row], form: str | None) -> None:
    click.echo(_as_sheet(rows).encode() if form == "csv" else _as_table(rows), nl=False)


def _as_sheet(rows: Sequence[Row]) -> str:
    lines = []
    for row in rows:
        # The CSV writer quotes a line break only if its line terminator contains that character. So
        # it keeps its default of CR LF, which is replaced with LF afterwards.
        line = io.StringIO()
        csv.writer(line).writerow("" if value is _BLANK else as_cell(value) for value in row)
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def _as_table(rows: Sequence[Row]) -> str:
    return "\n".join(aligned([list(map(as_shown, row)) for row in rows])) + "\n"


def as_shown(value: Any) -> str:
    if value is _BLANK:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else printable(as_text(value))
