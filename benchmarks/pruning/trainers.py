"""Models that yield their predictions for the validation rows after each step of training."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import lightgbm
import numpy as np
from optuna import Trial
from scipy.special import softmax


class Split(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    X_valid: np.ndarray
    y_valid: np.ndarray
    n_classes: int  # 0 for a regression


class Plan(NamedTuple):
    schedule: str
    n_steps: int
    seed: int

    def rate_factor(self, step: int) -> float:
        progress = step / self.n_steps
        if self.schedule == "cosine":
            return (1 + math.cos(math.pi * progress)) / 2
        return 0.1 ** int(3 * progress) if self.schedule == "stairs" else 1.0


def sgd_network(trial: Trial, data: Split, plan: Plan) -> Iterator[np.ndarray]:
    rate = trial.suggest_float("learning_rate", 1e-4, 1, log=True)
    momentum = 1 - trial.suggest_float("friction", 0.01, 1, log=True)

    def update(gradient: np.ndarray, velocity: np.ndarray, _: np.ndarray, count: int) -> np.ndarray:
        velocity *= momentum
        velocity += gradient
        return rate * velocity

    return _network(trial, data, plan, update)


def adam_network(trial: Trial, data: Split, plan: Plan) -> Iterator[np.ndarray]:
    rate = trial.suggest_float("learning_rate", 1e-4, 0.3, log=True)
    beta = trial.suggest_float("beta_1", 0, 0.98)

    def update(gradient: np.ndarray, mean: np.ndarray, power: np.ndarray, count: int) -> np.ndarray:
        mean += (1 - beta) * (gradient - mean)
        power += 0.01 * (gradient * gradient - power)
        unbiased = rate * math.sqrt(1 - 0.99**count) / (1 - beta**count)
        return unbiased * mean / (np.sqrt(power) + 1e-8)

    return _network(trial, data, plan, update)


def _network(trial: Trial, data: Split, plan: Plan, update: Any) -> Iterator[np.ndarray]:
    """Train a network with one hidden layer, and yield its predictions after each epoch.

    The weights are views of one vector, so that one call updates all of them.
    """
    width = trial.suggest_int("width", 4, 96, log=True)
    batch_size = trial.suggest_int("batch_size", 48, 256, log=True)
    decay = trial.suggest_float("weight_decay", 1e-6, 0.3, log=True)
    scale = trial.suggest_float("init_scale", 0.03, 3, log=True)
    relu = trial.suggest_categorical("activation", ["relu", "tanh"]) == "relu"

    rng, (n_rows, n_inputs) = np.random.default_rng(plan.seed), data.X.shape
    targets = np.eye(data.n_classes)[data.y] if data.n_classes else data.y[:, None]
    targets = targets.astype(np.float32)
    shapes = [(n_inputs, width), (width,), (width, targets.shape[1]), (targets.shape[1],)]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    weights, gradient, *moments = np.zeros((4, ends[-1]), np.float32)
    (W1, b1, W2, b2), slopes = (
        [part.reshape(shape) for part, shape in zip(np.split(v, ends[:-1]), shapes, strict=True)]
        for v in (weights, gradient)
    )
    for layer in (W1, W2):
        layer[:] = rng.standard_normal(layer.shape) * scale / math.sqrt(len(layer))

    def forward(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hidden = np.maximum(X @ W1 + b1, 0) if relu else np.tanh(X @ W1 + b1)
        output = hidden @ W2 + b2
        return hidden, softmax(output, axis=1) if data.n_classes else output

    count = 0
    for epoch in range(plan.n_steps):
        order = rng.permutation(n_rows)
        for rows in np.array_split(order, round(n_rows / batch_size)):
            X, count = data.X[rows], count + 1
            hidden, output = forward(X)
            error = (output - targets[rows]) / len(rows)
            inner = error @ W2.T * (hidden > 0 if relu else 1 - hidden * hidden)
            slopes[0][:], slopes[1][:] = X.T @ inner, inner.sum(axis=0)
            slopes[2][:], slopes[3][:] = hidden.T @ error, error.sum(axis=0)
            gradient += decay * weights
            weights -= plan.rate_factor(epoch) * update(gradient, *moments, count)
        output = forward(data.X_valid)[1]
        yield output if data.n_classes else output[:, 0]


def boosting(trial: Trial, data: Split, plan: Plan) -> Iterator[np.ndarray]:
    """Train LightGBM for 60 rounds, and yield its predictions after each step of the plan.

    The task must be a regression or have two classes.
    """
    rate = trial.suggest_float("learning_rate", 5e-3, 1, log=True)
    settings = {
        "num_leaves": trial.suggest_int("num_leaves", 2, 32, log=True),
        "min_data_in_leaf": trial.suggest_int("min_data_in_leaf", 2, 150, log=True),
        "feature_fraction": trial.suggest_float("feature_fraction", 0.1, 1),
        "bagging_fraction": trial.suggest_float("bagging_fraction", 0.2, 1),
        "lambda_l2": trial.suggest_float("lambda_l2", 1e-3, 300, log=True),
        "objective": "binary" if data.n_classes else "regression",
    }
    settings |= {"bagging_freq": 1, "max_bin": 31, "num_threads": 1, "verbose": -1}
    settings |= {"force_col_wise": True, "metric": "None", "seed": plan.seed}
    rows = lightgbm.Dataset(data.X, data.y, params=settings)
    booster = lightgbm.Booster(settings | {"learning_rate": rate}, rows)
    booster.add_valid(rows.create_valid(data.X_valid, data.y_valid, params=settings), "valid")
    latest: list[np.ndarray] = []

    def keep(predicted: np.ndarray, _: Any) -> list[Any]:
        latest[:] = [predicted.copy()]
        return []

    for step in range(plan.n_steps):
        if plan.schedule != "constant":
            booster.reset_parameter({"learning_rate": rate * plan.rate_factor(step)})
        for _ in range(60 // plan.n_steps):
            booster.update()
        booster.eval_valid(keep)
        yield np.column_stack([1 - latest[0], latest[0]]) if data.n_classes else latest[0]
