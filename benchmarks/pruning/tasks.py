"""Tasks that train a real model step by step, and report a validation metric after each step."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from optuna import Trial, TrialPruned
from sklearn.datasets import load_digits

from benchmarks.pruning.trainers import Plan, Split, adam_network, boosting, sgd_network
from benchmarks.shared import real_data

METRICS: dict[str, Callable[[np.ndarray, np.ndarray], np.floating]] = {
    "log loss": lambda y, p: -np.log(np.maximum(p[np.arange(len(y)), y], 1e-12)).mean(),
    "accuracy": lambda y, p: (p.argmax(axis=1) == y).mean(),
    "error rate": lambda y, p: (p.argmax(axis=1) != y).mean(),
    "squared error": lambda y, p: ((p - y) ** 2).mean(),
    "R²": lambda y, p: 1 - ((p - y) ** 2).mean() / y.var(),
}


@functools.cache
def split(name: str, n_train: int, n_valid: int) -> Split:
    X, y = load_digits(return_X_y=True) if name == "digits" else real_data.load(name)
    rows = np.random.default_rng(0).permutation(len(y))[: n_train + n_valid]
    X, y, n_classes = X[rows], y[rows], 0
    X = ((X - X.mean(axis=0)) / (X.std(axis=0) + 1e-9)).clip(-6, 6).astype(np.float32)
    if y.dtype.kind != "f":
        classes, y = np.unique(y, return_inverse=True)
        n_classes = len(classes)
    return Split(X[:n_train], y[:n_train], X[n_train:], y[n_train:], n_classes)


@dataclass(frozen=True)
class CurveTask:
    trainer: Callable[[Trial, Split, Plan], Iterator[np.ndarray]]
    data: str
    schedule: str
    metric: str
    n_steps: int = 20
    n_train: int = 600
    n_valid: int = 600
    # A trial returns its "last" or its "best" report, or another metric at the last step.
    value: str = "last"
    # In a noisy task, each trial has its own seed for the weights and the batches.
    noisy: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.metric in ("accuracy", "R²") else 1

    def objective(self, trial: Trial) -> float:
        data, reports = split(self.data, self.n_train, self.n_valid), []
        plan = Plan(self.schedule, self.n_steps, trial.number if self.noisy else 0)
        # Some settings make the training diverge.
        with np.errstate(all="ignore"):
            for predicted in self.trainer(trial, data, plan):
                reports.append(float(METRICS[self.metric](data.y_valid, predicted)))
                trial.report(reports[-1], len(reports) - 1)
                # At the last step there is nothing left to save, so no pruner is asked.
                if len(reports) < self.n_steps and trial.should_prune():
                    raise TrialPruned
        if self.value == "best":
            return min(reports, key=lambda report: self.sign * report)
        if self.value == "last":
            return reports[-1]
        return float(METRICS[self.value](data.y_valid, predicted))


# The library's constants were chosen on these tasks.
TUNED_ON = {
    "digits, SGD": CurveTask(sgd_network, "digits", "cosine", "log loss"),
    "satimage, Adam": CurveTask(
        adam_network, "satimage", "cosine", "accuracy", n_valid=1200, noisy=True
    ),
    "page-blocks, SGD": CurveTask(sgd_network, "page-blocks", "constant", "log loss", noisy=True),
    "compactiv, SGD": CurveTask(sgd_network, "compactiv", "cosine", "squared error"),
    "white wine, Adam": CurveTask(adam_network, "white wine", "constant", "R²", n_train=300),
    "ada, Adam": CurveTask(
        adam_network, "ada", "constant", "log loss", n_train=300, value="best", noisy=True
    ),
    "puma32h, Adam": CurveTask(adam_network, "puma32h", "stairs", "squared error", 30),
    "digits, Adam": CurveTask(adam_network, "digits", "constant", "accuracy", n_train=300),
    "compactiv, LightGBM": CurveTask(boosting, "compactiv", "constant", "squared error"),
    "ada, LightGBM": CurveTask(boosting, "ada", "constant", "log loss", 60),
}
UNSEEN = {
    "CASP, SGD": CurveTask(sgd_network, "CASP", "stairs", "R²", 30, noisy=True),
    "sylva, Adam": CurveTask(adam_network, "sylva", "cosine", "log loss", noisy=True),
    "satimage, SGD": CurveTask(sgd_network, "satimage", "constant", "log loss", value="error rate"),
    "compactiv, Adam": CurveTask(adam_network, "compactiv", "cosine", "R²", 50),
    "white wine, LightGBM": CurveTask(boosting, "white wine", "constant", "R²", 60, value="best"),
    "CASP, LightGBM": CurveTask(boosting, "CASP", "cosine", "squared error"),
}
TASKS = TUNED_ON | UNSEEN
# These tasks run only under Hyperband, whose first rungs matter more the longer a training is.
LONGER = {
    "satimage, SGD, 50": CurveTask(sgd_network, "satimage", "cosine", "accuracy", 50, 300),
    "CASP, Adam, 40": CurveTask(adam_network, "CASP", "cosine", "squared error", 40, 300),
    "page-blocks, Adam, 60": CurveTask(
        adam_network, "page-blocks", "constant", "log loss", 60, 300
    ),
    "puma32h, SGD, 30": CurveTask(sgd_network, "puma32h", "stairs", "squared error", 30, 300),
    "white wine, SGD, 40": CurveTask(
        sgd_network, "white wine", "constant", "R²", 40, 300, noisy=True
    ),
    "ada, SGD, 30": CurveTask(sgd_network, "ada", "cosine", "log loss", 30, 300),
    "puma32h, LightGBM": CurveTask(boosting, "puma32h", "constant", "squared error", 60, 300),
    "sylva, LightGBM": CurveTask(boosting, "sylva", "constant", "log loss", 30, 400),
}
