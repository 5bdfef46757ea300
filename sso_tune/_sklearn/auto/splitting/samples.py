"""Turn a `Plan` into the training and test rows of each fit."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.splitting.given_splits import GivenSplits
from sso_tune._sklearn.auto.splitting.splits import N_FOLDS, Rows, RowStructure, Split, folds
from sso_tune._types import Indices

# To measure the gain in score per row, one fit trains on its stage's number of rows divided by
# this.
FEWER_ROWS = 3
_FEWEST_TEST_ROWS = 500
# The splits and the samples for the final model use separate streams of random numbers.
_SPLITS, _FINAL = range(2)


class Sample(NamedTuple):
    """The rows of one fit."""

    train: Indices
    test: Indices
    # The blocks are parts of the test rows. The spread of their scores shows the score's noise.
    blocks: Sequence[Indices] = ()
    # This is the index of the sample's split among all the splits, including dropped ones.
    split: int = 0


class Sampler:
    """Draws splits and samples from a seed alone, so that every process gets the same rows."""

    def __init__(self, structure: RowStructure, given: GivenSplits, seed: int) -> None:
        self._structure, self._given, self._seed = structure, given, seed
        # The key is a plan's ``has_own_folds``.
        self._splits: dict[bool, list[Split]] = {}
        self._of_stages: dict[Plan, list[Sample]] = {}

    @property
    def chooses_the_splits(self) -> bool:
        return self._given is None

    @functools.cached_property
    def all_rows(self) -> Rows:
        """All the rows of the data, from which a sample for the final model can be drawn."""
        rows = np.arange(len(self._structure.classes))
        return Rows(rows, self._structure, np.random.default_rng([self._seed, _FINAL]))

    def splits(self, plan: Plan) -> dict[int, Split]:
        """Return the splits that a plan uses, keyed by their index among all the splits."""
        if plan.has_own_folds not in self._splits:
            self._splits[plan.has_own_folds] = self._draw(plan.has_own_folds)
        numbered = enumerate(self._splits[plan.has_own_folds])
        return {number: split for number, split in numbered if number not in plan.dead_splits}

    def most_rows(self, plan: Plan) -> int:
        """Return the most rows that any split of a plan can train on."""
        return max(len(split.train) for split in self.splits(plan).values())

    def samples(self, plan: Plan) -> list[Sample]:
        """Return the training and test rows for each fit of a trial that uses ``plan``."""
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
        structure, given = self._structure, self._given
        rng = np.random.default_rng([self._seed, _SPLITS])
        if isinstance(given, list):
            return [Split(train, test, structure, rng) for train, test in given]
        drawn = folds(structure, rng, given or N_FOLDS)
        # A holdout is the first of the default folds.
        return list(drawn) if given or has_own_folds else [next(drawn)]


def _sample(number: int, split: Split, plan: Plan) -> Sample:
    n_test = max(plan.n_rows // 2, _FEWEST_TEST_ROWS) if plan.is_on_a_sample else len(split.test)
    test = split.test.sample(n_test)
    return Sample(split.train.sample(plan.n_rows), test, split.in_blocks(test), number)
