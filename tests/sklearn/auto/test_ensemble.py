import pickle

import numpy as np
import pytest
from sklearn.datasets import load_iris, make_friedman1
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeRegressor

from sso_tune._sklearn.auto import ensemble
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from tests.sklearn.auto.models import auto

X, Y = load_iris(return_X_y=True)
NAMES = np.array(["one", "two", "three"])[Y]


def test_the_mean_of_trees_beats_the_best_one_and_costs_no_more_fits(fits):
    X, y = make_friedman1(1200, random_state=0)
    model, space = DecisionTreeRegressor(random_state=0), {"min_samples_leaf": [2, 4, 8]}
    one, many = (auto(model, space, ensemble=on).fit(X[:200], y[:200]) for on in (False, True))
    assert not hasattr(one, "estimators_")
    assert many.cv_results_["n_folds"].tolist() == one.cv_results_["n_folds"].tolist()
    assert many.estimators_[0] is many.best_estimator_
    assert 5 < len(many.estimators_) <= 16
    many = pickle.loads(pickle.dumps(many))
    assert many.score(X[200:], y[200:]) == r2_score(y[200:], many.predict(X[200:]))
    assert many.score(X[200:], y[200:]) > one.score(X[200:], y[200:]) + 0.05


def test_a_classifiers_methods_agree_and_are_scored_as_an_ensemble(fits):
    options = {"scoring": "neg_log_loss", "ensemble": True, "cv": 3}
    search = auto(LogisticRegression(max_iter=500), {"tol": [0.1]}, **options).fit(X, NAMES)
    chances = search.predict_proba(X)
    assert not np.allclose(chances, search.best_estimator_.predict_proba(X))
    assert chances.sum(axis=1) == pytest.approx(1)
    assert search.score(X, NAMES) == pytest.approx(-log_loss(NAMES, chances))
    for support in (chances, search.decision_function(X), search.predict_log_proba(X)):
        assert (search.classes_[support.argmax(axis=1)] == search.predict(X)).all()


@pytest.mark.parametrize("shape", ["ovr", "ovo"])
@pytest.mark.parametrize("n_rows", [100, 150], ids=["two classes", "three"])
def test_a_classifier_without_probabilities_goes_by_margins_or_votes(fits, shape, n_rows):
    search = auto(SVC(decision_function_shape=shape), {"C": [3]}, ensemble=True, cv=3)
    assert search.fit(X[:n_rows], NAMES[:n_rows]).score(X[:n_rows], NAMES[:n_rows]) > 0.95
    assert not hasattr(search, "predict_proba")


def test_an_ensemble_of_pipelines_is_scored_by_accuracy(fits):
    search = auto(make_pipeline(StandardScaler(), SVC()), {"svc__C": [3]}, ensemble=True, cv=3)
    assert search.fit(X, Y).score(X, Y) == np.mean(search.predict(X) == Y)
    assert len(search.estimators_) > 1


def test_a_model_that_missed_a_class_is_left_out(fits):
    rows = np.arange(150)
    cv = [(rows[:100], rows[::5]), (rows[::2], rows[1::2])]
    search = auto(SVC(), {"C": [3]}, ensemble=True, cv=cv).fit(X, Y)
    assert {len(model.classes_) for model in search.estimators_} == {3}


def test_the_kept_models_are_the_best_that_fit_in_the_memory():
    kept = ensemble.BestModels(2)
    for score, n_bytes in [(1, 10), (3, ensemble.MOST_BYTES - 5), (9, ensemble.MOST_BYTES + 1)]:
        kept.offer(0, Fit(1, score=score, n_bytes=n_bytes, model=f"scored {score}"), id_=0)
    assert kept.beside(None, winner_with(0, 0)) == ["scored 3"]


def test_a_model_far_behind_the_winner_is_left_out():
    kept = ensemble.BestModels(2)
    for score in (10, 9, 5):
        kept.offer(0, Fit(1, score=score, model=score), id_=0)
    assert kept.beside(None, winner_with(10, 12)) == [10, 9]


def winner_with(*scores):
    return Evaluation(
        {}, {}, None, 2, {split: Fit(1, score=score) for split, score in enumerate(scores)}
    )
