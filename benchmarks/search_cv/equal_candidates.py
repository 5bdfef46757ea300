"""Compare SSOSearchCV with RandomizedSearchCV and OptunaSearchCV in scores and overhead."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution as OneOf
from optuna.distributions import FloatDistribution as Real
from optuna.distributions import IntDistribution as Whole
from optuna_integration import OptunaSearchCV
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA
from sklearn.ensemble import ExtraTreesClassifier, GradientBoostingRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, RandomizedSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, SVR

from benchmarks.shared import cache
from benchmarks.shared.logistic import PENALTY, penalty_range
from benchmarks.shared.model_tasks import load
from benchmarks.shared.report import print_table, win_rate
from sso_tune import SSOSearchCV

SEARCHERS = ("SSOSearchCV", "RandomizedSearchCV", "OptunaSearchCV")
PAIRS: dict[str, tuple[Any, str, str, dict[str, Any]]] = {
    "SVC, digits": (
        SVC(max_iter=2000),
        "digits",
        "accuracy",
        {
            "C": Real(1e-3, 1e3, log=True),
            "gamma": Real(1e-5, 10, log=True),
            "kernel": OneOf(["rbf", "poly", "sigmoid"]),
            "coef0": Real(-1, 3),
        },
    ),
    "SVR, Friedman 1": (
        SVR(max_iter=5000),
        "friedman",
        "r2",
        {
            "C": Real(1e-2, 1e3, log=True),
            "gamma": Real(1e-4, 10, log=True),
            "epsilon": Real(1e-3, 1, log=True),
        },
    ),
    "kernel ridge, diabetes": (
        KernelRidge(),
        "diabetes",
        "r2",
        {
            "alpha": Real(1e-4, 1e2, log=True),
            "gamma": Real(1e-4, 10, log=True),
            "kernel": OneOf(["rbf", "laplacian", "poly"]),
        },
    ),
    "boosting, Friedman 1": (
        GradientBoostingRegressor(n_estimators=20, random_state=0),
        "friedman",
        "r2",
        {
            "learning_rate": Real(1e-2, 1, log=True),
            "max_depth": Whole(1, 8),
            "min_samples_leaf": Whole(1, 40),
            "subsample": Real(0.2, 1),
            "max_features": Real(0.1, 1),
        },
    ),
    "PCA and logistic, breast cancer": (
        make_pipeline(PCA(), LogisticRegression()),
        "breast_cancer",
        "neg_log_loss",
        {
            "pca__n_components": Whole(1, 30),
            "pca__whiten": OneOf([False, True]),
            f"logisticregression__{PENALTY}": Real(*penalty_range(1e-4, 1e4), log=True),
        },
    ),
    "extra trees, digits": (
        ExtraTreesClassifier(n_estimators=8, random_state=0),
        "digits",
        "accuracy",
        {
            "max_depth": Whole(2, 20),
            "min_samples_leaf": Whole(1, 20),
            "max_features": Real(0.02, 1),
            "criterion": OneOf(["gini", "entropy"]),
            "bootstrap": OneOf([False, True]),
        },
    ),
}


def as_scipy(distribution: Any) -> Any:
    if isinstance(distribution, OneOf):
        return list(distribution.choices)
    low, high = distribution.low, distribution.high
    if isinstance(distribution, Whole):
        return stats.randint(low, high + 1)
    return stats.loguniform(low, high) if distribution.log else stats.uniform(low, high - low)


def run_search(searcher: str, pair: str, seed: int) -> list[float]:
    """Return a search's cross-validated score, and its score on a held-out quarter of the rows."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    estimator, dataset, scoring, space = PAIRS[pair]
    X, X_test, y, y_test = train_test_split(*load(dataset), random_state=0)
    shared = {"cv": KFold(3), "scoring": scoring, "random_state": seed}
    with warnings.catch_warnings():
        # Models with bad settings warn that they do not converge.
        warnings.simplefilter("ignore")
        if searcher == "OptunaSearchCV":
            search = OptunaSearchCV(estimator, space, n_trials=50, **shared)
        else:
            kind = SSOSearchCV if searcher == "SSOSearchCV" else RandomizedSearchCV
            search = kind(
                estimator, {k: as_scipy(d) for k, d in space.items()}, n_iter=50, **shared
            )
        search.fit(X, y)
    return [float(search.best_score_), float(search.score(X_test, y_test))]


def scores(searcher: str, seeds: range, n_jobs: int) -> np.ndarray:
    """Return an array of shape (pairs, seeds, 2) with the cross-validated and held-out scores."""
    jobs = [(searcher, pair, seed) for pair in PAIRS for seed in seeds]
    ours = searcher == "SSOSearchCV"
    version = cache.source_digest() if ours else cache.peer_version("optuna")
    version += "-" + cache.peer_version("scikit-learn")
    results = cache.run_cached(run_search, jobs, version=version, label=searcher, n_jobs=n_jobs)
    return np.reshape([results[job] for job in jobs], (len(PAIRS), len(seeds), 2))


class Free(BaseEstimator):
    def __init__(self, a: float = 0, b: float = 1, c: int = 0, d: str = "x", e: float = 0) -> None:
        self.a, self.b, self.c, self.d, self.e = a, b, c, d, e

    def fit(self, X: Any, y: Any) -> Free:
        return self

    def score(self, X: Any, y: Any) -> float:
        return -abs(self.a - 0.3) - abs(np.log(self.b)) - abs(self.c - 7) - (self.d == "x") - self.e


def overhead(n_iter: int, repeats: int) -> list[Any]:
    space = {
        "a": stats.uniform(),
        "b": stats.loguniform(1e-3, 1e2),
        "c": stats.randint(1, 20),
        "d": ["x", "y", "z"],
        "e": stats.uniform(),
    }
    times = np.zeros((repeats, 2))
    for repeat in range(repeats):
        for column, kind in enumerate((SSOSearchCV, RandomizedSearchCV)):
            started = time.perf_counter()
            kind(Free(), space, n_iter=n_iter, random_state=repeat).fit(
                np.zeros((50, 2)), np.zeros(50)
            )
            times[repeat, column] = time.perf_counter() - started
    ours, theirs = np.median(times, axis=0).tolist()
    return [n_iter, ours, theirs, ours / theirs]


def main() -> None:
    options = cache.parser(__doc__).parse_args()
    seeds = range(2000, 2002 if options.quick else 2012)
    ours, *peers = results = [scores(searcher, seeds, options.jobs) for searcher in SEARCHERS]
    for side, title in enumerate(("Cross-validated score", "Held-out score")):
        rates = np.array(
            [
                [win_rate(-ours[i, :, side], -p[i, :, side]) for p in peers]
                for i in range(len(PAIRS))
            ]
        )
        rows = [
            [pair, *(f"{r[i, :, side].mean():.4f}" for r in results), *rates[i]]
            for i, pair in enumerate(PAIRS)
        ]
        header = ["pair", *SEARCHERS, "wins: Randomized", "wins: Optuna"]
        print_table(title, header, [*rows, ["mean", "", "", "", *rates.mean(axis=0)]])
    print_table(
        "Wall time with a free estimator, five folds",
        ["candidates", "SSOSearchCV (s)", "RandomizedSearchCV (s)", "ratio"],
        [overhead(n_iter, repeats=1 if options.quick else 2500 // n_iter) for n_iter in (50, 500)],
    )


if __name__ == "__main__":
    main()
