"""What a user's subclass of a search inherits."""

import pickle

from sklearn.base import clone

from sso_tune import SSOSearchCV
from tests.sklearn.models import X, Y, search


class Counting(SSOSearchCV):
    def fit(self, X, y=None, **params):
        super().fit(X, y, **params)
        self.n_results_ = len(self.cv_results_["params"])
        return self


def test_a_subclass_is_cloned_fitted_and_pickled_with_what_it_adds():
    fitted = clone(Counting(**search(n_iter=4).get_params(deep=False))).fit(X, Y)
    restored = pickle.loads(pickle.dumps(fitted))
    assert (type(restored), restored.n_results_) == (Counting, 4)
    assert restored.best_estimator_.x == fitted.best_params_["x"]
