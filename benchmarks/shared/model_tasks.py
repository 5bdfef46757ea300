"""A conditional task, which chooses and tunes one of five scikit-learn regressors."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from optuna import Trial
from sklearn import datasets
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import scale
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import shuffle

from benchmarks.shared.tasks import Task


@functools.cache
def load(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a standardised data set, cut to 600 rows to keep thousands of fits affordable."""
    if name == "friedman":
        X, y = datasets.make_friedman1(400, noise=1.0, random_state=0)
    else:
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    X, y = shuffle(X, y, random_state=0)
    return scale(X[:600]), (scale(y[:600]) if y.dtype.kind == "f" else y[:600])


def _loss(model: Any, dataset: str) -> float:
    return 1 - float(cross_val_score(model, *load(dataset), cv=3, scoring="r2").mean())


def _any_regressor(trial: Trial) -> Any:
    family = trial.suggest_categorical("family", ["svr", "ridge", "knn", "tree", "linear"])
    if family == "svr":
        kernel = trial.suggest_categorical("kernel", ["rbf", "poly"])
        return SVR(
            kernel=kernel,
            C=trial.suggest_float("C", 1e-3, 1e3, log=True),
            gamma=trial.suggest_float("gamma", 1e-4, 10, log=True),
            epsilon=trial.suggest_float("epsilon", 1e-3, 2, log=True),
            coef0=trial.suggest_float("coef0", 0, 3) if kernel == "poly" else 0,
            max_iter=3000,
        )
    if family == "ridge":
        return KernelRidge(
            kernel="laplacian",
            alpha=trial.suggest_float("ridge_alpha", 1e-4, 1e2, log=True),
            gamma=trial.suggest_float("ridge_gamma", 1e-4, 10, log=True),
        )
    if family == "knn":
        return KNeighborsRegressor(
            trial.suggest_int("neighbours", 1, 100, log=True),
            weights=trial.suggest_categorical("weights", ["uniform", "distance"]),
        )
    if family == "tree":
        return DecisionTreeRegressor(
            max_depth=trial.suggest_int("max_depth", 1, 12),
            min_samples_leaf=trial.suggest_int("min_samples_leaf", 1, 60, log=True),
            random_state=0,
        )
    return ElasticNet(
        trial.suggest_float("linear_alpha", 1e-4, 10, log=True),
        l1_ratio=trial.suggest_float("l1_ratio", 0.01, 1),
    )


def any_regressor(dataset: str, *, seed: int) -> Task:
    return Task(lambda trial: _loss(_any_regressor(trial), dataset))
