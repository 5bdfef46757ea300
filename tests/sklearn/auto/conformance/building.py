"""Turn a case into an estimator, its data, the arguments of its fit and a metric."""

import importlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn import ensemble, neural_network
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import _safe_indexing

from sso_tune._sklearn.shared.cloning import unfitted_copy

N_ROWS, USUAL_ROUNDS = 360, 40
TRAIN, TEST = np.arange(240), np.arange(240, N_ROWS)
COLUMNS = ["size", "age", "noise", "more"]
_rng = np.random.default_rng(0)
CELLS = _rng.normal(size=(N_ROWS, 4)).astype("float32").astype(float)
SIGNAL = CELLS[:, 0] + np.sin(2 * CELLS[:, 1]) + _rng.normal(size=N_ROWS)
WEIGHTS = _rng.uniform(0.5, 2, N_ROWS)
NAMES = {
    "0/1": [0, 1],
    "1/2": [1, 2],
    "no/yes": ["no", "yes"],
    "flags": [False, True],
    "three categories": ["a", "b", "c"],
    "0/1/2": [0, 1, 2],
}
CONTAINERS = {
    "array": np.array,
    "lists": np.ndarray.tolist,
    "pandas": lambda cells: pd.DataFrame(cells, columns=COLUMNS, index=np.arange(N_ROWS)[::-1]),
    "polars": lambda cells: pl.DataFrame(cells, schema=COLUMNS),
    "sparse": sparse.csr_matrix,
}


class Built(NamedTuple):
    estimator: Any
    space: dict
    X: Any
    y: Any
    fit_params: dict
    scoring: Any
    rounds: str  # the name of that parameter
    own_stopping_off: dict  # what a plain fit without an eval_set needs

    def fitted(self, params, rows=None):
        """Fit these parameters plainly, on some rows or on all."""
        model = unfitted_copy(self.estimator).set_params(**params)
        if rows is None:
            return model.fit(self.X, self.y, **self.fit_params)
        cut = {n: v[rows] if isinstance(v, np.ndarray) else v for n, v in self.fit_params.items()}
        return model.fit(_safe_indexing(self.X, rows), _safe_indexing(self.y, rows), **cut)

    def plain_score(self, params):
        rows = _safe_indexing(self.X, TEST), _safe_indexing(self.y, TEST)
        return self.scoring(self.fitted(params, TRAIN), *rows)


def outputs(model, X):
    return np.asarray(getattr(model, "predict_proba", model.predict)(X), dtype=float)


def scoring(model, X, y):
    """Score by a metric that is no model's loss, and that takes raw margins too."""
    found = outputs(model, X)
    if not hasattr(model, "predict_proba"):
        return -np.mean(np.abs(found - np.asarray(y)))
    is_last = np.asarray(y) == np.unique(np.asarray(y))[-1]
    return roc_auc_score(is_last, found if found.ndim == 1 else found[:, -1])


def squared_error(y, raw, sample_weight=None):
    weights = np.ones(len(y)) if sample_weight is None else sample_weight
    return weights * (raw - y), weights


def log_loss(y, raw, sample_weight=None):
    weights = 1 if sample_weight is None else sample_weight
    return weights * (expit(raw) - y), weights * expit(raw) * expit(-raw)


class CatBoostObjective:
    def __init__(self, derivatives):
        self.derivatives = derivatives

    def calc_ders_range(self, approxes, targets, weights):
        weights = None if weights is None else np.array(weights)
        first, second = self.derivatives(np.array(targets), np.array(approxes), weights)
        return list(zip(-first, -second, strict=True))


class Recipe(NamedTuple):
    """One library's way of saying each thing. ``params`` and ``fit_params`` are filled in."""

    kind: Any
    params: dict
    fit_params: dict
    space: dict
    rounds: str
    own_stopping_off: dict = {}  # noqa: RUF012
    offsets: str = ""
    earlier_model: str = ""


def _task(case):
    return "Regressor" if case.target == "numbers" else "Classifier"


def _by_task(case, for_numbers, for_two, for_three=None):
    if case.target == "numbers":
        return for_numbers
    return for_three or for_two if len(NAMES[case.target]) == 3 else for_two


def _weights_by_class(case):
    return {name: 1 + 2 * place for place, name in enumerate(NAMES[case.target])}


def _constraints(case):
    return [1, 0, 0, 0] if case.constraints == "list" else {"size": 1}


def _lightgbm(case):
    library = importlib.import_module("lightgbm")
    rounds, metric = ("num_round", "metrics") if case.aliases else ("n_estimators", "metric")
    params, fit_params, off = {rounds: USUAL_ROUNDS, "learning_rate": 0.3}, {}, {}
    params |= {"n_jobs": 1, "verbose": -1}
    if case.class_weights == "by class":
        params["class_weight"] = _weights_by_class(case)
    elif case.class_weights == "balanced":
        params |= {"unbalance": True} if case.aliases else {"class_weight": "balanced"}
    elif case.class_weights:
        params["scale_pos_weight"] = 4
    if case.objective:
        own = _by_task(case, squared_error, log_loss)
        other = _by_task(case, "poisson", "cross_entropy", "multiclassova")
        params["application" if case.aliases and case.objective == "other" else "objective"] = (
            own if case.objective == "own" else other
        )
    if case.reported:
        gain = _by_task(case, "mape", "auc", "auc_mu")
        params[metric] = gain if case.reported == "gain" else "None"
        fit_params["eval_metric"] = gain
    if case.stopping == "own":
        name = "n_iter_no_change" if case.aliases else "early_stopping_rounds"
        params[name], off[name] = 3, 0
    elif case.stopping:
        fit_params["callbacks"] = [library.log_evaluation(0)]
    if case.constraints:  # LightGBM takes them by place only
        params["mc" if case.aliases else "monotone_constraints"] = [1, 0, 0, 0]
    space = {"num_leaves": [4, 12]}
    kind = getattr(library, f"LGBM{_task(case)}")
    return Recipe(kind, params, fit_params, space, rounds, off, "init_score", "init_model")


def _xgboost(case):
    library = pytest.importorskip("xgboost")
    params = {"n_estimators": USUAL_ROUNDS, "eta" if case.aliases else "learning_rate": 0.4}
    params, off = params | {"n_jobs": 1}, {}
    if case.class_weights:
        params["scale_pos_weight"] = 4
    if case.objective:
        own = _by_task(case, squared_error, log_loss)
        other = _by_task(case, "count:poisson", "reg:logistic", "multi:softmax")
        params["objective"] = own if case.objective == "own" else other
    if case.reported:
        params["eval_metric"] = _by_task(case, ["mape", "mae"], ["ams@0.15", "auc"], "auc")
    if case.stopping == "own":
        params["early_stopping_rounds"], off["early_stopping_rounds"] = 3, None
    elif case.stopping:
        params["callbacks"] = [library.callback.EvaluationMonitor(period=1000)]
    if case.constraints:
        constraints = _constraints(case)
        params["monotone_constraints"] = (
            constraints if case.constraints == "names" else (1, 0, 0, 0)
        )
    kind, space = getattr(library, f"XGB{_task(case)}"), {"max_depth": [2, 4]}
    return Recipe(kind, params, {}, space, "n_estimators", off, "base_margin", "xgb_model")


class _GoesOn:
    def after_iteration(self, info):
        return True


def _catboost(case):
    library = pytest.importorskip("catboost")
    rounds = "num_trees" if case.aliases else "iterations"
    params = {rounds: USUAL_ROUNDS, "border_count": 32, "thread_count": 1}
    params |= {"verbose": False, "allow_writing_files": False}
    params |= {"eta": 0.4} if case.aliases else {}  # or else CatBoost chooses a rate by the rounds
    fit_params, off = {}, {}
    if case.class_weights == "by class":
        params["class_weights"] = list(_weights_by_class(case).values())
    elif case.class_weights == "balanced":
        params["auto_class_weights"] = "Balanced"
    elif case.class_weights:
        params["scale_pos_weight"] = 4
    if case.objective == "other":
        loss = _by_task(case, "Quantile:alpha=0.8", "Logloss", "MultiClassOneVsAll")
        params["objective" if case.aliases else "loss_function"] = loss
    elif case.objective:
        params["loss_function"] = CatBoostObjective(_by_task(case, squared_error, log_loss))
        params["eval_metric"] = _by_task(case, "RMSE", "Logloss")
    if case.reported == "gain":
        params["eval_metric"] = _by_task(case, "R2", "AUC", "Accuracy")
        params["custom_metric"] = _by_task(case, "MAE", "Accuracy", "TotalF1")
    elif case.reported:
        params["metric_period"] = 50
    if case.stopping == "own":
        params |= {"early_stopping_rounds": 3, "use_best_model": True}
        off["use_best_model"] = False
    elif case.stopping:
        fit_params["callbacks"] = [_GoesOn()]
    if case.constraints:
        params["monotone_constraints"] = _constraints(case)
    kind, space = getattr(library, f"CatBoost{_task(case)}"), {"depth": [2, 5]}
    return Recipe(kind, params, fit_params, space, rounds, off, "baseline", "init_model")


def _class_weight(case):
    if case.class_weights is None:
        return {}
    is_balanced = case.class_weights == "balanced"
    return {"class_weight": "balanced" if is_balanced else _weights_by_class(case)}


def _histogram(case):
    params = {"max_iter": USUAL_ROUNDS, "learning_rate": 0.3, "max_features": 0.8, "max_bins": 32}
    params |= _class_weight(case)
    if case.class_weights == "by class":  # it looks a class up by its number, and not its name
        params["class_weight"] = dict(enumerate(params["class_weight"].values()))
    if case.objective and case.target == "numbers":
        params["loss"] = "poisson"
    if case.reported:
        params["scoring"] = _by_task(case, "r2", "accuracy")
    if case.stopping:
        params |= {"early_stopping": True, "n_iter_no_change": 3}
    if case.constraints:
        params["monotonic_cst"] = _constraints(case)
    kind = getattr(ensemble, f"HistGradientBoosting{_task(case)}")
    off = {"early_stopping": False}
    return Recipe(kind, params, {}, {"max_leaf_nodes": [4, 12]}, "max_iter", off)


def _gradient(case):
    params, fit_params = {"n_estimators": USUAL_ROUNDS, "learning_rate": 0.3, "subsample": 0.8}, {}
    if case.objective:
        params["loss"] = _by_task(case, "huber", "exponential")
    if case.stopping == "own":
        params["n_iter_no_change"] = 3
    elif case.stopping:
        fit_params["monitor"] = lambda *state: False
    kind, off = getattr(ensemble, f"GradientBoosting{_task(case)}"), {"n_iter_no_change": None}
    return Recipe(kind, params, fit_params, {"max_depth": [2, 4]}, "n_estimators", off)


def _forest(case):
    params = {"n_estimators": 12, **_class_weight(case)}
    if case.objective:
        params["criterion"] = _by_task(case, "poisson", "entropy")
    if case.constraints:
        params["monotonic_cst"] = _constraints(case)
    kind = getattr(ensemble, f"RandomForest{_task(case)}")
    return Recipe(kind, params, {}, {"min_samples_leaf": [3, 9]}, "n_estimators")


def _network(case):
    params = {"max_iter": 15, "hidden_layer_sizes": (8,), "early_stopping": bool(case.stopping)}
    params |= {"solver": "sgd"} if case.objective else {}  # every version has that choice
    kind = getattr(neural_network, f"MLP{_task(case)}")
    return Recipe(kind, params, {}, {"learning_rate_init": [0.01, 0.05]}, "max_iter")


def _target(case):
    if case.target == "numbers":
        values = np.exp(SIGNAL / 2)
    else:
        names = NAMES[case.target]
        values = np.array(names)[np.digitize(SIGNAL, [0.6] if len(names) == 2 else [-0.5, 0.8])]
    if case.container == "pandas":
        is_category = case.target == "three categories"
        return pd.Series(values, np.arange(N_ROWS)[::-1], "category" if is_category else None)
    return {"lists": np.ndarray.tolist, "polars": pl.Series}.get(case.container, np.array)(values)


def build(case):
    if case.model == "xgboost" and case.target == "three categories":
        case = case._replace(target="0/1/2")  # the only names that it takes
    recipe = globals()[f"_{case.model}"](case)
    X, y, fit_params = CONTAINERS[case.container](CELLS), _target(case), recipe.fit_params
    params = recipe.params | {"random_state": 0}
    if case.weights:
        fit_params["sample_weight"] = WEIGHTS
    if case.offsets:
        offsets = 1.5 + CELLS[:, 2] / 10
        has_three = len(NAMES.get(case.target, ())) == 3
        fit_params[recipe.offsets] = np.outer(offsets, [-1, 0, 1]) if has_three else offsets
    if case.continued and recipe.earlier_model:
        first = params | recipe.own_stopping_off | {recipe.rounds: 3}
        fit_params[recipe.earlier_model] = recipe.kind(**first).fit(X, y)
    elif case.continued:
        params["warm_start"] = True
    estimator, prefix = recipe.kind(**params), "model__" if case.pipeline else ""
    if case.pipeline:
        estimator = Pipeline([("first", FunctionTransformer()), ("model", estimator)])

    def prefixed(names):
        return {prefix + name: value for name, value in names.items()}

    return Built(
        estimator,
        prefixed(recipe.space),
        X,
        y,
        prefixed(fit_params),
        scoring,
        prefix + recipe.rounds,
        prefixed(recipe.own_stopping_off),
    )
