"""Run one tuner on one split of a table, and measure its held-out loss and its time."""

import functools
import multiprocessing
import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import lightgbm
import numpy as np
import optuna
import pandas as pd
from flaml import AutoML
from sklearn.base import clone
from sklearn.metrics import get_scorer, log_loss, root_mean_squared_error
from sklearn.model_selection import train_test_split

from benchmarks.auto.models import WIDE_SPACES, untuned
from benchmarks.auto.tables import TABLES, read, split
from sso_tune import Int, SSOAutoSearch, SSOSearchCV

FLAMLS_NAMES = {
    "LightGBM": "lgbm",
    "XGBoost": "xgboost",
    "histogram boosting": "histgb",
    "forest": "rf",
}
# A peer that is still running after this many times its time budget is killed.
LATEST = 3
# TPE stops a booster early with these settings, as Optuna's users do.
ROUNDS, PATIENCE = 2000, 50


class Problem(NamedTuple):
    model: str
    estimator: Any
    X: pd.DataFrame
    y: pd.Series
    is_classification: bool
    seconds: float
    seed: int

    @property
    def scoring(self) -> str:
        return "neg_log_loss" if self.is_classification else "neg_root_mean_squared_error"

    def predict(self, model: Any, X: pd.DataFrame) -> np.ndarray:
        return model.predict_proba(X) if self.is_classification else model.predict(X)


def fit_untuned(problem: Problem) -> Any:
    return problem.estimator.fit(problem.X, problem.y)


def fit_auto(problem: Problem) -> Any:
    options = {"seconds": problem.seconds, "scoring": problem.scoring, "random_state": problem.seed}
    search = SSOAutoSearch(problem.estimator, ensemble=True, **options)
    return search.fit(problem.X, problem.y)


def fit_search_cv(problem: Problem) -> Any:
    options = {"timeout": problem.seconds, "scoring": problem.scoring, "random_state": problem.seed}
    space = WIDE_SPACES[problem.model]
    search = SSOSearchCV(problem.estimator, space, n_iter=None, **options)
    return search.fit(problem.X, problem.y)


def fit_flaml(problem: Problem) -> Any:
    automl = AutoML()
    automl.fit(
        problem.X,
        problem.y,
        task="classification" if problem.is_classification else "regression",
        metric="log_loss" if problem.is_classification else "rmse",
        estimator_list=[FLAMLS_NAMES[problem.model]],
        time_budget=problem.seconds,
        n_jobs=1,
        seed=problem.seed,
        verbose=0,
    )
    return automl


def fit_tpe(problem: Problem) -> Any:
    """Tune with TPE, and refit the best settings on all rows.

    Each trial is scored on a held-out fifth of the rows, which also stops a booster early.
    """
    classes = problem.y if problem.is_classification else None
    X, X_valid, y, y_valid = train_test_split(
        problem.X, problem.y, test_size=0.2, random_state=problem.seed, stratify=classes
    )
    space = dict(WIDE_SPACES[problem.model])
    stops_early = space.pop("n_estimators", None) is not None

    def objective(trial: optuna.Trial) -> float:
        params = {name: _suggest(trial, name, values) for name, values in space.items()}
        model = clone(problem.estimator).set_params(**params)
        if not stops_early:
            model.fit(X, y)
        elif problem.model == "LightGBM":
            stop = lightgbm.early_stopping(PATIENCE, verbose=False)
            model.set_params(n_estimators=ROUNDS)
            model.fit(X, y, eval_set=[(X_valid, y_valid)], callbacks=[stop])
            params["n_estimators"] = model.best_iteration_
        else:
            model.set_params(n_estimators=ROUNDS, early_stopping_rounds=PATIENCE)
            model.fit(X, y, eval_set=[(X_valid, y_valid)], verbose=False)
            params["n_estimators"] = model.best_iteration + 1
        trial.set_user_attr("params", params)
        return get_scorer(problem.scoring)(model, X_valid, y_valid)

    sampler = optuna.samplers.TPESampler(seed=problem.seed)
    study = optuna.create_study(sampler=sampler, direction="maximize")
    study.optimize(objective, timeout=problem.seconds)
    best = problem.estimator.set_params(**study.best_trial.user_attrs["params"])
    return best.fit(problem.X, problem.y)


def _suggest(trial: optuna.Trial, name: str, values: Any) -> Any:
    if isinstance(values, list):
        return trial.suggest_categorical(name, values)
    suggest = trial.suggest_int if isinstance(values, Int) else trial.suggest_float
    return suggest(name, values.low, values.high, log=values.log)


def _autogluon(
    problem: Problem, X_test: pd.DataFrame, n_folds: int
) -> tuple[np.ndarray | None, float]:
    kind = "binary" if problem.y.nunique() == 2 else "multiclass"
    with tempfile.TemporaryDirectory() as folder:
        problem.X.assign(y=problem.y).to_parquet(Path(folder, "train.parquet"))
        X_test.to_parquet(Path(folder, "test.parquet"))
        program = [os.environ["AUTOGLUON_PYTHON"], "-m", "benchmarks.auto.fit_autogluon"]
        arguments = problem.seconds, kind if problem.is_classification else "regression", n_folds
        command = [*program, folder, *map(str, arguments)]
        subprocess.run(command, check=True, capture_output=True)
        result = np.load(Path(folder, "result.npz"))
        return result.get("predictions"), float(result["seconds"])


TUNERS = {
    "untuned": fit_untuned,
    "SSOAutoSearch": fit_auto,
    "SSOSearchCV": fit_search_cv,
    "FLAML": fit_flaml,
    "TPE": fit_tpe,
}
BAGGED_FOLDS = {"AutoGluon": 0, "AutoGluon, bagged": 5}


def run_tuner(tuner: str, model: str, table: str, seconds: float, seed: int) -> dict[str, Any]:
    """Return the measurements of one run. A run that was killed or made no model has no loss."""
    arguments = tuner, model, table, seconds, seed
    if tuner not in ("SSOSearchCV", "TPE", "FLAML"):
        return _measure(*arguments)
    # The table is loaded here, before the clock starts.
    read(table)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(_measure, arguments).get(LATEST * seconds)
        except multiprocessing.TimeoutError:
            return {"seconds": LATEST * seconds}


def held_out_problem(
    model: str, table: str, seconds: float, seed: int
) -> tuple[Problem, pd.DataFrame, Callable[[np.ndarray], float]]:
    """Return the problem on one split, its held-out rows, and the loss of predictions for them."""
    X, X_test, y, y_test = split(table, seed)
    is_classification = TABLES[table].is_classification
    # XGBoost accepts only the classes 0, 1, 2 and so on.
    if model == "XGBoost" and is_classification:
        numbers = {label: number for number, label in enumerate(np.unique(y))}
        y, y_test = y.map(numbers), y_test.map(numbers)
    estimator = untuned(model, is_classification, seed)
    problem = Problem(model, estimator, X, y, is_classification, seconds, seed)
    loss = log_loss if is_classification else root_mean_squared_error
    return problem, X_test, functools.partial(loss, y_test)


def _measure(tuner: str, model: str, table: str, seconds: float, seed: int) -> dict[str, Any]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem, X_test, loss = held_out_problem(model, table, seconds, seed)
    with warnings.catch_warnings(action="ignore"):
        if tuner in BAGGED_FOLDS:
            predictions, took = _autogluon(problem, X_test, BAGGED_FOLDS[tuner])
            scored = {} if predictions is None else {"loss": loss(predictions)}
            return scored | {"seconds": took}
        began = time.monotonic()
        fitted = TUNERS[tuner](problem)
        result: dict[str, Any] = {"seconds": time.monotonic() - began}
        # The search is the same with and without an ensemble, so one run measures both.
        is_ours = tuner == "SSOAutoSearch"
        models = {"": fitted.best_estimator_, "ensemble ": fitted} if is_ours else {"": fitted}
        for prefix, predictor in models.items():
            began = time.monotonic()
            predictions = problem.predict(predictor, X_test)
            result[f"{prefix}seconds to predict"] = time.monotonic() - began
            result[f"{prefix}loss"] = loss(predictions)
    return result | ({"evaluation": fitted.evaluation_} if is_ours else {})
