"""An estimator that crashes or hangs on demand. Workers import it from here."""

from sklearn.base import BaseEstimator

from tests.workers.deadly import misbehave


class Deadly(BaseEstimator):
    def __init__(self, how="fine", folder=""):
        self.how, self.folder = how, folder

    def fit(self, X, y=None):
        misbehave(self.how, self.folder)
        return self

    def score(self, X, y=None):
        return 1.0
