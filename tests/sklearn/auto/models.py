import os
import signal
import warnings
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from sso_tune import SSOAutoSearch
from tests.sklearn.auto.clock import hang, sleep

AMPLE = 300  # seconds; a small space ends the search long before


class Logged(NamedTuple):
    x: float
    rows: np.ndarray
    y: np.ndarray
    weights: np.ndarray


class Spy(ClassifierMixin, BaseEstimator):
    """Is best at x=3. The first column numbers the rows, and every fit is logged."""

    fits = []  # noqa: RUF012

    def __init__(self, x=0.0, noise=0.0, seconds_a_row=0.0, trouble=None, from_rows=0, from_x=-9):
        self.x, self.noise, self.seconds_a_row = x, noise, seconds_a_row
        self.trouble, self.from_rows, self.from_x = trouble, from_rows, from_x

    def fit(self, X, y, sample_weight=None):
        self.rows_, self.classes_ = np.asarray(X)[:, 0].astype(int), np.unique(y)
        Spy.fits.append(Logged(self.x, self.rows_, np.asarray(y), sample_weight))
        sleep(self.seconds_a_row * len(X))
        if len(X) >= self.from_rows and self.x >= self.from_x:
            self._make_trouble()
        return self

    def _make_trouble(self):
        if self.trouble == "raises":
            raise ArithmeticError("diverged")
        if self.trouble == "warns":
            warnings.warn(f"unsure on {len(self.rows_)} rows", FutureWarning, stacklevel=1)
        if self.trouble == "dies":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.trouble == "interrupts":
            os.kill(os.getpid(), signal.SIGINT)
        if self.trouble in ("hangs", "interrupts"):
            hang()

    def predict(self, X):
        return np.full(len(X), self.classes_[0])

    def score(self, X, y=None, sample_weight=None):
        rows = np.asarray(X)[:, 0].astype(int)
        if not self.noise:
            return -((self.x - 3.0) ** 2)
        rng = np.random.default_rng(abs(hash(float(self.x))))
        return rng.normal(0, self.noise, 1000)[rows].mean()


def table(n_rows):
    return np.arange(n_rows, dtype=float)[:, None], np.arange(n_rows) % 2


def auto(estimator=None, space=None, **options):
    if estimator is None or isinstance(estimator, Spy):
        estimator, space = estimator or Spy(), space or {"x": [1, 3, 5]}
    return SSOAutoSearch(estimator, space, **{"seconds": AMPLE, "random_state": 0, **options})
