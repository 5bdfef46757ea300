"""Build ``cv_results_`` from the finished records."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from sso_tune._ranking import dense_ranks
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.scores import (
    Fold,
    failed_fold,
    folds_run,
    mean_score,
    metric_names,
    pick,
    references,
)
from sso_tune._tuning.trial import Record
from sso_tune._types import Array, Mask

Table = dict[str, Any]


def make_table(
    search: private.SearchBase,
    records: Sequence[Record],
    n_splits: int,
    *,
    race: bool,
    steer_by: str,
) -> tuple[Table, list[str] | None]:
    """Return the table, and the names of the metrics if there are several."""
    with_train = search.return_train_score
    by_record = [_folds_of(record, n_splits, with_train=with_train) for record in records]
    run = [fold for folds in by_record for fold in folds.values()]
    private.report_fit_failures(run, search.error_score)
    names = metric_names(run)

    by_id = dict(zip((record.id for record in records), by_record, strict=True))
    padded = [
        fold
        for record in records
        for fold in _padded(record, by_id, n_splits, names, with_train=with_train)
    ]
    was_run = np.array([[index in folds for index in range(n_splits)] for folds in by_record])
    more: Table = {"generation": [record.generation for record in records]}
    if race or not was_run.all():
        more["n_folds"] = was_run.sum(axis=1)
    params = [dict(record.params) for record in records]
    table = search._table(params, _with_error_score(padded, names, search.error_score), more)
    raced_out = np.array([record.state == "pruned" for record in records])
    if raced_out.any():
        _bound_estimates(table, was_run, raced_out, names or ["score"], steer_by)
    _rank(table, padded, names, raced_out)
    if not was_run.all():
        _leave_out(table, padded, names, was_run)
    return table, names


def rows_of(table: Table, rows: Sequence[int]) -> Table:
    return {
        key: [column[row] for row in rows] if isinstance(column, list) else column[list(rows)]
        for key, column in table.items()
    }


def _folds_of(record: Record, n_splits: int, *, with_train: bool) -> dict[int, Fold]:
    """Return a record's fold results, by fold index.

    A trial that was finished through Optuna has no fold scores, so it counts as having failed on
    every fold.
    """
    folds = folds_run(record)
    if folds and not _was_failed_after_scoring(record):
        return folds
    ending = "failed" if record.value is None else f"given the value {record.value}"
    error = f"Trial {record.id} was {ending} through Optuna, and has no fold scores."
    return dict.fromkeys(range(n_splits), failed_fold(error, with_train=with_train))


def _was_failed_after_scoring(record: Record) -> bool:
    """Return whether a trial is marked as failed although its stored folds all have scores.

    Storage format 1 wrote the scores before the trial's state, so the two can disagree.
    """
    folds = list(folds_run(record).values())
    means = (mean_score(folds, name) for name in metric_names(folds) or ["score"])
    return record.state == "failed" and not any(map(math.isnan, means))


def _padded(
    record: Record,
    by_id: Mapping[int, Mapping[int, Fold]],
    n_splits: int,
    names: list[str] | None,
    *,
    with_train: bool,
) -> list[Fold]:
    """Return a result for every fold, with estimated scores for the folds that a race skipped.

    A stopped candidate was compared with some complete candidates. On each skipped fold, it is
    assumed to trail them by as much as it did, on average, on the folds that it ran. Simply
    averaging the folds that it ran could rank a candidate with easy folds above the winner.
    """
    own = by_id[record.id]
    blank = failed_fold("", with_train=with_train)
    if len(own) == n_splits or record.details is None or record.state != "pruned":
        return [own.get(index, blank) for index in range(n_splits)]
    compared = [by_id[id_] for id_ in references(record)]

    def scores(folds: Mapping[int, Fold], side: str) -> Array:
        """Return the scores with a row for each fold and a column for each metric."""
        cells = [[pick(folds[i][side], name) for name in names or ["score"]] for i in sorted(folds)]
        return np.array(cells, dtype=float)

    padded = [dict(own.get(index, blank)) for index in range(n_splits)]
    for side in blank.keys() & {"test_scores", "train_scores"}:
        with np.errstate(all="ignore"):
            usual = np.mean([scores(folds, side) for folds in compared], axis=0)
            gaps, is_live = scores(own, side) - usual[sorted(own)], ~np.isnan(usual[sorted(own)])
            guesses = usual + gaps.sum(axis=0, where=is_live) / is_live.sum(axis=0)
        for index in set(range(n_splits)) - own.keys():
            guess = [None if math.isnan(score) else score for score in guesses[index].tolist()]
            padded[index][side] = dict(zip(names, guess, strict=True)) if names else guess[0]
    return padded


def _with_error_score(
    folds: Sequence[Fold], names: list[str] | None, error_score: Any
) -> list[Fold]:
    """Return the folds as scikit-learn expects them, with ``error_score`` for missing scores."""
    stand_in = math.nan if error_score == "raise" else error_score

    def filled(scores: Any, name: str | None) -> float:
        score = pick(scores, name)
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


def _bound_estimates(
    table: Table, was_run: Mask, raced_out: Mask, names: list[str], steer_by: str
) -> None:
    """Clip the estimated mean scores of pruned candidates to the range of the observed scores.

    For the test score that steers the search, no estimate may exceed the winner's mean either.
    """
    keys = [f"{side}_{name}" for side in ("test", "train") for name in names]
    for key in (key for key in keys if f"mean_{key}" in table):
        scores = np.transpose([table[f"split{index}_{key}"] for index in range(was_run.shape[1])])
        means = table[f"mean_{key}"]
        low, high = np.fmin.reduce(scores[was_run]), np.fmax.reduce(scores[was_run])
        if key == f"test_{steer_by}":
            high = np.fmin(high, np.fmax.reduce(means[~raced_out]))
        table[f"mean_{key}"] = np.where(raced_out, np.clip(means, low, high), means)


def _rank(table: Table, folds: Sequence[Fold], names: list[str] | None, raced_out: Mask) -> None:
    """Set the rank columns. Complete candidates come first, then pruned and failed ones.

    That order holds whatever ``error_score`` is. A fold on which no candidate has a score does not
    count towards the ranks.
    """
    for name in names or ["score"]:
        means = table[f"mean_test_{name}"]
        scores = np.reshape([pick(f["test_scores"], name) for f in folds], (len(means), -1))
        failed, live = np.equal(scores, np.array(None)), ~np.isnan(scores.astype(float)).all(axis=0)
        if live.any() and not live.all():
            columns = [table[f"split{index}_test_{name}"] for index in np.flatnonzero(live)]
            means, failed = np.mean(columns, axis=0), failed[:, live]
        worst_first = [np.isnan(means), failed.all(axis=1), failed.any(axis=1), raced_out]
        tier = np.select(worst_first, [4, 3, 2, 1])
        order = dense_ranks(np.column_stack([tier, np.where(tier == 4, 0, -means)]))
        table[f"rank_test_{name}"] = rankdata(order, method="min").astype(np.int32)


def _leave_out(table: Table, folds: Sequence[Fold], names: list[str] | None, was_run: Mask) -> None:
    """Set the scores of skipped folds to NaN, and leave those folds out of the time columns."""
    for index, column in enumerate(was_run.T):
        for key in (f"split{index}_{s}_{n}" for s in ("test", "train") for n in names or ["score"]):
            if key in table:
                table[key] = np.where(column, table[key], np.nan)
    for time in ("fit_time", "score_time"):
        seconds = np.reshape([float(fold[time]) for fold in folds], was_run.shape)
        table[f"mean_{time}"] = seconds.mean(axis=1, where=was_run)
        table[f"std_{time}"] = seconds.std(axis=1, where=was_run)
