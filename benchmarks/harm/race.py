"""Synthetic folds that could mislead a race.

The budget of a run is the fits of 25 complete candidates.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from sso_tune import Float, SSOSearchCV

BUDGET, N_SEEDS = 25, 100


class Family(NamedTuple):
    # This function returns a point's loss on each fold.
    losses: Callable[[np.ndarray], np.ndarray]
    n_folds: int


class Point(BaseEstimator):
    def __init__(self, a: float = 0, b: float = 0, c: float = 0) -> None:
        self.a, self.b, self.c = a, b, c

    def fit(self, X: np.ndarray, y: None = None) -> Point:
        return self


def bowl(x: np.ndarray) -> float:
    return float([1, 0.5, 0.2] @ (x - [0.3, 0.75, 0.2]) ** 2)


def luck(x: np.ndarray, n_folds: int) -> np.random.Generator:
    """Return a generator seeded by the settings, so that they always get the same noise."""
    return np.random.default_rng([n_folds, *np.frombuffer(x.tobytes(), np.uint32)])


def sorted_classes(n_folds: int) -> Family:
    """A setting trades one class against the other, and each fold has only one of them."""
    side = np.where(np.arange(n_folds) < n_folds / 2, 1, -1)
    return Family(lambda x: bowl(x) + 0.5 * (side - side.mean()) * (x[0] - 0.3), n_folds)


def many_ties(x: np.ndarray) -> np.ndarray:
    return luck(x, 5).binomial(30, 0.03 + 0.5 * bowl(x), 5) / 30


def one_fold_decides(x: np.ndarray) -> np.ndarray:
    return np.array([0.02, 0.02, 0.02, 1, 0.02]) * bowl(x) + 0.003 * luck(x, 5).normal(size=5)


def drifting(x: np.ndarray) -> np.ndarray:
    """As in a time series, the best settings move from fold to fold."""
    return np.array([bowl(x - shift) for shift in np.linspace(-0.2, 0.2, 6)]) - 0.0317


def outliers(x: np.ndarray) -> np.ndarray:
    return bowl(x) + 0.01 * np.abs(luck(x, 8).standard_t(2, 8))


def unlike_scales(x: np.ndarray) -> np.ndarray:
    """The folds' errors differ a hundredfold, as can happen when each fold is one group."""
    return np.array([0.05, 0.2, 5, 0.1, 1]) * (bowl(x) + 0.01 * (1 + luck(x, 5).random(5)))


def bold_settings_vary(x: np.ndarray) -> np.ndarray:
    """The best settings have the widest scatter, which cancels over the folds."""
    scatter = luck(x, 10).normal(size=10)
    return bowl(x) + 0.05 * x[1] ** 2 * (scatter - scatter.mean())


def one_unlike_group(x: np.ndarray) -> np.ndarray:
    """One of five sites wants other settings than the rest."""
    return np.array([bowl(x), bowl(x), bowl(x), bowl(x[::-1]), bowl(x)])


def bounded_scores(x: np.ndarray) -> np.ndarray:
    """The easy folds are perfect for most settings."""
    return np.maximum(bowl(x) + np.array([-0.1, 0.05, -0.05, 0.02]), 0)


def mostly_noise(x: np.ndarray) -> np.ndarray:
    return 0.2 * bowl(x) + 0.02 * luck(x, 3).normal(size=3)


def seasons(x: np.ndarray) -> np.ndarray:
    """Each month favours one side of two settings."""
    phases = np.arange(12) * np.pi / 6
    return bowl(x) + 0.2 * (np.sin(phases) * x[1] + np.cos(phases) * x[2])


TUNED_ON = {
    "sorted classes, 30 folds": sorted_classes(30),
    "sorted classes, 4 folds": sorted_classes(4),
    "small folds that often tie": Family(many_ties, 5),
    "one fold decides": Family(one_fold_decides, 5),
    "the optimum drifts over the folds": Family(drifting, 6),
    "folds on unlike scales": Family(unlike_scales, 5),
}
# No rule of the library was changed to suit these families.
UNSEEN = {
    "a fold is now and then an outlier": Family(outliers, 8),
    "the best settings vary most": Family(bold_settings_vary, 10),
    "one group is unlike the others": Family(one_unlike_group, 5),
    "easy folds are often perfect": Family(bounded_scores, 4),
    "three noisy folds": Family(mostly_noise, 3),
    "seasons favour different settings": Family(seasons, 12),
}


def run(family: Family, is_on: bool, seed: int) -> float:
    """Return the mean loss over all folds of the candidate that the search picks.

    The search has no limit on fits, so the scorer ends it with a KeyboardInterrupt.
    """
    n_fits = itertools.count()

    def score(model: Point, X: np.ndarray) -> float:
        if next(n_fits) == BUDGET * family.n_folds:
            raise KeyboardInterrupt
        return -family.losses(np.array([model.a, model.b, model.c]))[X[0, 0]]

    space, rows = dict.fromkeys("abc", Float(0, 1)), np.arange(family.n_folds)[:, None]
    options = {"n_iter": 10_000, "cv": family.n_folds, "refit": False, "random_state": seed}
    search = SSOSearchCV(Point(), space, race=is_on, scoring=score, **options)
    with contextlib.suppress(KeyboardInterrupt):
        search.fit(rows)
    return -search.best_score_
