"""A candidate's fold results: what we store of them, and the table that they become."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from sso_tune._search.history import dense_ranks
from sso_tune._tuning.trial import Record

Fold = dict[str, Any]  # as from `private.fit_and_score`


def metric_names(folds: Sequence[Fold]) -> list[str] | None:
    """``None`` for a single metric. A callable's names show only once it has succeeded."""
    named = (fold["test_scores"] for fold in folds if isinstance(fold["test_scores"], dict))
    return next(map(list, named), None)


def mean_score(folds: Sequence[Fold], metric: str | None) -> float:
    """NaN if any fold has none, whatever ``error_score`` is."""
    scores = [_pick(fold["test_scores"], metric) for fold in folds]
    with np.errstate(all="ignore"):
        return math.nan if None in scores else float(np.mean(np.array(scores, dtype=float)))


def folds_of(records: Sequence[Record], n_splits: int, *, with_train: bool) -> list[Fold]:
    """A trial that Optuna finished counts as failed on every fold."""
    folds = []
    for record in records:
        if record.details and (record.value is not None or _has_failure(record.details["folds"])):
            folds += record.details["folds"]
            continue
        ending = "failed" if record.value is None else f"given the value {record.value}"
        error = f"Trial {record.id} was {ending} through Optuna, and has no fold scores."
        folds += [failed_fold(error, with_train=with_train)] * n_splits
    return folds


def failed_fold(error: str, *, with_train: bool) -> Fold:
    """For a fit that never came back."""
    scores = dict.fromkeys(["test_scores", "train_scores"] if with_train else ["test_scores"])
    return {"fit_error": error, **scores, "fit_time": math.nan, "score_time": math.nan}


def _has_failure(folds: Sequence[Fold]) -> bool:
    """Format 1 wrote the folds first, so they may be there although the trial was failed later."""
    return any(math.isnan(mean_score(folds, name)) for name in metric_names(folds) or ["score"])


def with_error_score(folds: Sequence[Fold], error_score: Any) -> list[Fold]:
    """The folds as scikit-learn's table expects them."""
    names = metric_names(folds)
    stand_in = math.nan if error_score == "raise" else error_score

    def filled(scores: Any, name: str | None) -> float:
        score = _pick(scores, name)
        return stand_in if score is None else float(score)

    return [
        fold
        | {time: float(fold[time]) for time in ("fit_time", "score_time")}
        | {
            side: {n: filled(fold[side], n) for n in names} if names else filled(fold[side], None)
            for side in fold.keys() & {"test_scores", "train_scores"}
        }
        for fold in folds
    ]


def rank_failures_last(table: dict[str, Any], folds: Sequence[Fold]) -> None:
    """A numeric ``error_score`` would otherwise pass for a real score, and might win."""
    for name in metric_names(folds) or ["score"]:
        means = table[f"mean_test_{name}"]
        failed = np.reshape(
            [_pick(f["test_scores"], name) is None for f in folds], (len(means), -1)
        )
        tier = np.where(np.isnan(means), 3, failed.any(axis=1).astype(int) + failed.all(axis=1))
        order = dense_ranks(np.column_stack([tier, np.where(tier == 3, 0, -means)]))
        table[f"rank_test_{name}"] = rankdata(order, method="min").astype(np.int32)


def _pick(scores: Any, metric: str | None) -> Any:
    return scores.get(metric) if isinstance(scores, dict) else scores
