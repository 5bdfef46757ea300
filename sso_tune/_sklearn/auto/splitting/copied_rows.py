"""Find rows that are copies of each other, such as oversampling makes.

If a row is in the training set and its copy in the test set, the score rewards a model for
memorising rows. Rows that are equal by chance are separate observations, and new data will contain
such rows too, so they are not treated as copies.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing  # This is public, despite the underscore.

from sso_tune._types import Indices

_MOST_COLUMNS, _ROWS_TO_CHOOSE_THEM = 32, 50
# Equal rows count as copies if chance would explain no more than this share of them.
_CHANCE = 0.002
# Copies are ignored if they make up less than this share of the rows, or are fewer than this
# number. So few copies do no harm, and they may be due to chance after all.
_LEAST_SHARE, _FEWEST_COPIES = 0.01, 10
# Of the rows that seem to be copies, at least this share must have the same target as their copies.
_AGREEMENT = 0.9


def copy_codes(X: Any, y: Any, n_rows: int) -> Indices | None:
    """Number the rows from 0, giving a row and its copies the same number.

    Return ``None`` if there are too few copies to matter, or if the data is not a table.
    """
    try:
        columns = list(_most_varied_columns(X, n_rows))
        targets = [] if y is None else list(_most_varied_columns(y, n_rows))
    except (TypeError, ValueError, IndexError):
        return None
    if (sets := _sets_of_equal_rows(columns, n_rows)) is None:
        return None
    sizes = np.bincount(sets)[sets]
    # Estimate how many rows would equal each row if the columns were independent. A value that most
    # rows share is left out of the estimate, because the zeros of one-hot columns are far from
    # independent.
    by_chance = np.full(n_rows, float(n_rows))
    for codes in map(_codes, [*columns, *targets]):
        shares = np.bincount(codes)[codes] / n_rows
        by_chance *= np.where(shares > 0.5, 1, shares)
    is_unlikely = (sizes > 1) & (by_chance < _CHANCE * sizes)
    with_targets = sets
    for target in targets:
        with_targets = _split_further(with_targets, _codes(target))
    is_copy = is_unlikely & (np.bincount(with_targets)[with_targets] == sizes)
    if is_copy.sum() < max(_LEAST_SHARE * n_rows, _FEWEST_COPIES, _AGREEMENT * is_unlikely.sum()):
        return None
    return _codes(np.where(is_copy, sets, n_rows + np.arange(n_rows)))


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
