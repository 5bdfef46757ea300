"""Small real cross-validations of scikit-learn models, each with rows that are held out.

A trial takes about 5 to 20 ms. The folds and the models are seeded, so a loss is exact but rugged.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sklearn
from sklearn import datasets
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.model_selection import KFold
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils import shuffle

from benchmarks.shared.tasks import Params
from sso_tune import Float, Int

_N_ROWS = 270
_SVM = {
    "C": Float(1e-2, 1e3, log=True),
    "gamma": Float(1e-4, 1, log=True),
    "kernel": ["rbf", "poly", "sigmoid"],
    "coef0": Float(-1, 3),
}
_SGD = {
    "alpha": Float(1e-7, 1, log=True),
    "l1_ratio": Float(0, 1),
    "eta0": Float(1e-5, 1, log=True),
    "power_t": Float(0, 1),
}
_TREE = {
    "max_depth": Int(1, 12),
    "min_samples_leaf": Int(1, 60, log=True),
    "max_features": Float(0.1, 1),
}
_SPLITTER = {"splitter": ["best", "random"], "ccp_alpha": Float(1e-5, 0.1, log=True)}
_SGD_OPTIONS = {"penalty": "elasticnet", "learning_rate": "invscaling", "max_iter": 20, "tol": None}
_MODELS = {
    "svc": (functools.partial(SVC, max_iter=1000), _SVM),
    "svr": (functools.partial(SVR, max_iter=1000), _SVM | {"epsilon": Float(1e-3, 2, log=True)}),
    "kernel-ridge": (
        KernelRidge,
        {"alpha": Float(1e-4, 1e2, log=True), "gamma": _SVM["gamma"], "coef0": Float(0, 3)}
        | {"kernel": ["rbf", "laplacian", "poly"], "degree": Int(1, 4)},
    ),
    "sgd-classifier": (
        functools.partial(SGDClassifier, random_state=0, **_SGD_OPTIONS),
        _SGD | {"loss": ["hinge", "log_loss", "modified_huber"]},
    ),
    "sgd-regressor": (
        functools.partial(SGDRegressor, random_state=0, **_SGD_OPTIONS),
        _SGD | {"loss": ["huber", "epsilon_insensitive"], "epsilon": Float(1e-2, 2, log=True)},
    ),
    "tree-classifier": (
        functools.partial(DecisionTreeClassifier, random_state=0),
        _TREE | _SPLITTER | {"criterion": ["gini", "entropy"]},
    ),
    "tree-regressor": (functools.partial(DecisionTreeRegressor, random_state=0), _TREE | _SPLITTER),
    "boosting": (
        functools.partial(GradientBoostingRegressor, n_estimators=8, random_state=0),
        _TREE | {"learning_rate": Float(1e-2, 1, log=True), "subsample": Float(0.2, 1)},
    ),
}
TASKS = [
    *("cv/svc/digits", "cv/boosting/diabetes", "cv/sgd-classifier/breast_cancer"),
    *("cv/svr/friedman", "cv/tree-classifier/digits", "cv/kernel-ridge/diabetes"),
    *("cv/sgd-regressor/diabetes", "cv/kernel-ridge/friedman", "cv/boosting/friedman"),
    *("cv/tree-regressor/friedman", "cv/svr/diabetes", "cv/svc/breast_cancer"),
]


@functools.cache
def _load(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name == "friedman":
        X, y = datasets.make_friedman1(1000, noise=1.0, random_state=0)
    else:
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    X, y = shuffle(X, y, random_state=0)
    return scale(X), scale(y) if y.dtype.kind == "f" else y


def _loss(model: str, data: str, params: Params, splits: list[Any]) -> float:
    """Return the mean error rate or squared error over the splits."""
    (X, y), losses = _load(data), []
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        for train, test in splits:
            predicted = _MODELS[model][0](**params).fit(X[train], y[train]).predict(X[test])
            errors = (predicted - y[test]) ** 2 if y.dtype.kind == "f" else predicted != y[test]
            losses.append(errors.mean())
    return float(np.mean(losses))


def cv(model: str, data: str) -> tuple[list[Params], Callable[[Params], float]]:
    """Return the space, and the loss under five-fold cross-validation."""
    splits = list(KFold(5).split(range(_N_ROWS)))
    return [_MODELS[model][1]], lambda params: _loss(model, data, params, splits)


def held_out_loss(model: str, data: str, params: Params) -> float:
    return _loss(model, data, params, [(slice(_N_ROWS), slice(_N_ROWS, None))])
