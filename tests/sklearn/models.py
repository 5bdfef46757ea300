import os
import signal

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from sso_tune import Float, SSOSearchCV

X, Y = np.arange(24.0).reshape(12, 2), np.arange(12.0)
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
