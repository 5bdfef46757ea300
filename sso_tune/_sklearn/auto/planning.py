"""Choose the splits and the samples that the time allows."""

from collections.abc import Sequence

import numpy as np

from sso_tune._sklearn.auto.splitting.splits import N_FOLDS, RowStructure, Split, folds
from sso_tune._sklearn.auto.training.pace import Pace

FITS_FOR_FOLDS = 60  # with time for fewer, a holdout lets more candidates be tried
ROWS_FOR_A_HOLDOUT, FITS_FOR_SMALL_FOLDS = 3000, 25  # on fewer rows, a holdout is mostly noise
ROWS_TO_TEST = 3000  # small data is split again and again, until it has given about this many
MOST_REPEATS = 3
FOR_ONE_STAGE, FOR_THE_FIRST, FOR_THE_LAST = 7, 10, 5  # candidates
FIRST_SHARE = 0.4  # of the time, for the first of two stages
LEAST_GROWTH = 2  # in rows, for a second stage to be worth having
_RACED_SHARE = 0.3  # of the folds after its first, a candidate runs about this share
_FEWEST_ROWS = 200  # for a sample to say anything about the whole


def plan_splits(
    structure: RowStructure, holdout: Split, n_fits: float, rng: np.random.Generator
) -> list[Split]:
    """Folds if there is time for ``n_fits`` on most of the rows, or else the holdout."""
    n_rows = len(structure.classes)
    needed = FITS_FOR_FOLDS if n_rows > ROWS_FOR_A_HOLDOUT else FITS_FOR_SMALL_FOLDS
    if n_fits < needed and n_rows > _FEWEST_ROWS * N_FOLDS / 2:
        return [holdout]
    repeats = min(np.ceil(ROWS_TO_TEST / n_rows), n_fits // (2 * FITS_FOR_FOLDS))
    return [
        split
        for _ in range(int(np.clip(repeats, 1, MOST_REPEATS)))
        for split in folds(structure, rng)
    ]


def fits_for_each(n_splits: int) -> float:
    """How many fits a raced candidate takes on average."""
    return 1 + _RACED_SHARE * (n_splits - 1)


def rows_for(pace: Pace, splits: Sequence[Split], seconds: float, n_candidates: int) -> int:
    """The most training rows on which so many candidates take these seconds."""
    most = max(len(split.train) for split in splits)
    rows = pace.rows_within(seconds / n_candidates / fits_for_each(len(splits)), most)
    return most if rows > 0.8 * most else min(max(rows, _FEWEST_ROWS), most)


def first_stage(
    pace: Pace, splits: Sequence[Split], seconds: float, may_grow: bool = True
) -> tuple[int, bool]:
    """The rows of the first stage, and whether a larger one should follow."""
    most = max(len(split.train) for split in splits)
    if rows_for(pace, splits, seconds, FOR_ONE_STAGE) == most:
        return most, False
    if not may_grow:
        return rows_for(pace, splits, seconds, FOR_THE_FIRST + FOR_THE_LAST), False
    first = rows_for(pace, splits, FIRST_SHARE * seconds, FOR_THE_FIRST)
    last = rows_for(pace, splits, (1 - FIRST_SHARE) * seconds, FOR_THE_LAST)
    return (first, True) if last >= LEAST_GROWTH * first else (last, False)
