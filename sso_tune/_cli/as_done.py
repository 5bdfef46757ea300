"""Record a sheet as it was really done: with edited settings, replicates and rows without ids."""

import math
from pathlib import Path

from sso_tune._cli.listing import ID, result_headings
from sso_tune._cli.results import is_same_result
from sso_tune._cli.sheets import DoneRow, Sheet, naming_the_sheet
from sso_tune._space.choices import identity, is_number
from sso_tune._space.warm_start import folded
from sso_tune._storage.warm_start.csv_files import CsvFile
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record
from sso_tune._types import Params

# Under this key, the details of an edited row's result keep the id that the row had.
_ASKED_AS = "asked_as"


def tell_as_done(path: Path, run: Run) -> tuple[int, int, int]:
    """Record a sheet, and count its new results, its known ones and its rows without a result.

    Each result of the run accounts for at most one row. So telling a sheet again adds nothing, and
    two equal rows are still two results.
    """
    headings = {ID, *map(folded, result_headings(run).values())}
    with naming_the_sheet(path):
        file = CsvFile.read(path, lambda cells: not headings.isdisjoint(map(folded, cells)))
        rows, n_blank = Sheet(file, run, needs_ids=False).read_as_done()
        new = _without_the_known(rows, run)
    open_ids = {record.id for record in run.pending()}
    for row in new:
        if row.record and row.record.id in open_ids and _are_same(row.params, row.record.params):
            run.tell({row.record.id: row.result})
            open_ids.remove(row.record.id)
        else:
            details = {_ASKED_AS: row.record.id} if row.record else None
            run.observe(row.params, row.result._replace(details=details))
    # The settings of these trials were not what was done, so they may be asked for again.
    run.cancel(sorted(open_ids & {row.record.id for row in rows if row.record}))
    return len(new), len(rows) - len(new), n_blank


def _without_the_known(rows: list[DoneRow], run: Run) -> list[DoneRow]:
    """Return the rows that no result of the run accounts for."""
    unmatched: dict[int | None, list[Record]] = {}
    for record in run.finished():
        unmatched.setdefault((record.details or {}).get(_ASKED_AS, record.id), []).append(record)
    new = []
    # Rows with an id choose first, because a row without one may match any result.
    for row in sorted(rows, key=lambda row: row.record is None):
        groups = [unmatched.get(row.record.id, [])] if row.record else unmatched.values()
        matches = ((g, r) for g in groups for r in g if _accounts_for(r, row, run))
        if match := next(matches, None):
            match[0].remove(match[1])
        else:
            new.append(row)
    for row in new:
        if row.record and (others := unmatched.get(row.record.id)):
            raise _told_otherwise(row.line, row.record.id, others[0].id)
    return sorted(new, key=lambda row: row.line)


def _told_otherwise(line: int, id_: int, stored_id: int) -> ValueError:
    # No row can have the id under which an edited row was stored, so that trial would stay open.
    more = "" if stored_id == id_ else f" && sso-tune cancel FILE {stored_id}"
    return ValueError(
        f"line {line}: its id has been told with other values, as trial {stored_id}. If this row "
        "is a further experiment, clear its id. If it corrects that trial, first run: "
        f"sso-tune retract FILE {stored_id}{more}"
    )


def _accounts_for(record: Record, row: DoneRow, run: Run) -> bool:
    is_its_trial = row.record is not None and row.record.id == record.id and row.may_be_as_asked
    has_its_settings = is_its_trial or _are_same(record.params, row.params)
    return has_its_settings and is_same_result(run.objective, record, row.result)


def _are_same(first: Params, second: Params) -> bool:
    """Return whether two settings are the same, but for the digits that a database drops."""
    pairs = ((value, second[name]) for name, value in first.items())
    return first.keys() == second.keys() and all(
        math.isclose(a, b, rel_tol=1e-13)
        if is_number(a) and is_number(b)
        else identity(a) == identity(b)
        for a, b in pairs
    )
