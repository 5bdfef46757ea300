"""Choose the splits and the samples that the time allows."""

import math
from typing import NamedTuple

from sso_tune._sklearn.auto.splitting.splits import N_FOLDS
from sso_tune._sklearn.auto.training.pace import Pace

# Folds are used only if there is time for this many fits. With less time, a holdout lets more
# candidates be tried.
FITS_FOR_FOLDS = 60
# On data with no more rows than the first number, a holdout's score is mostly noise. Folds are then
# used as soon as there is time for the second number of fits.
ROWS_FOR_A_HOLDOUT, FITS_FOR_SMALL_FOLDS = 3000, 25
# These are the numbers of candidates to allow time for: in a single stage on all the rows, in the
# first of two stages, and in the last of two.
FOR_ONE_STAGE, FOR_THE_FIRST, FOR_THE_LAST = 7, 10, 5
FOR_TWO_STAGES = FOR_THE_FIRST + FOR_THE_LAST
# The first of two stages gets this share of the time.
FIRST_SHARE = 0.4
# A second stage is worthwhile only if it has this many times the rows of the first.
LEAST_GROWTH = 2
# In a race, the average candidate runs its first fold and about this share of the other folds.
_RACED_SHARE = 0.3
# A sample needs this many rows to say anything about the full data.
_FEWEST_ROWS = 200
# Folds are chosen only if preprocessing them takes no more than the first share of the time. A
# sample is kept small enough for its preprocessing to take no more than the second.
_PREPROCESSING_FOR_FOLDS, _PREPROCESSING_FOR_ROWS = 0.15, 0.5


class Costs(NamedTuple):
    """The fit times, rows, splits and workers that decide how long a candidate takes to score."""

    # This predicts the time of one fit.
    pace: Pace
    # This predicts the preprocessing that each split needs once. It is empty if there is none.
    preprocessing: Pace
    # This is the most rows that any split can train on.
    most_rows: int
    n_splits: int = 1
    n_workers: int = 1


def should_use_folds(n_rows: int, costs: Costs, seconds: float) -> bool:
    """Return whether there is time to score candidates on folds instead of a single holdout.

    ``costs`` must describe the holdout.
    """
    if n_rows <= _FEWEST_ROWS * N_FOLDS / 2:
        return True
    n_fits = seconds * costs.n_workers / costs.pace.seconds(costs.most_rows)
    needed = FITS_FOR_FOLDS if n_rows > ROWS_FOR_A_HOLDOUT else FITS_FOR_SMALL_FOLDS
    preprocessing = N_FOLDS * costs.preprocessing.seconds(n_rows) if costs.preprocessing else 0
    return n_fits >= needed and preprocessing <= _PREPROCESSING_FOR_FOLDS * seconds


def rows_for(costs: Costs, seconds: float, n_candidates: float) -> int:
    """Return the most training rows on which ``n_candidates`` can be raced in ``seconds``."""
    most, fits_for_each = costs.most_rows, 1 + _RACED_SHARE * (costs.n_splits - 1)
    rows = costs.pace.rows_within(seconds * costs.n_workers / n_candidates / fits_for_each, most)
    if costs.preprocessing:
        for_each_split = _PREPROCESSING_FOR_ROWS * seconds / costs.n_splits
        rows = min(rows, costs.preprocessing.rows_within(for_each_split, most))
    return most if rows > 0.8 * most else min(max(rows, _FEWEST_ROWS), most)


def first_stage(
    costs: Costs, seconds: float, most_settings: float = math.inf, *, may_grow: bool = True
) -> tuple[int, bool]:
    """Return the first stage's number of rows, and whether a stage on more rows should follow."""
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
