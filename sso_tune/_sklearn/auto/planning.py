"""Choose the splits and the samples that the time allows."""

import math
from typing import NamedTuple

from sso_tune._sklearn.auto.splitting.splits import N_FOLDS
from sso_tune._sklearn.auto.training.pace import Pace

FITS_FOR_FOLDS = 60  # with time for fewer, a holdout lets more candidates be tried
ROWS_FOR_A_HOLDOUT, FITS_FOR_SMALL_FOLDS = 3000, 25  # on fewer rows, a holdout is mostly noise
FOR_ONE_STAGE, FOR_THE_FIRST, FOR_THE_LAST = 7, 10, 5  # candidates
FOR_TWO_STAGES = FOR_THE_FIRST + FOR_THE_LAST
FIRST_SHARE = 0.4  # of the time, for the first of two stages
LEAST_GROWTH = 2  # in rows, for a second stage to be worth having
_RACED_SHARE = 0.3  # of the folds after its first, a candidate runs about this share
_FEWEST_ROWS = 200  # for a sample to say anything about the whole
# Shares of the time that preprocessing may take: to have folds, and to have more rows.
_PREPROCESSING_FOR_FOLDS, _PREPROCESSING_FOR_ROWS = 0.15, 0.5


class Costs(NamedTuple):
    """What decides how long a stage takes."""

    pace: Pace  # of each fit
    preprocessing: Pace  # which each split needs once; it is empty if there is none
    most_rows: int  # that a split can train on
    n_splits: int = 1
    n_workers: int = 1


def should_use_folds(n_rows: int, costs: Costs, seconds: float) -> bool:
    """Return whether the time allows folds. ``costs`` are those of a holdout."""
    if n_rows <= _FEWEST_ROWS * N_FOLDS / 2:
        return True
    n_fits = seconds * costs.n_workers / costs.pace.seconds(costs.most_rows)
    needed = FITS_FOR_FOLDS if n_rows > ROWS_FOR_A_HOLDOUT else FITS_FOR_SMALL_FOLDS
    preprocessing = N_FOLDS * costs.preprocessing.seconds(n_rows) if costs.preprocessing else 0
    return n_fits >= needed and preprocessing <= _PREPROCESSING_FOR_FOLDS * seconds


def rows_for(costs: Costs, seconds: float, n_candidates: float) -> int:
    """Return the most training rows on which so many candidates take these seconds."""
    most, fits_for_each = costs.most_rows, 1 + _RACED_SHARE * (costs.n_splits - 1)
    rows = costs.pace.rows_within(seconds * costs.n_workers / n_candidates / fits_for_each, most)
    if costs.preprocessing:
        for_each_split = _PREPROCESSING_FOR_ROWS * seconds / costs.n_splits
        rows = min(rows, costs.preprocessing.rows_within(for_each_split, most))
    return most if rows > 0.8 * most else min(max(rows, _FEWEST_ROWS), most)


def first_stage(
    costs: Costs, seconds: float, most_settings: float = math.inf, *, may_grow: bool = True
) -> tuple[int, bool]:
    """Return the rows of the first stage, and whether a larger one should follow."""
    if rows_for(costs, seconds, min(FOR_ONE_STAGE, most_settings)) == costs.most_rows:
        return costs.most_rows, False
    if not may_grow or most_settings < FOR_TWO_STAGES:
        return rows_for(costs, seconds, min(FOR_TWO_STAGES, most_settings)), False
    first = rows_for(costs, FIRST_SHARE * seconds, FOR_THE_FIRST)
    last = rows_for(costs, (1 - FIRST_SHARE) * seconds, FOR_THE_LAST)
    return (first, True) if last >= LEAST_GROWTH * first else (last, False)


def justifies_a_new_stage(costs: Costs, n_rows: int, n_more_rows: int) -> bool:
    """Return whether a resumed search should leave its sample for a larger one."""
    return n_more_rows > n_rows and n_more_rows >= min(LEAST_GROWTH * n_rows, costs.most_rows)
