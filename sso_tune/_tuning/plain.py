"""Records as the plain data that pickles hold, and back."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from sso_tune._space.space import Space
from sso_tune._tuning.trial import Record


def dump_records(records: Iterable[Record]) -> list[dict[str, Any]]:
    return [{name: getattr(record, name) for name in Record.__slots__} for record in records]


def load_records(rows: Iterable[dict[str, Any]], space: Space) -> list[Record]:
    # joblib writes an array once per mention, so a choice may come back as a mere copy.
    return [Record(**{**row, "params": space.accept(row["params"])}) for row in rows]
