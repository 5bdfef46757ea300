"""Store a candidate's fold results in its trial record, read them back and average them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sso_tune._pruning.racing import Estimate
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import STANDARD_ERROR, Record
from sso_tune._types import Array

# A fold's result is the dict that `private.fit_and_score` returns.
Fold = dict[str, Any]
# These keys appear in stored studies, so they must not change.
_FOLDS, _REFERENCES = "folds", "yardsticks"
_NUMBER = re.compile(r"0x[0-9a-f]+|[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?")
# Every scikit-learn scorer gives higher scores to better models.
SCORE = Objective("maximize")


def metric_names(folds: Sequence[Fold]) -> list[str] | None:
    """Return the names of the metrics, or ``None`` if the folds have a single metric.

    The names from a callable scorer are known only once it has scored a fold successfully.
    """
    named = (fold["test_scores"] for fold in folds if isinstance(fold["test_scores"], dict))
    return next(map(list, named), None)


def mean_score(folds: Sequence[Fold], metric: str | None) -> float:
    """Return the mean test score, or NaN if any fold has no score, whatever ``error_score`` is."""
    scores = [pick(fold["test_scores"], metric) for fold in folds]
    with np.errstate(all="ignore"):
        return math.nan if None in scores else float(np.mean(np.array(scores, dtype=float)))


def standard_error(scores: Array) -> float | None:
    """Return the standard error of the mean of the finite scores.

    Return ``None`` if fewer than two scores are finite.
    """
    scores = scores[np.isfinite(scores)]
    return float(scores.std(ddof=1)) / math.sqrt(len(scores)) if len(scores) > 1 else None


def folds_run(record: Record) -> dict[int, Fold]:
    """Return the results of the folds that a candidate ran, by fold index."""
    return folds_of_details(record.details)


def folds_of_details(details: Mapping[str, Any] | None) -> dict[int, Fold]:
    folds = (details or {}).get(_FOLDS, ())
    return {index: fold for index, fold in enumerate(folds) if fold is not None}


def references(record: Record) -> list[int]:
    """Return the ids of the candidates from which a pruned candidate's score was estimated."""
    return (record.details or {})[_REFERENCES]


def renumbered(details: Mapping[str, Any], new_ids: Mapping[int, int]) -> dict[str, Any] | None:
    """Return a copy of a record's details, with the trial ids in them mapped to new ids.

    These ids name the references, the candidates from which a pruned candidate's score was
    estimated. References that are missing from ``new_ids`` are dropped. Return ``None`` if the
    record had references and all of them are dropped.
    """
    if _REFERENCES not in details:
        return dict(details)
    kept = [new_ids[id_] for id_ in details[_REFERENCES] if id_ in new_ids]
    return {**details, _REFERENCES: kept} if kept else None


def details_of(
    folds: Mapping[int, Fold], n_splits: int, estimate: Estimate | None = None
) -> dict[str, Any]:
    """Return the details that a record stores, which `folds_run` and `references` read back."""
    details: dict[str, Any] = {_FOLDS: [folds.get(index) for index in range(n_splits)]}
    if estimate:
        details |= {_REFERENCES: estimate.references, STANDARD_ERROR: estimate.error}
    return details


def seconds_for_all(folds: Sequence[Fold], n_splits: int) -> float:
    """Estimate the seconds that all ``n_splits`` folds take, from the folds that have run.

    A fold with a negative time counts as 0 seconds. That happens when the clock is set back.
    """
    seconds = sum(max(float(fold["fit_time"]) + float(fold["score_time"]), 0) for fold in folds)
    return seconds * n_splits / len(folds)


def failed_fold(error: str, *, with_train: bool) -> Fold:
    """Return a fold result without scores or times, for a fit that returned no result."""
    scores = dict.fromkeys(["test_scores", "train_scores"] if with_train else ["test_scores"])
    return {"fit_error": error, **scores, "fit_time": math.nan, "score_time": math.nan}


def pick(scores: Any, metric: str | None) -> Any:
    return scores.get(metric) if isinstance(scores, dict) else scores


def failure_kind(message: str) -> str:
    """Return a key that two error messages share if they differ only in numbers or details."""
    return _NUMBER.sub("0", message.strip().partition("\n")[0])


def last_line(error: str) -> str:
    return error.strip().rpartition("\n")[2]
