"""Find rows that are copies of each other, such as oversampling makes.

If a row is in the training set and its copy in the test set, the score rewards a model for
memorising rows. Rows that are equal by chance are separate observations, and new data will contain
such rows too, so they are not treated as copies.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing  # This is public, despite the underscore.

from sso_tune._types import Array, Indices, Mask

_MOST_COLUMNS, _ROWS_TO_CHOOSE_THEM = 32, 50
# Equal rows count as copies if chance would explain no more than this share of them.
_CHANCE = 0.002
# Copies are ignored if they make up less than this share of the rows, or are fewer than this
# number. So few copies do no harm, and they may be due to chance after all.
_LEAST_SHARE, _FEWEST_COPIES = 0.01, 10
# Of the rows that seem to be copies, at least this share must have the same target as their copies.
_AGREEMENT = 0.9
# Two people seldom write the same text of this many characters.
_LONG_TEXT = 25
# If a smaller share of the rows is distinct, texts and sparse rows are taken to be categories.
_LEAST_DISTINCT = 0.1


class Copies(NamedTuple):
    # This numbers the rows from 0, and gives a row and its copies the same number.
    codes: Indices | None = None
    # This is true if the copies were found by their long texts or their whole sparse rows.
    are_long: bool = False


def find_copies(X: Any, y: Any, n_rows: int) -> Copies:
    """Find the copied rows. There are no codes if too few are copies, or the data is no table."""
    try:
        columns = list(_most_varied_columns(X, n_rows))
        targets = [] if y is None else list(map(_codes, _most_varied_columns(y, n_rows)))
    except (TypeError, ValueError, IndexError):
        return Copies()
    if (sets := _sets_of_equal_rows(columns, n_rows)) is None:
        return Copies()
    by_chance = _equal_by_chance([*map(_codes, columns), *targets], n_rows)
    codes = _copies_among(sets, by_chance, targets)
    # A few columns say little about a sparse row, and one cell of text says more than a number.
    if sparse.issparse(X):
        sets, chance = _whole_sparse_rows(X)
        by_chance = chance * _equal_by_chance(targets, n_rows)
    if sets.max() + 1 < _LEAST_DISTINCT * n_rows:
        return Copies(codes)
    if not sparse.issparse(X):
        by_chance = np.where(_has_long_text(columns, n_rows), 0, by_chance)
    long = _copies_among(sets, by_chance, targets)
    # Other codes would give other folds than a stored study has, so they must be worth it.
    if long is not None and _share_parted(long, codes) >= _LEAST_SHARE:
        return Copies(long, are_long=True)
    return Copies(codes)


def _equal_by_chance(columns: list[Indices], n_rows: int) -> Array:
    """Estimate how many rows would equal each row if the columns were independent.

    A value that most rows share is left out, because the zeros of one-hot columns are far from
    independent.
    """
    by_chance = np.full(n_rows, float(n_rows))
    for codes in columns:
        shares = np.bincount(codes)[codes] / n_rows
        by_chance *= np.where(shares > 0.5, 1, shares)
    return by_chance


def _copies_among(sets: Indices, by_chance: Array, targets: list[Indices]) -> Indices | None:
    """Return the codes of the copies, given the ``sets`` of equal rows."""
    n_rows, sizes = len(sets), np.bincount(sets)[sets]
    is_unlikely = (sizes > 1) & (by_chance < _CHANCE * sizes)
    with_targets = functools.reduce(_split_further, targets, sets)
    is_copy = is_unlikely & (np.bincount(with_targets)[with_targets] == sizes)
    if is_copy.sum() < max(_LEAST_SHARE * n_rows, _FEWEST_COPIES, _AGREEMENT * is_unlikely.sum()):
        return None
    return _codes(np.where(is_copy, sets, n_rows + np.arange(n_rows)))


def _share_parted(copies: Indices, codes: Indices | None) -> float:
    """Return the share of the rows that ``codes`` would part from some of their ``copies``."""
    both = np.arange(len(copies)) if codes is None else _split_further(copies, codes)
    return float(np.mean(np.bincount(both)[both] < np.bincount(copies)[copies]))


def _whole_sparse_rows(X: Any) -> tuple[Indices, Array]:
    """Number the distinct rows, and return the chance that a row has each one's filled columns."""
    rows = sparse.csr_matrix(X, dtype=float, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    # Distinct rows practically never have the same randomly weighted sum.
    np.nan_to_num(rows.data, copy=False, nan=np.pi, posinf=np.e, neginf=-np.e)
    sums = rows @ np.random.default_rng(0).uniform(1, 2, rows.shape[1])
    # The sets are numbered by their first rows, since the sums may round differently elsewhere.
    _, firsts, sets = np.unique(sums, return_index=True, return_inverse=True)
    shares = np.bincount(rows.indices)[rows.indices] / len(sums)
    rows.data = np.log(np.where(shares > 0.5, 1, shares))
    return _codes(firsts[sets]), np.exp(np.ravel(rows.sum(axis=1)))


def _has_long_text(columns: list[Any], n_rows: int) -> Mask:
    """Return which rows have a long text, in a column that is too varied to hold categories."""
    found = np.zeros(n_rows, dtype=bool)
    for cells in (np.ravel(np.asarray(column)) for column in columns):
        if cells.dtype.kind in "OUST":
            texts = [cell if isinstance(cell, str | bytes) else "" for cell in cells.tolist()]
            if len(set(texts)) >= _LEAST_DISTINCT * n_rows:
                found |= np.array([len(text) >= _LONG_TEXT for text in texts])
    return found


def _sets_of_equal_rows(columns: list[Any], n_rows: int) -> Indices | None:
    """Give equal rows the same number, or return ``None`` once it is clear that few repeat."""
    sets = np.zeros(n_rows, dtype=int)
    for column in columns:
        sets = _split_further(sets, _codes(column))
        if np.mean(np.bincount(sets)[sets] > 1) < _LEAST_SHARE:
            return None
    return sets


def _split_further(sets: Indices, codes: Indices) -> Indices:
    return _codes(sets * (codes.max() + 1) + codes)


def _codes(column: Any) -> Indices:
    """Number a column's distinct values from 0. All missing values get the same number."""
    # pandas can number the values without sorting them.
    if hasattr(column, "factorize"):
        return column.factorize(use_na_sentinel=False)[0]
    values = np.ravel(column.toarray() if sparse.issparse(column) else np.asarray(column))
    if values.dtype != object:
        return np.unique(values, return_inverse=True)[1]
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(text, len(numbers)) for text in map(str, values)])


def _most_varied_columns(table: Any, n_rows: int) -> Iterator[Any]:
    """Yield the columns that best tell rows apart.

    The number of columns is capped, so that wide data takes no longer than narrow data.
    """
    if not hasattr(table, "shape"):
        table = np.array(table, dtype=object)
    if len(table.shape) == 1:
        yield table
        return
    if len(table.shape) > 2:
        table = np.reshape(table, (n_rows, -1))
    chosen = np.arange(table.shape[1])
    if len(chosen) > _MOST_COLUMNS:
        sample = _safe_indexing(table, np.linspace(0, n_rows - 1, _ROWS_TO_CHOOSE_THEM, dtype=int))
        sample = sample if sparse.issparse(sample) else _comparable(np.asarray(sample))
        n_changes = np.ravel((sample[1:] != sample[:-1]).sum(axis=0))
        chosen = np.argsort(-n_changes, kind="stable")[:_MOST_COLUMNS]
    if sparse.issparse(table):
        table = sparse.csc_matrix(table[:, chosen])
        yield from (table[:, index] for index in range(len(chosen)))
    else:
        yield from (_safe_indexing(table, int(index), axis=1) for index in chosen)


def _comparable(cells: np.ndarray) -> Any:
    """Return the cells with missing values replaced, since NaN never equals NaN."""
    return np.frompyfunc(str, 1, 1)(cells) if cells.dtype == object else np.nan_to_num(cells)
