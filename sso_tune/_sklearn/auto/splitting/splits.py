"""Make folds and samples that contain every class and keep related rows together."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from sso_tune._types import Array, Indices

N_FOLDS = 5
# A sample keeps this many rows of each class, enough for a model that cross-validates internally.
_ROWS_OF_EACH_CLASS = 5
_FEWEST_QUERIES = 2
# Rows of rare classes are repeated in every block only if there are at most this many. Otherwise,
# data with hundreds of classes would have all its rows in every block.
_MOST_ROWS_TO_REPEAT = 100


class RowStructure(NamedTuple):
    """The structure that splits and samples must respect. Each array has one code per row."""

    classes: Indices
    # No split and no sample may cut through a query.
    queries: Indices | None = None
    # The folds that the search draws keep a row and its copies on the same side.
    copies: Indices | None = None
    # This is true if the copies were found by their long texts or their whole sparse rows.
    has_long_copies: bool = False

    @property
    def units(self) -> Indices | None:
        """A code for each row, shared by the rows that must be in the same fold, or ``None``."""
        return self.copies if self.queries is None else self.queries


def class_codes(estimator: Any, y: Any, n_rows: int) -> Indices:
    """Number each row's class from 0, in the sorted order of the labels.

    Every row gets 0 unless the estimator is a classifier with a single target.
    """
    labels = np.asarray(y if is_classifier(estimator) else None)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        return np.zeros(n_rows, dtype=int)
    if labels.dtype != object:
        return np.unique(labels.ravel(), return_inverse=True)[1]
    cells = labels.ravel().tolist()
    # Only the distinct labels are sorted, because sorting a million strings would take seconds.
    distinct = list(dict.fromkeys(cells))
    # If the labels cannot be sorted, it is up to the model to refuse them.
    with contextlib.suppress(TypeError):
        distinct = sorted(distinct)
    codes = {label: code for code, label in enumerate(distinct)}
    return np.array([codes[label] for label in cells])


def _shuffled_ranks(classes: Indices, rng: np.random.Generator) -> Indices:
    """Return each row's position within its class, after shuffling the rows."""
    order = rng.permutation(len(classes))
    order = order[np.argsort(classes[order], kind="stable")]
    counts, ranks = np.bincount(classes), np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


class Rows:
    """A set of rows from which stratified samples can be drawn.

    The samples are nested: a larger sample contains every smaller one. The rows of a sample keep
    their original order.
    """

    def __init__(self, rows: Any, structure: RowStructure, rng: np.random.Generator) -> None:
        rows = np.asarray(rows)
        self.all: Indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        # A ranker needs the rows of a query to be next to each other.
        if structure.queries is not None:
            self.all = np.sort(self.all)
        self._structure, self._seed = structure, int(rng.integers(2**63))

    def __len__(self) -> int:
        return len(self.all)

    def sample(self, count: int) -> Indices:
        """Return a sample of ``count`` rows, or all the rows if there are no more than that.

        The sample is larger than ``count`` where that is needed to keep a few rows of every class
        or, for a ranker, to hold two or more complete queries.
        """
        if count >= len(self):
            return self.all
        order, turns, n_essential = self._order
        count = max(count, n_essential)
        if self._structure.queries is not None:
            count = int(np.searchsorted(turns, turns[count - 1], side="right"))
        return self.all[np.sort(order[:count])]

    @functools.cached_property
    def _order(self) -> tuple[Indices, Array, int]:
        """The order in which rows join a growing sample.

        The tuple also holds the sort keys in that order, and the number of rows that every sample
        must contain.
        """
        rng, queries = np.random.default_rng(self._seed), self._structure.queries
        if queries is None:
            classes = self._structure.classes[self.all]
            ranks = _shuffled_ranks(classes, rng)
            is_essential = ranks < _ROWS_OF_EACH_CLASS
            turns = np.where(is_essential, 0, ranks / np.bincount(classes)[classes])
        else:
            present, places = np.unique(queries[self.all], return_inverse=True)
            turns = rng.permutation(len(present))[places].astype(float)
            is_essential = turns < _FEWEST_QUERIES
        order = np.argsort(turns)
        return order, turns[order], int(is_essential.sum())


class Split:
    def __init__(
        self, train: Any, test: Any, structure: RowStructure, rng: np.random.Generator
    ) -> None:
        self.train, self.test = Rows(train, structure, rng), Rows(test, structure, rng)
        self._structure = structure

    def in_blocks(self, test: Indices) -> list[Indices]:
        """Divide the test rows into similar blocks, whose scores show the noise of the score.

        A class with fewer rows than there are blocks is put into every block, because a metric may
        need every class.
        """
        if self._structure.queries is not None:
            present, places = np.unique(self._structure.queries[test], return_inverse=True)
            count = min(2 * N_FOLDS, len(present))
            return [test[places % count == block] for block in range(count)]
        classes, count = self._structure.classes[test], min(2 * N_FOLDS, len(test) // 2)
        blocks = np.argsort(np.argsort(classes, kind="stable")) % max(count, 1)
        is_rare = np.bincount(classes)[classes] < count
        is_rare &= is_rare.sum() <= _MOST_ROWS_TO_REPEAT
        return [test[is_rare | (blocks == block)] for block in range(count)]


def folds(structure: RowStructure, rng: np.random.Generator, count: int) -> Iterator[Split]:
    """Yield shuffled, stratified folds, with every class on both sides of each fold.

    To achieve that, a class with fewer rows than there are folds has some rows tested more than
    once, and the only row of a class is both trained and tested on. A query counts as one row, and
    so does a row with its copies.
    """
    classes, units = structure.classes, structure.units
    if units is not None:
        classes = classes[np.unique(units, return_index=True)[1]]
    n_folds, counts = max(min(count, len(classes) // 2), 2), np.bincount(classes)
    sizes, cycles = counts[classes], np.minimum(counts, n_folds)[classes]
    turns = (_shuffled_ranks(classes, rng) + (np.cumsum(counts) - counts)[classes]) % cycles
    for fold in range(n_folds):
        test = turns == fold % cycles
        train = ~test | (sizes == 1)
        sides = (train, test) if units is None else (train[units], test[units])
        yield Split(*sides, structure, rng)
