"""Models on real data, with wide spaces that include the parameters which drive the cost."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import clone, is_classifier
from sklearn.ensemble import (
    ExtraTreesClassifier,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
)
from sklearn.feature_selection import SelectKBest
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold, StratifiedKFold, train_test_split
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from benchmarks.shared import real_data
from benchmarks.shared.logistic import PENALTY, penalty_range
from sso_tune import Float, Int

N_FOLDS = 5


@dataclass
class RealTask:
    """A model to tune on a real data set.

    Every search sees the same training rows and folds. All other rows are held out.
    """

    dataset: str
    n_train: int
    estimator: Any
    space: dict[str, Any]
    scoring: str
    # FLAML asks its users for this hint of which settings are cheap.
    cheap: dict[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def _split(self) -> list[np.ndarray]:
        X, y = real_data.load(self.dataset)
        strata = y if is_classifier(self.estimator) else None
        return train_test_split(X, y, train_size=self.n_train, stratify=strata, random_state=0)

    @property
    def train(self) -> real_data.Data:
        return self._split[0], self._split[2]

    @property
    def cv(self) -> Any:
        kind = StratifiedKFold if is_classifier(self.estimator) else KFold
        return kind(N_FOLDS, shuffle=True, random_state=0)

    @functools.cached_property
    def folds(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return list(self.cv.split(*self.train))

    @functools.cached_property
    def middling(self) -> dict[str, Any]:
        def middle(values: Any) -> Any:
            if isinstance(values, list):
                return values[0]
            low, high = values.low, values.high
            value = (low * high) ** 0.5 if values.log else (low + high) / 2
            return round(value) if isinstance(values, Int) else value

        return {name: middle(values) for name, values in self.space.items()}

    def fold_score(self, params: dict[str, Any], index: int) -> float:
        (X, y), (train, test) = self.train, self.folds[index]
        return self._score(params, (X[train], y[train]), (X[test], y[test]))

    def held_out_score(self, params: dict[str, Any]) -> float:
        return self._score(params, self.train, (self._split[1], self._split[3]))

    def _score(self, params: dict[str, Any], train: real_data.Data, test: real_data.Data) -> float:
        try:
            model = clone(self.estimator).set_params(**params).fit(*train)
            return float(get_scorer(self.scoring)(model, *test))
        # The model diverged.
        except ValueError:
            return np.nan


def _scaled(model: Any, **before: Any) -> Pipeline:
    return Pipeline([("scale", StandardScaler()), *before.items(), ("model", model)])


def _of_model(space: dict[str, Any]) -> dict[str, Any]:
    return {f"model__{name}": values for name, values in space.items()}


def _lightgbm(kind: type, dataset: str, n_train: int, scoring: str) -> RealTask:
    space = {
        "n_estimators": Int(10, 400, log=True),
        "num_leaves": Int(4, 128, log=True),
        "learning_rate": Float(3e-3, 1, log=True),
        "min_child_samples": Int(2, 200, log=True),
        "subsample": Float(0.3, 1),
        "colsample_bytree": Float(0.2, 1),
        "reg_alpha": Float(1e-4, 30, log=True),
        "reg_lambda": Float(1e-4, 100, log=True),
    }
    model = kind(subsample_freq=1, n_jobs=1, force_col_wise=True, verbose=-1, random_state=0)
    return RealTask(dataset, n_train, model, space, scoring, {"n_estimators": 10, "num_leaves": 4})


def _forest(kind: type, dataset: str, n_train: int, scoring: str) -> RealTask:
    space = {
        "n_estimators": Int(5, 200, log=True),
        "max_depth": Int(2, 40, log=True),
        "min_samples_leaf": Int(1, 50, log=True),
        "max_features": Float(0.05, 1),
        "bootstrap": [False, True],
    }
    cheap = {"n_estimators": 5, "max_depth": 2}
    return RealTask(dataset, n_train, kind(random_state=0), space, scoring, cheap)


def _network(kind: type, dataset: str, n_train: int, scoring: str) -> RealTask:
    space = {
        "hidden_layer_sizes": Int(4, 256, log=True),
        "activation": ["relu", "tanh", "logistic"],
        "alpha": Float(1e-6, 10, log=True),
        "learning_rate_init": Float(1e-4, 0.3, log=True),
        "batch_size": Int(32, 512, log=True),
        "max_iter": Int(5, 150, log=True),
    }
    cheap = _of_model({"hidden_layer_sizes": 4, "max_iter": 5})
    return RealTask(
        dataset, n_train, _scaled(kind(random_state=0)), _of_model(space), scoring, cheap
    )


_SVM = {"C": Float(1e-2, 1e3, log=True), "gamma": Float(1e-4, 10, log=True)}
_SVC = _SVM | {"kernel": ["rbf", "poly", "sigmoid"], "coef0": Float(-1, 3)}
_SVR = _SVM | {"epsilon": Float(1e-3, 1, log=True)}
_HISTOGRAM = {
    "max_iter": Int(10, 200, log=True),
    "max_leaf_nodes": Int(4, 64, log=True),
    "learning_rate": Float(5e-3, 1, log=True),
    "min_samples_leaf": Int(2, 200, log=True),
    "max_features": Float(0.1, 1),
    "max_bins": Int(8, 255, log=True),
    "l2_regularization": Float(1e-4, 100, log=True),
}
_KERNEL_RIDGE = {
    "kernel__n_components": Int(10, 600, log=True),
    "kernel__gamma": Float(1e-3, 10, log=True),
    "kernel__kernel": ["rbf", "laplacian"],
    "model__alpha": Float(1e-6, 100, log=True),
}
_SELECTED_LOGISTIC = {
    "select__k": Int(2, 216, log=True),
    f"model__{PENALTY}": Float(*penalty_range(1e-3, 1e4), log=True),
    "model__class_weight": [None, "balanced"],
    "model__tol": Float(1e-6, 1e-1, log=True),
}

TASKS = {
    "LightGBM, compactiv": _lightgbm(LGBMRegressor, "compactiv", 2000, "r2"),
    "LightGBM, ada": _lightgbm(LGBMClassifier, "ada", 2000, "neg_log_loss"),
    "LightGBM, CASP": _lightgbm(LGBMRegressor, "CASP", 15000, "r2"),
    "histogram boosting, puma32h": RealTask(
        "puma32h",
        1500,
        HistGradientBoostingRegressor(random_state=0),
        _HISTOGRAM,
        "r2",
        {"max_iter": 10, "max_leaf_nodes": 4},
    ),
    "random forest, white wine": _forest(RandomForestRegressor, "white wine", 1500, "r2"),
    "extra trees, satimage": _forest(ExtraTreesClassifier, "satimage", 2000, "accuracy"),
    "SVC, satimage": RealTask(
        "satimage", 2000, _scaled(SVC(max_iter=20000)), _of_model(_SVC), "accuracy"
    ),
    "SVR, compactiv": RealTask(
        "compactiv", 1500, _scaled(SVR(max_iter=20000)), _of_model(_SVR), "r2"
    ),
    "MLP, puma32h": _network(MLPRegressor, "puma32h", 2000, "r2"),
    "MLP, page-blocks": _network(MLPClassifier, "page-blocks", 1500, "neg_log_loss"),
    "Nystroem and ridge, CASP": RealTask(
        "CASP",
        12000,
        _scaled(Ridge(), kernel=Nystroem(random_state=0)),
        _KERNEL_RIDGE,
        "r2",
        {"kernel__n_components": 10},
    ),
    "selection and logistic, sylva": RealTask(
        "sylva",
        4000,
        _scaled(LogisticRegression(max_iter=1000), select=SelectKBest()),
        _SELECTED_LOGISTIC,
        "neg_log_loss",
        {"select__k": 2},
    ),
}
