"""A run's history as a pandas frame."""

import math

from sso_tune._space.copies import detached
from sso_tune._tuning.run import Run

try:
    import pandas
except ImportError as error:
    raise ImportError("to_frame() needs pandas. Install it with: pip install pandas") from error


def history_frame(run: Run) -> pandas.DataFrame:
    records = run.finished()
    columns = {
        "id": [record.id for record in records],
        "generation": [record.generation for record in records],
        "state": [record.state for record in records],
        "value": [math.nan if record.value is None else record.value for record in records],
    }
    if any(record.reports for record in records):
        lasts = [max(r.reports.items()) if r.reports else (math.nan, math.nan) for r in records]
        columns["last_step"] = [step for step, _ in lasts]
        columns["last_report"] = [report for _, report in lasts]
    for name in run.space.parameter_names:
        heading = name
        while heading in columns or (heading != name and heading in run.space.parameter_names):
            heading = f"param_{heading}"
        cells = [detached(record.params.get(name, math.nan)) for record in records]
        # Left to itself, pandas unpacks pipelines and turns None into NaN.
        plain = {type(cell) for cell in cells} in ({int}, {float}, {int, float}, {bool}, {str})
        columns[heading] = pandas.Series(dict(enumerate(cells)), dtype=None if plain else object)
    return pandas.DataFrame(columns)
