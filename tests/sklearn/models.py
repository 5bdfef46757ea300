import os
import signal

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LogisticRegression

from sso_tune import Float, SSOSearchCV

X, Y = np.arange(24.0).reshape(12, 2), np.arange(12.0)
PENALTY = "alpha" if "alpha" in LogisticRegression().get_params() else "C"  # from 1.10
SPACE = {"x": Float(-5, 5), "y": Float(-5, 5)}


class Bowl(RegressorMixin, BaseEstimator):
    """Its score is a known function of its settings. Every fit is logged."""

    fits = []  # noqa: RUF012
    interrupt_at = None

    def __init__(self, x=0.0, y=0.0, fail_below=-np.inf):
        self.x, self.y, self.fail_below = x, y, fail_below

    def fit(self, X, y=None):
        if len(Bowl.fits) == Bowl.interrupt_at:
            os.kill(os.getpid(), signal.SIGINT)
        Bowl.fits.append((self.x, self.y, tuple(np.asarray(X)[:, 0])))
        if self.x < self.fail_below:
            raise ArithmeticError("diverged")
        self.fitted_ = True
        return self

    def predict(self, X):
        return np.full(len(X), self.x)

    def score(self, X, y=None):
        return -((self.x - 3) ** 2) - (self.y + 1) ** 2


def search(estimator=None, space=SPACE, **options):
    options = {"n_iter": 20, "cv": 2, "random_state": 0, **options}
    return SSOSearchCV(Bowl() if estimator is None else estimator, space, **options)


ROWS = np.arange(120.0).reshape(60, 2)


class Bumpy(Bowl):
    """Later folds are much harder, and each adds a little noise that depends on the settings."""

    def score(self, X, y=None):
        first = float(np.asarray(X)[0, 0])
        return super().score(X) - first + 0.3 * np.sin(first + 40 * self.x + 70 * self.y)


def race(estimator=None, space=SPACE, **options):
    options = {"race": True, "cv": 5, "n_iter": 30, "refit": False, **options}
    return search(Bumpy() if estimator is None else estimator, space, **options)


def without_times(results):
    return {name: repr(list(column)) for name, column in results.items() if "time" not in name}
