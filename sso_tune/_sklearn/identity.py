"""Describe what a search is about, to tell whether stored scores still apply."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sso_tune._sklearn import private
from sso_tune._space.describing import digest, fingerprint


def describe_problem(
    search: Any, data: Mapping[str, Any], folds: Sequence[tuple[Any, Any]]
) -> dict[str, dict[str, str]]:
    scoring = search.scoring
    scoring = list(scoring) if isinstance(scoring, tuple) else scoring
    several = isinstance(scoring, list | dict) or callable(scoring)
    steering = search.steer_by or (search.refit if isinstance(search.refit, str) else None)
    splits = digest(*(_summary(np.asarray(side)) for fold in folds for side in fold))
    return {
        "estimator": {"it": fingerprint(search.estimator)},
        "data": {name: _summary(value) for name, value in data.items() if value is not None},
        "folds": {"cv": f"{len(folds)} splits #{splits}"},
        "scoring": {
            "scoring": fingerprint(private.map_scores(private.scorer_parts, scoring)),
            "the steering metric": str(steering) if several and steering else "the first",
            "return_train_score": str(bool(search.return_train_score)),
        },
    }


def _summary(data: Any) -> str:
    shape = getattr(data, "shape", None)
    return f"{'' if shape is None else f'shape {tuple(shape)} '}#{_content(data)}"


def _content(data: Any) -> str:
    """A hash of the values alone, which survives upgrades of the library that holds them."""
    if sparse.issparse(data):
        rows = data.tocsr(copy=True)
        rows.sum_duplicates()
        return digest(*map(_content, (rows.data, rows.indices, rows.indptr)))
    if hasattr(data, "columns"):
        names = list(data.columns)
        by_place = hasattr(data, "iloc")  # pandas allows two columns of one name
        columns = (data.iloc[:, i] if by_place else data[name] for i, name in enumerate(names))
        return digest(fingerprint(names), *map(_content, columns))
    if not hasattr(data, "__array__"):
        if isinstance(data, list | tuple):
            return digest(*map(_content, data))
        return digest(fingerprint(data))
    array = np.asarray(data)
    if array.dtype.kind in "OUST":
        return digest(*map(fingerprint, array.flat))
    wide = np.int64 if array.dtype.kind in "iu" else None  # the default int depends on the platform
    return digest(np.ascontiguousarray(array, dtype=wide).reshape(-1).view(np.uint8).data)
