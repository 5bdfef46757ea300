"""The user's side of the files in fixtures/. Pickles name these functions, so they stay here."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from sso_tune import Choice, Float, Int, SSOSearchCV, When
from tests.helpers import descent, trained


def double(x):
    return 2 * x


SPACE = [
    {"x": stats.uniform(0.1, 0.2), "n": Int(1, 64, log=True), "thing": [[64], double, None]},
    {"x": stats.norm(0, 2), "size": Choice(["S", "L"], ordered=True), "rate": [0.1, 0.01, 0.001]},
]
QUEUED = {"x": 0.25, "n": 7, "thing": double}
SEARCH_SPACE = {"x": Float(-5, 5), "y": [2, 0, -1]}
RATES = {"rate": [0.1, 0.01, 0.001]}


def gain(params):
    return -abs(params["x"] - 0.25)


def constraints(trial):
    return [trial.params["x"]]


def score(model, X, y):
    return model.score(X, y)


def rows(candidates):
    return [(c.id, c.params, c.value, c.state, c.generation) for c in candidates]


def table():
    a = np.arange(12)
    return pd.DataFrame({"a": a, "b": a % 5 / 2}), a % 4 + a // 2


def pipeline_search(storage, study_name, *, memory=None, n_iter=3, step=double):
    return SSOSearchCV(
        Pipeline([("step", FunctionTransformer(step)), ("model", Ridge())], memory=memory),
        {"model__alpha": Float(0.1, 10, log=True)},
        n_iter=n_iter,
        cv=2,
        scoring=lambda model, X, y: -abs(model.predict(X) - y).mean(),
        random_state=0,
        storage=storage,
        study_name=study_name,
    )


SCHEDULE = {"x": Float(-5, 5), "epochs": Int(1, 50, log=True), "shape": [(8,), (8, 8), double]}


def train_by_hand(tuner, count):
    """Candidates that complete, are pruned or fail, each with a curve and a cost."""
    for _ in range(count):
        [candidate] = tuner.ask(1)
        curve = descent((candidate.params["x"] - 2) ** 2, n_steps=6)
        if candidate.id == 3:
            tuner.tell(candidate, None)
        elif not any(tuner.report(candidate, value) for value in curve):
            tuner.tell(candidate, curve[-1], cost=candidate.params["epochs"])


def train_in_optuna(trial):
    return trained(trial, descent((trial.suggest_float("x", -5, 5) - 2) ** 2, n_steps=6))


class Scaled(dict):
    def get(self, key):
        return 2 * super().get(key)


# Each Python compiles some of these in a way of its own.
FUNCTIONS = {
    "pick": [
        lambda x: x[:, 0],
        lambda x: x[1:-1],
        lambda x: any(value > 2 for value in x),
        lambda x: [-value for value in x if value is not None],
        Scaled.get,
    ]
}


AIMS = {"error": "minimize", "speed": "maximize"}
LIMITS = {"size": (None, 6), "speed": (0.5, None)}
SHAPES = {"x": Float(0, 4), "n": Int(1, 8), "shape": [(8,), (8, 8), double]}


def is_allowed(params):
    return params["x"] * params["n"] < 24


def measure(params):
    x, n = params["x"], params["n"]
    return {"error": (x - 3) ** 2 / n, "speed": 4 - x, "size": n, "note": f"n={n}"}


def trade_off(trial):
    x = trial.suggest_float("x", -2, 2)
    return (x - 1) ** 2, (x + 1) ** 2


class Slope(RegressorMixin, BaseEstimator):
    """A model whose pickle does not depend on the version of scikit-learn."""

    def __init__(self, slope=0.0):
        self.slope = slope

    def fit(self, X, y):
        self.intercept_ = float(np.mean(y - self.slope * X["a"]))
        return self

    def predict(self, X):
        return self.intercept_ + self.slope * X["a"].to_numpy()


def long_table():
    a = np.arange(120)
    return pd.DataFrame({"a": a, "b": a % 5 / 2}), a % 4 + a // 2


def conditional(high=0.99):
    momentum = When(Float(0, high), optimizer="sgd")
    return {"optimizer": ["sgd", "adam"], "momentum": momentum, "shape": [(8,), (8, 8), double]}


def friction(params):
    return (params.get("momentum", 0.1) - 0.6) ** 2


RUN_FILE = """direction: {loss: minimize}
seed: 0
storage: run.db
study_name: shell
space:
  x: {low: 0, high: 1}
  units: {low: 32, high: 256, step: 32}
  level: [-O1, -O3]
  rank: {values: [2, 5], when: {level: -O3}}
"""
