import warnings

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.model_selection import TimeSeriesSplit

from sso_tune import Float, SSOSearchCV


class Needy(BaseEstimator):
    """The first fold has too few rows for it, unless ``a`` is below ``lucky``."""

    def __init__(self, a=0, b=0, lucky=-1, fails_in="fit"):
        self.a, self.b, self.lucky, self.fails_in = a, b, lucky, fails_in

    def fit(self, X, y=None):
        self.is_starved_ = len(X) < 15 and self.a >= self.lucky
        if self.is_starved_ and self.fails_in == "fit":
            raise ValueError("too few rows")
        return self

    def score(self, X, y=None):
        return np.nan if self.is_starved_ else -((self.a - 0.3) ** 2) - (self.b - 0.3) ** 2


def fitted(model=None, n_iter=40, **options):
    space = {"a": Float(0, 1), "b": Float(0, 1)}
    search = SSOSearchCV(
        model or Needy(), space, n_iter=n_iter, cv=TimeSeriesSplit(3), random_state=0, **options
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        search.fit(np.zeros((40, 1)))
    return search, [str(w.message) for w in caught if "every candidate" in str(w.message)]


@pytest.mark.parametrize("fails_in", ["fit", "score"])
@pytest.mark.parametrize(
    "options", [{}, {"error_score": 0}, {"race": True}, {"asynchronous": True, "race": True}]
)
def test_the_search_steers_and_picks_by_the_other_folds_and_warns_once(fails_in, options):
    search, [warning] = fitted(Needy(fails_in=fails_in), **options)
    assert search.best_estimator_.score(None) > -1e-3
    assert search.best_index_ == search.cv_results_["split1_test_score"].argmax()
    assert warning.startswith("Fold 0 has failed")
    assert ("too few rows" in warning) == (fails_in == "fit")


def test_patience_counts_gains_on_the_other_folds():
    assert len(fitted(patience=10)[0].cv_results_["params"]) > 10


@pytest.mark.slow
def test_a_resumed_search_goes_on_as_the_unbroken_one(db):
    fitted(n_iter=20, storage=db)
    assert fitted(storage=db)[0].cv_results_["params"] == fitted()[0].cv_results_["params"]


def test_a_fold_that_any_candidate_passes_counts():
    search, warned = fitted(Needy(lucky=0.2))
    assert search.best_params_["a"] < 0.2
    assert not warned
