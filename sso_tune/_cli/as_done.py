"""Record a sheet as it was really done: with edited settings, replicates and rows without ids."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from sso_tune._cli.messages import say
from sso_tune._cli.results import is_same_result
from sso_tune._cli.sheets import ExperimentRow, ResultSheet, naming_the_sheet
from sso_tune._space.choices import identity, is_number
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record
from sso_tune._types import Params

# An edited row is stored as a new trial. This key of that trial's details holds the id that the row
# had in the sheet.
_ASKED_AS = "asked_as"


def tell_as_done(path: Path, run: Run) -> tuple[int, int, int]:
    """Record a sheet, and count its new results, its known ones and its rows without a result.

    Each result of the run accounts for at most one row. So telling a sheet again adds nothing, and
    two equal rows are still two results.
    """
    with naming_the_sheet(path):
        rows, n_blank = ResultSheet(path, run, needs_ids=False).read_as_done()
        new = _without_the_known(rows, run)
    open_ids = {record.id for record in run.pending()}
    for row in new:
        if row.record and row.record.id in open_ids and _are_same(row.params, row.record.params):
            run.tell({row.record.id: row.result})
            open_ids.remove(row.record.id)
        else:
            details = {_ASKED_AS: row.record.id} if row.record else None
            stored = run.observe(row.params, row.result._replace(details=details))
            say(f"Line {row.line} is stored as the new trial {stored.id}.")
    # The settings of these trials were not what was done, so they may be asked for again.
    if undone := sorted(open_ids & {row.record.id for row in rows if row.record}):
        run.cancel(undone)
        say(f"Cancelled, since other settings were used: {', '.join(map(str, undone))}.")
    return len(new), len(rows) - len(new), n_blank


def _without_the_known(rows: list[ExperimentRow], run: Run) -> list[ExperimentRow]:
    """Return the rows that no result of the run accounts for."""
    unmatched = {record.id: record for record in run.finished()}
    by_id: defaultdict[int, list[Record]] = defaultdict(list)
    for record in unmatched.values():
        for id_ in {record.id, (record.details or {}).get(_ASKED_AS, record.id)}:
            by_id[id_].append(record)

    def with_its_id(row: ExperimentRow) -> list[Record]:
        return [r for r in by_id[row.record.id] if r.id in unmatched] if row.record else []

    def is_known(row: ExperimentRow, records: Iterable[Record]) -> bool:
        match = next((record for record in records if _accounts_for(record, row, run)), None)
        return match is not None and bool(unmatched.pop(match.id))

    left = [row for row in rows if not is_known(row, with_its_id(row))]
    # A row that has no id, or whose trial was cancelled, may have been stored under any id. So it
    # is compared with every result that no other row has matched.
    new = [
        row
        for row in left
        if (row.record and row.record.state != "cancelled") or not is_known(row, unmatched.values())
    ]
    for row in new:
        if row.misfit:
            raise row.misfit
        if row.record and (others := with_its_id(row)):
            raise _told_otherwise(row.line, row.record.id, others[0].id)
    return new


def _told_otherwise(line: int, id_: int, stored_id: int) -> ValueError:
    # No row can have the id under which an edited row was stored, so that trial would stay open.
    more = "" if stored_id == id_ else f" && sso-tune cancel FILE {stored_id}"
    return ValueError(
        f"line {line}: its id has been told with other values, as trial {stored_id}. If this row "
        "is a further experiment, clear its id. If it corrects that trial, first run: "
        f"sso-tune retract FILE {stored_id}{more}"
    )


def _accounts_for(record: Record, row: ExperimentRow, run: Run) -> bool:
    is_its_trial = row.record is not None and row.record.id == record.id and row.may_be_as_asked
    has_its_settings = is_its_trial or _are_same(record.params, row.params)
    return has_its_settings and is_same_result(run.objective, record, row.result)


def _are_same(first: Params, second: Params) -> bool:
    """Return whether two settings are the same, apart from the last digits of their numbers.

    A database may drop those digits.
    """
    pairs = ((value, second[name]) for name, value in first.items())
    return first.keys() == second.keys() and all(
        math.isclose(a, b, rel_tol=1e-13)
        if is_number(a) and is_number(b)
        else identity(a) == identity(b)
        for a, b in pairs
    )
