"""Convert a run's records to a pandas frame."""

import math
from collections.abc import Collection
from typing import Any

from sso_tune._space.copies import detached
from sso_tune._tuning.objective import UNNAMED
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record

try:
    import pandas
except ImportError as error:
    raise ImportError("to_frame() needs pandas. Install it with: pip install pandas") from error


def frame_of(run: Run, records: list[Record]) -> pandas.DataFrame:
    parameters = run.parameter_names
    columns: dict[str, Any] = {
        "id": [record.id for record in records],
        "generation": [record.generation for record in records],
        "state": [record.state for record in records],
    }
    if not run.objective.is_several:
        columns["value"] = [math.nan if r.value is None else r.value for r in records]
    if any(record.reports for record in records):
        lasts = [max(r.reports.items()) if r.reports else (math.nan, math.nan) for r in records]
        columns["last_step"] = [step for step, _ in lasts]
        columns["last_report"] = [report for _, report in lasts]
    for name, cells in _metrics(run, records):
        columns[_free_heading(name, "metric_", [*columns, *parameters])] = _column(cells)
    for name in parameters:
        others = [*columns, *(other for other in parameters if other != name)]
        cells = [record.params.get(name, math.nan) for record in records]
        columns[_free_heading(name, "param_", others)] = _column(cells)
    return pandas.DataFrame(columns)


def _metrics(run: Run, records: list[Record]) -> list[tuple[str, list[Any]]]:
    objective, told = run.objective, [record.metrics or {} for record in records]
    names = dict.fromkeys([*objective.required_names, *(name for one in told for name in one)])
    if not objective.has_own_names:
        names.pop(UNNAMED, None)
    metrics = [(name, [one.get(name, math.nan) for one in told]) for name in names]
    if objective.limits:
        metrics.append(("feasible", [bool(r.values) and r.is_feasible for r in records]))
    return metrics


def _free_heading(name: str, prefix: str, taken: Collection[str]) -> str:
    while name in taken:
        name = prefix + name
    return name


def _column(cells: list[Any]) -> pandas.Series:
    # Unless a column has the object dtype, pandas unpacks pipelines and turns None into NaN.
    plain = {type(cell) for cell in cells} in ({int}, {float}, {int, float}, {bool}, {str})
    return pandas.Series(dict(enumerate(map(detached, cells))), dtype=None if plain else object)
