"""Folds and samples that keep every class, and that keep rows together where they must."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from sso_tune._types import Array, Indices, Mask

N_FOLDS = 5
_ROWS_OF_EACH_CLASS = 5  # enough for a model that has folds of its own
_FEWEST_QUERIES = 2
_MOST_ROWS_TO_REPEAT = 100  # in each block; with hundreds of classes, all the rows would be


class RowStructure(NamedTuple):
    """What splits and samples must respect. Each array has a number for each row."""

    classes: Indices
    queries: Indices | None = None  # which no split and no sample may cut
    copies: Indices | None = None  # which our own folds keep on one side

    @property
    def units(self) -> Indices | None:
        """The numbers that rows share if they must be in the same fold."""
        return self.copies if self.queries is None else self.queries


def class_codes(estimator: Any, y: Any, n_rows: int) -> Indices:
    """Number each row's class from 0, in the labels' order. Without classes, all are of one."""
    labels = np.asarray(y if is_classifier(estimator) else None)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        return np.zeros(n_rows, dtype=int)
    if labels.dtype != object:
        return np.unique(labels.ravel(), return_inverse=True)[1]
    cells = labels.ravel().tolist()
    distinct = list(dict.fromkeys(cells))  # sorting a million strings would take seconds
    with contextlib.suppress(TypeError):  # labels without an order are for the model to refuse
        distinct = sorted(distinct)
    codes = {label: code for code, label in enumerate(distinct)}
    return np.array([codes[label] for label in cells])


def _shuffled_ranks(classes: Indices, rng: np.random.Generator) -> Indices:
    """Each row's place in its class, at random."""
    order = rng.permutation(len(classes))
    order = order[np.argsort(classes[order], kind="stable")]
    counts, ranks = np.bincount(classes), np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


class Rows:
    """Gives stratified samples of some rows. Each holds the smaller ones, in the rows' order."""

    def __init__(self, rows: Any, structure: RowStructure, rng: np.random.Generator) -> None:
        rows = np.asarray(rows)
        self.all: Indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        if structure.queries is not None:  # a ranker needs the rows of a query next to each other
            self.all = np.sort(self.all)
        self._structure, self._seed = structure, int(rng.integers(2**63))

    def __len__(self) -> int:
        return len(self.all)

    def sample(self, count: int) -> Indices:
        """Return this many rows, or more if that is too few for the classes or cuts a query."""
        if count >= len(self):
            return self.all
        order, turns, n_essential = self._order
        count = max(count, n_essential)
        if self._structure.queries is not None:
            count = int(np.searchsorted(turns, turns[count - 1], side="right"))
        return self.all[np.sort(order[:count])]

    @functools.cached_property
    def _order(self) -> tuple[Indices, Array, int]:
        """The order in which rows join a sample, their sorted keys, and how many must join."""
        rng, queries = np.random.default_rng(self._seed), self._structure.queries
        if queries is None:
            classes = self._structure.classes[self.all]
            ranks = _shuffled_ranks(classes, rng)
            is_essential = ranks < _ROWS_OF_EACH_CLASS
            turns = np.where(is_essential, 0, ranks / np.bincount(classes)[classes])
        else:
            present, places = np.unique(queries[self.all], return_inverse=True)
            turns = rng.permutation(len(present))[places]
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
        """Deal test rows into like parts, whose scores show the noise of this split's score.

        A class with too few rows for that is in every part, since a metric may need them all.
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


def folds(structure: RowStructure, rng: np.random.Generator, count: int = N_FOLDS) -> list[Split]:
    """Return shuffled, stratified folds, with every class on both sides of each.

    So a class with fewer rows than there are folds has a row tested twice, and a class of one
    row has it on both sides. A query, or a row with its copies, counts as one row.
    """
    return [Split(*sides, structure, rng) for sides in _sides_of_folds(structure, rng, count)]


def holdout(structure: RowStructure, rng: np.random.Generator) -> Split:
    """Return the first of the usual `folds`."""
    return Split(*next(_sides_of_folds(structure, rng, N_FOLDS)), structure, rng)


def _sides_of_folds(
    structure: RowStructure, rng: np.random.Generator, count: int
) -> Iterator[tuple[Mask, Mask]]:
    classes, units = structure.classes, structure.units
    if units is not None:
        classes = classes[np.unique(units, return_index=True)[1]]
    n_folds, counts = max(min(count, len(classes) // 2), 2), np.bincount(classes)
    sizes, cycles = counts[classes], np.minimum(counts, n_folds)[classes]
    turns = (_shuffled_ranks(classes, rng) + (np.cumsum(counts) - counts)[classes]) % cycles
    for fold in range(n_folds):
        test = turns == fold % cycles
        train = ~test | (sizes == 1)
        yield (train, test) if units is None else (train[units], test[units])
