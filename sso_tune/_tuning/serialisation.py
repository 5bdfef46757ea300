"""Convert a run's parts to the plain data that pickles hold, and back."""

from collections.abc import Iterable
from typing import Any

from sso_tune._pickling import StoredFields
from sso_tune._search.domain import SearchOptions
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source
from sso_tune._tuning.trial import Record, Result

RECORD = StoredFields(
    Record,
    {"id": "id", "params": "params", "state": "state", "generation": "generation"}
    | {"value": "values", "estimate": "estimate", "reports": "reports", "cost": "cost"}
    | {"details": "details", "results_seen": "results_seen", "enqueued": "enqueued"}
    | {"started": "started", "ended": "ended", "metrics": "metrics"}
    | {"reopened_as": "reopened_as"},
)
RESULT = StoredFields(
    Result,
    {"value": "value", "cost": "cost", "details": "details"}
    | {"pruned": "pruned", "reports": "reports", "metrics": "metrics"},
)
OPTIONS = StoredFields(
    SearchOptions,
    {"strategy": "strategy", "population_size": "population_size", "seed": "seed"}
    | {"n_startup_trials": "n_startup_trials", "allow_repeats": "allow_repeats"}
    | {"cost_aware": "cost_aware"},
)
SOURCE = StoredFields(Source, {"params": "params", "ranks": "ranks", "study_key": "study_key"})


def dump_records(records: Iterable[Record]) -> list[dict[str, Any]]:
    return [RECORD.dump(record) | {"value": record.value} for record in records]


def load_records(rows: Iterable[dict[str, Any]], space: Space) -> list[Record]:
    return [_load_record(row, space) for row in rows]


def _load_record(row: dict[str, Any], space: Space) -> Record:
    # joblib writes an array once for each reference to it, so a choice may come back as a copy.
    # `accept` maps the copy back to the object in the space.
    params, values = (
        space.accept_measured(row["params"]),
        None if row["value"] is None else (row["value"],),
    )
    return RECORD.load(row | {"params": params, "value": values})
