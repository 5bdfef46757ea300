"""A candidate's fold results: what we store of them, and their mean."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sso_tune._pruning.racing import Estimate
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import STANDARD_ERROR, Record
from sso_tune._types import Array

Fold = dict[str, Any]  # as from `private.fit_and_score`
_FOLDS, _REFERENCES = "folds", "yardsticks"  # stored keys
_NUMBER = re.compile(r"0x[0-9a-f]+|[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?")
SCORE = Objective("maximize")  # as with every scorer of scikit-learn


def metric_names(folds: Sequence[Fold]) -> list[str] | None:
    """The metrics' names, or ``None`` for one metric. A callable's show once it succeeds."""
    named = (fold["test_scores"] for fold in folds if isinstance(fold["test_scores"], dict))
    return next(map(list, named), None)


def mean_score(folds: Sequence[Fold], metric: str | None) -> float:
    """The mean over the folds. NaN if any has no score, whatever ``error_score`` is."""
    scores = [pick(fold["test_scores"], metric) for fold in folds]
    with np.errstate(all="ignore"):
        return math.nan if None in scores else float(np.mean(np.array(scores, dtype=float)))


def standard_error(scores: Array) -> float | None:
    """The standard error of the mean of the finite scores. ``None`` with fewer than two."""
    scores = scores[np.isfinite(scores)]
    return float(scores.std(ddof=1)) / math.sqrt(len(scores)) if len(scores) > 1 else None


def folds_run(record: Record) -> dict[int, Fold]:
    """The folds that a candidate ran, by index."""
    return folds_of_details(record.details)


def folds_of_details(details: Mapping[str, Any] | None) -> dict[int, Fold]:
    folds = (details or {}).get(_FOLDS, ())
    return {index: fold for index, fold in enumerate(folds) if fold is not None}


def references(record: Record) -> list[int]:
    """The candidates that a raced-out one's score was estimated from."""
    return (record.details or {})[_REFERENCES]


def with_folds(details: Mapping[str, Any], folds: Mapping[int, Fold]) -> dict[str, Any]:
    """Return a record's details with other folds."""
    return {**details, **details_of(folds, len(details[_FOLDS]))}


def renumbered(details: Mapping[str, Any], new_ids: Mapping[int, int]) -> dict[str, Any] | None:
    """Return a record's details for a run in which its references have these ids.

    Return ``None`` if it has references, and that run has none of them.
    """
    if _REFERENCES not in details:
        return dict(details)
    kept = [new_ids[id_] for id_ in details[_REFERENCES] if id_ in new_ids]
    return {**details, _REFERENCES: kept} if kept else None


def details_of(
    folds: Mapping[int, Fold], n_splits: int, estimate: Estimate | None = None
) -> dict[str, Any]:
    """What a record stores of its folds, for `folds_run` and `references`."""
    details: dict[str, Any] = {_FOLDS: [folds.get(index) for index in range(n_splits)]}
    if estimate:
        details |= {_REFERENCES: estimate.references, STANDARD_ERROR: estimate.error}
    return details


def seconds_for_all(folds: Sequence[Fold], n_splits: int) -> float:
    """Estimate the time of all folds from some. A clock that was set back counts as 0."""
    seconds = sum(max(float(fold["fit_time"]) + float(fold["score_time"]), 0) for fold in folds)
    return seconds * n_splits / len(folds)


def failed_fold(error: str, *, with_train: bool) -> Fold:
    """The result of a fit that never came back."""
    scores = dict.fromkeys(["test_scores", "train_scores"] if with_train else ["test_scores"])
    return {"fit_error": error, **scores, "fit_time": math.nan, "score_time": math.nan}


def pick(scores: Any, metric: str | None) -> Any:
    return scores.get(metric) if isinstance(scores, dict) else scores


def failure_kind(message: str) -> str:
    """Return a key that two error messages share if they differ only in numbers or details."""
    return _NUMBER.sub("0", message.strip().partition("\n")[0])


def last_line(error: str) -> str:
    return error.strip().rpartition("\n")[2]
