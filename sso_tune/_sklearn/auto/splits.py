"""Folds and samples that keep every class."""

import functools
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from sso_tune._types import Indices

N_FOLDS = 5
_ROWS_OF_EACH_CLASS = 5  # enough for a model that has folds of its own


def class_codes(estimator: Any, y: Any, n_rows: int) -> Indices:
    """Number each row's class from 0. Without classes, all the rows are of one."""
    labels = np.asarray(y if is_classifier(estimator) else None)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        return np.zeros(n_rows, dtype=int)
    if labels.dtype != object:
        return np.unique(labels.ravel(), return_inverse=True)[1]
    codes: dict[Any, int] = {}  # sorting a million strings takes seconds
    return np.array([codes.setdefault(label, len(codes)) for label in labels.ravel().tolist()])


def _shuffled_ranks(classes: Indices, rng: np.random.Generator) -> Indices:
    """Each row's place in its class, at random."""
    order = rng.permutation(len(classes))
    order = order[np.argsort(classes[order], kind="stable")]
    counts, ranks = np.bincount(classes), np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


class Rows:
    """Gives stratified samples of some rows. Each holds the smaller ones, in the rows' order."""

    def __init__(self, rows: Any, classes: Indices, rng: np.random.Generator) -> None:
        rows = np.asarray(rows)
        self.all: Indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        self._classes, self._seed = classes, int(rng.integers(2**63))

    def __len__(self) -> int:
        return len(self.all)

    def sample(self, count: int) -> Indices:
        """This many rows, or more if that is too few for the classes."""
        if count >= len(self):
            return self.all
        order, n_essential = self._order
        return self.all[np.sort(order[: max(count, n_essential)])]

    @functools.cached_property
    def _order(self) -> tuple[Indices, int]:
        classes = self._classes[self.all]
        ranks = _shuffled_ranks(classes, np.random.default_rng(self._seed))
        is_essential = ranks < _ROWS_OF_EACH_CLASS
        turns = np.where(is_essential, 0, ranks / np.bincount(classes)[classes])
        return np.argsort(turns), int(is_essential.sum())


class Split:
    def __init__(self, train: Any, test: Any, classes: Indices, rng: np.random.Generator) -> None:
        self.train, self.test = Rows(train, classes, rng), Rows(test, classes, rng)
        self._classes = classes

    def in_blocks(self, test: Indices) -> list[Indices]:
        """Deal test rows into like parts, whose scores show the noise of a lone split.

        A class with too few rows for that is in every part, since a metric may need them all.
        """
        classes, count = self._classes[test], min(2 * N_FOLDS, len(test) // 2)
        blocks = np.argsort(np.argsort(classes, kind="stable")) % max(count, 1)
        is_rare = np.bincount(classes)[classes] < count
        return [test[is_rare | (blocks == block)] for block in range(count)]


def folds(classes: Indices, rng: np.random.Generator, count: int = N_FOLDS) -> list[Split]:
    """The first ``count`` shuffled, stratified folds, with every class on both sides of each.

    So a class with fewer rows than there are folds has a row tested twice, and a class of one
    row has it on both sides.
    """
    n_folds, counts = min(N_FOLDS, len(classes) // 2), np.bincount(classes)
    sizes, cycles = counts[classes], np.minimum(counts, n_folds)[classes]
    turns = (_shuffled_ranks(classes, rng) + (np.cumsum(counts) - counts)[classes]) % cycles
    tests = (turns == fold % cycles for fold in range(min(count, n_folds)))
    return [Split(~test | (sizes == 1), test, classes, rng) for test in tests]
