"""A candidate's fold results: what we store of them, and their mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sso_tune._tuning.trial import Record

Fold = dict[str, Any]  # as from `private.fit_and_score`


def metric_names(folds: Sequence[Fold]) -> list[str] | None:
    """``None`` for a single metric. A callable's names show only once it has succeeded."""
    named = (fold["test_scores"] for fold in folds if isinstance(fold["test_scores"], dict))
    return next(map(list, named), None)


def mean_score(folds: Sequence[Fold], metric: str | None) -> float:
    """NaN if any fold has none, whatever ``error_score`` is."""
    scores = [pick(fold["test_scores"], metric) for fold in folds]
    with np.errstate(all="ignore"):
        return math.nan if None in scores else float(np.mean(np.array(scores, dtype=float)))


def folds_run(record: Record) -> dict[int, Fold]:
    """By index. A race stores ``None`` for the others."""
    folds = (record.details or {}).get("folds", ())
    return {index: fold for index, fold in enumerate(folds) if fold is not None}


def seconds_for_all(folds: Sequence[Fold], n_splits: int) -> float:
    """From those that were run. scikit-learn times them by a clock that may be set back."""
    seconds = sum(max(float(fold["fit_time"]) + float(fold["score_time"]), 0) for fold in folds)
    return seconds * n_splits / len(folds)


def failed_fold(error: str, *, with_train: bool) -> Fold:
    """For a fit that never came back."""
    scores = dict.fromkeys(["test_scores", "train_scores"] if with_train else ["test_scores"])
    return {"fit_error": error, **scores, "fit_time": math.nan, "score_time": math.nan}


def pick(scores: Any, metric: str | None) -> Any:
    return scores.get(metric) if isinstance(scores, dict) else scores
