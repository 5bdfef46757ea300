"""Describe a search as storage format 1 did, so that studies in that format can be resumed.

This code is frozen, because its output must match the text in existing studies.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sso_tune._space.fingerprints import digest, fingerprint, shorten
from sso_tune._space.space import Space
from sso_tune._storage.study import StoredStudy

# Comparisons ignore a pipeline's cache folder, which changes no score, and the hash of a function's
# body, because the refits show whether an edit to a function matters.
_INCIDENTAL = re.compile(r"memory='[^']*'|(?<=[\w>])(?<!array)#[0-9a-f]{12}")


@dataclass(frozen=True)
class Format1:
    space: Space
    estimator: Any
    scoring: Any
    data: Mapping[str, Any]
    splits: Sequence[tuple[Any, Any]]

    def in_place_of(self, study: StoredStudy, given_name: str) -> StoredStudy:
        """Return ``study``, unless only a study under the name that format 1 gave it exists.

        That format replaced ``{data}`` in a name with a different hash.
        """
        if "{data}" not in given_name or study.exists():
            return study
        summaries = sorted((name, _summary(value)) for name, value in self.data.items())
        name = given_name.replace("{data}", digest(str(summaries), self._folds()))
        return former if (former := StoredStudy(study.database, name)).exists() else study

    def agrees(self, part: str, key: str, stored: str | None) -> bool:
        """Return whether one entry of a stored description matches the current problem."""
        # Format 1 did not record column types.
        if part == "column types":
            return True
        if stored is None:
            return False
        if part == "data":
            return key in self.data and _same_data(self.data[key], stored)
        if part == "folds":
            return stored == self._folds()
        if part == "space":
            text = self.space.describe().get(key, "")
        else:
            texts = {"it": fingerprint(self.estimator), "scoring": fingerprint(self.scoring)}
            text = texts.get(key, "")
        then = iter(_INCIDENTAL.findall(stored))
        return stored == shorten(_INCIDENTAL.sub(lambda now: next(then, now[0]), text))

    def _folds(self) -> str:
        sides = (_summary(np.asarray(side)) for fold in self.splits for side in fold)
        return f"{len(self.splits)} splits #{digest(*sides)}"


def _same_data(data: Any, stored: str) -> bool:
    if _summary(data) == stored:
        return True
    if isinstance(data, list | tuple) and any(map(callable, data)):
        # Callbacks are not compared, because their state changes as they run.
        return True
    if stored.startswith("shape"):
        flat = isinstance(data, list | tuple) and all(map(np.isscalar, data))
        return flat and _summary(np.asarray(data)) == stored
    return hasattr(data, "__array__") and _summary(np.asarray(data).tolist()) == stored


def _summary(data: Any) -> str:
    shape = getattr(data, "shape", None)
    return f"{'' if shape is None else f'shape {tuple(shape)} '}#{_content(data)}"


def _content(data: Any) -> str:
    if sparse.issparse(data):
        rows = data.tocsr(copy=True)
        rows.sum_duplicates()
        return digest(*map(_content, (rows.data, rows.indices, rows.indptr)))
    if hasattr(data, "columns"):
        places = enumerate(data.columns)
        columns = (data.iloc[:, i] if hasattr(data, "iloc") else data[name] for i, name in places)
        return digest(fingerprint(list(data.columns)), *map(_content, columns))
    if not hasattr(data, "__array__"):
        if isinstance(data, list | tuple):
            return digest(*map(_content, data))
        return digest(fingerprint(data))
    array = np.asarray(data)
    if array.dtype.kind in "OUST":
        return digest(*map(fingerprint, array.flat))
    # Integers are hashed as int64, because the default integer type depends on the platform.
    wide = np.int64 if array.dtype.kind in "iu" else None
    return digest(np.ascontiguousarray(array, dtype=wide).reshape(-1).view(np.uint8).data)
