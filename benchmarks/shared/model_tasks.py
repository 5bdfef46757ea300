"""Tasks that train real scikit-learn models on the data sets that ship with it."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from optuna import Trial
from sklearn import datasets
from sklearn.base import is_classifier
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, SGDClassifier
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR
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
    scoring = "accuracy" if is_classifier(model) else "r2"
    return 1 - float(cross_val_score(model, *load(dataset), cv=3, scoring=scoring).mean())


def _svm(trial: Trial) -> Any:
    return make_pipeline(
        PCA(
            trial.suggest_int("components", 2, 60),
            whiten=trial.suggest_categorical("whiten", [False, True]),
        ),
        SVC(
            C=trial.suggest_float("C", 1e-3, 1e3, log=True),
            gamma=trial.suggest_float("gamma", 1e-5, 10, log=True),
            kernel=trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"]),
            coef0=trial.suggest_float("coef0", -1, 3),
            max_iter=2000,
        ),
    )


def _boosting(trial: Trial) -> Any:
    return GradientBoostingRegressor(
        n_estimators=20,
        learning_rate=trial.suggest_float("learning_rate", 1e-2, 1, log=True),
        max_depth=trial.suggest_int("max_depth", 1, 8),
        min_samples_leaf=trial.suggest_int("min_samples_leaf", 1, 80, log=True),
        subsample=trial.suggest_float("subsample", 0.2, 1),
        max_features=trial.suggest_float("max_features", 0.1, 1),
        random_state=0,
    )


def _linear(trial: Trial) -> Any:
    return SGDClassifier(
        loss=trial.suggest_categorical("loss", ["hinge", "log_loss", "modified_huber"]),
        alpha=trial.suggest_float("alpha", 1e-7, 1, log=True),
        l1_ratio=trial.suggest_float("l1_ratio", 0, 1),
        eta0=trial.suggest_float("eta0", 1e-5, 1, log=True),
        power_t=trial.suggest_float("power_t", 0, 1),
        penalty="elasticnet",
        learning_rate="invscaling",
        max_iter=20,
        random_state=0,
    )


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


def model(name: str, dataset: str, *, seed: int) -> Task:
    build = {"svm": _svm, "boosting": _boosting, "linear": _linear, "any": _any_regressor}[name]
    return Task(lambda trial: _loss(build(trial), dataset))
