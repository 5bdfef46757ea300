"""Cross-validated searches in which the true gap to the first trial is known."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.datasets import make_classification
from sklearn.model_selection import RepeatedStratifiedKFold, StratifiedShuffleSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, ExtraTreeClassifier

from benchmarks.claims.problems import FIRST_SET_ASIDE
from sso_tune import Float, Int, SSOSearchCV

# Each case of simulated folds has this true gap, in standard errors.
TRUE_GAPS = {"simulated, no gap": 0, "simulated, 3 errors": 3, "simulated, 6 errors": 6}
CASES = ("random labels", *TRUE_GAPS, "real labels, poor start")
TREE = {"max_depth": Int(1, 16), "min_samples_leaf": Int(1, 40), "max_features": Float(0.1, 1)}
KERNEL = {"C": Float(1e-2, 1e3, log=True), "gamma": Float(1e-3, 10, log=True)}
# Only the seeds that are set aside draw the last two models.
MODELS = [
    (DecisionTreeClassifier(random_state=0), TREE),
    (SVC(), KERNEL),
    (ExtraTreeClassifier(), TREE),
    (KNeighborsClassifier(), {"n_neighbors": Int(1, 40), "weights": ["uniform", "distance"]}),
]


class SimulatedFolds(BaseEstimator):
    """Scores ``gap`` more where ``x`` exceeds 0.7, with standard normal noise on each fold."""

    def __init__(self, x: float = 0.0, y: float = 0.0, gap: float = 0.0, seed: int = 0) -> None:
        self.x, self.y, self.gap, self.seed = x, y, gap, seed

    def fit(self, X: np.ndarray, y: Any = None) -> SimulatedFolds:
        return self

    def score(self, X: np.ndarray, y: Any = None) -> float:
        rng = np.random.default_rng([self.seed, X[0, 0], int(self.x * 1e15), int(self.y * 1e15)])
        return self.gap * (self.x > 0.7) + rng.normal()


def fitted(case: str, seed: int) -> SSOSearchCV:
    """Run a search of 15, 30 or 60 candidates, on 3, 5 or 10 folds."""
    rng = np.random.default_rng(seed)
    n_iter, n_folds = int(rng.choice([15, 30, 60])), int(rng.choice([3, 5, 5, 10]))
    options: dict[str, Any] = {"n_iter": n_iter, "cv": n_folds, "random_state": seed}
    if case in TRUE_GAPS:
        model = SimulatedFolds(gap=TRUE_GAPS[case] * math.sqrt(2 / n_folds), seed=seed)
        space, start = {"x": Float(0, 1), "y": Float(0, 1)}, {"x": 0.3, "y": 0.5}
        search = SSOSearchCV(model, space, initial_params=start, **options)
        return search.fit(np.arange(30)[:, None])
    if case == "real labels, poor start":
        # So narrow a kernel only memorises the training rows.
        search = SSOSearchCV(SVC(), KERNEL, initial_params={"C": 1, "gamma": 10}, **options)
        return search.fit(*make_classification(200, 8, random_state=seed))

    model, space = MODELS[rng.integers(len(MODELS) if seed >= FIRST_SET_ASIDE else 2)]
    if n_folds == 10:
        # These splitters test each row more than once, so their folds are far from independent.
        options["cv"] = [
            RepeatedStratifiedKFold(n_splits=3, n_repeats=3, random_state=seed),
            StratifiedShuffleSplit(10, test_size=0.3, random_state=seed),
        ][seed % 2]
    # An unseeded model draws from NumPy's global generator.
    np.random.seed(seed)  # noqa: NPY002
    X, y = rng.normal(size=(200, 6)), rng.integers(2, size=200)
    # The search chooses all the values of this baseline, at random.
    return SSOSearchCV(model, space, initial_params={}, **options).fit(X, y)
