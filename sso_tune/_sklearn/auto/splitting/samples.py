"""The rows that a plan stands for."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.splitting.given_splits import GivenSplits
from sso_tune._sklearn.auto.splitting.splits import Rows, RowStructure, Split, folds, holdout
from sso_tune._types import Indices

FEWER_ROWS = 3  # times fewer, in the fit that shows what rows are worth
_FEWEST_TEST_ROWS = 500
_SPLITS, _FINAL = range(2)  # the streams of random numbers


class Sample(NamedTuple):
    """The rows of one fit."""

    train: Indices
    test: Indices
    blocks: Sequence[Indices] = ()  # parts of the test rows, whose scores show the noise
    split: int = 0  # the number of its split, counting those that are left out


class Sampler:
    """Draws splits and samples from a seed alone, so that they are the same in every process."""

    def __init__(self, structure: RowStructure, given: GivenSplits, seed: int) -> None:
        self.structure, self._given, self._seed = structure, given, seed
        self._splits: dict[bool, list[Split]] = {}  # by whether they are our own folds
        self._of_stages: dict[Plan, list[Sample]] = {}

    @property
    def chooses_the_splits(self) -> bool:
        return self._given is None

    @functools.cached_property
    def all_rows(self) -> Rows:
        """The rows of the final model."""
        rows = np.arange(len(self.structure.classes))
        return Rows(rows, self.structure, np.random.default_rng([self._seed, _FINAL]))

    def splits(self, plan: Plan) -> dict[int, Split]:
        """Return the splits that a plan uses, by their numbers."""
        if plan.has_own_folds not in self._splits:
            self._splits[plan.has_own_folds] = self._draw(plan.has_own_folds)
        numbered = enumerate(self._splits[plan.has_own_folds])
        return {number: split for number, split in numbered if number not in plan.dead_splits}

    def most_rows(self, plan: Plan) -> int:
        """Return the most rows that any split of a plan can train on."""
        return max(len(split.train) for split in self.splits(plan).values())

    def samples(self, plan: Plan) -> list[Sample]:
        """Return the rows of each fit that a trial has under a plan."""
        if plan.purpose == "probe":
            largest = max(self.splits(plan).values(), key=lambda split: len(split.train))
            train = largest.train.sample(plan.n_rows)
            return [Sample(train, largest.test.sample(len(train) // 2))]
        if plan.purpose == "fewer rows":
            first = self.samples(plan.but(purpose="stage"))[0]
            train = self.splits(plan)[first.split].train.sample(len(first.train) // FEWER_ROWS)
            return [Sample(train, first.test)]
        if plan not in self._of_stages:
            self._of_stages[plan] = [_sample(*pair, plan) for pair in self.splits(plan).items()]
        return self._of_stages[plan]

    def _draw(self, has_own_folds: bool) -> list[Split]:
        structure, given = self.structure, self._given
        rng = np.random.default_rng([self._seed, _SPLITS])
        if isinstance(given, int):
            return folds(structure, rng, given)
        if given is not None:
            return [Split(train, test, structure, rng) for train, test in given]
        return folds(structure, rng) if has_own_folds else [holdout(structure, rng)]


def _sample(number: int, split: Split, plan: Plan) -> Sample:
    n_test = max(plan.n_rows // 2, _FEWEST_TEST_ROWS) if plan.is_on_a_sample else len(split.test)
    test = split.test.sample(n_test)
    return Sample(split.train.sample(plan.n_rows), test, split.in_blocks(test), number)
