import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.ensemble import ExtraTreesClassifier, RandomForestRegressor
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.iterative.model import IterativeModel
from sso_tune._sklearn.auto.iterative.stopping import Rounds
from sso_tune._sklearn.auto.ready_spaces.recipe import Recipe
from sso_tune._sklearn.auto.training.stopped import StoppedTraining
from sso_tune._space.space import Space
from tests.sklearn.auto.models import auto

X, Y = make_friedman1(300, 5, noise=2, random_state=0)
ENDLESS = {
    "n_estimators": RandomForestRegressor(10**6, max_depth=3, random_state=0),
    "max_iter": MLPRegressor(max_iter=10**6, n_iter_no_change=10**6, random_state=0),
}
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize("rounds", ENDLESS)
@pytest.mark.filterwarnings("ignore:The final model was fitted")
def test_endless_training_is_stopped_and_its_count_reproduces_the_model(clock, rounds):
    model = make_pipeline(StandardScaler(), ENDLESS[rounds])
    search = pickle.loads(pickle.dumps(auto(model, {}, seconds=2, cv=2).fit(X, Y)))
    [count] = search.best_params_.values()
    assert 0 < count == search.best_estimator_[-1].get_params()[rounds] < 10**6
    if "has all" in search.evaluation_:
        again = clone(model).set_params(**search.best_params_).fit(X, Y)
        assert again.predict(X) == pytest.approx(search.predict(X))


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (ExtraTreesClassifier(30, min_samples_leaf=200, n_jobs=2), {"min_samples_leaf": [2]}),
        (MLPClassifier(max_iter=30, learning_rate_init=1e-9), {"learning_rate_init": [0.05]}),
    ],
    ids=["forest", "network"],
)
def test_with_time_enough_the_model_is_that_of_a_plain_fit(model, space):
    search = auto(model.set_params(random_state=0), space, cv=3).fit(X, Y > 14)
    assert search.best_params_ == {name: value for name, [value] in space.items()}
    plain = clone(model).set_params(**search.best_params_).fit(X, Y > 14)
    assert search.best_estimator_.get_params() == plain.get_params()
    assert np.allclose(search.predict_proba(X), plain.predict_proba(X))


@pytest.mark.slow
def test_a_forest_from_the_ready_space_gets_more_trees_if_there_is_time():
    model = RandomForestRegressor(max_features=0.5, min_samples_leaf=2, max_samples=0.9)
    search = auto(model, n_iter=9, cv=2, scoring=lambda forest, X, y: -abs(len(forest) - 70))
    search.fit(X[:40], Y[:40])
    assert search.best_params_ == {"n_estimators": len(search.best_estimator_)}
    assert search.best_score_ > -30
    assert len(search.best_estimator_) > 100


class OwnFit(RandomForestRegressor):
    def fit(self, X, y):
        return super().fit(X, y)


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (OwnFit(), {}),
        (RandomForestRegressor(oob_score=True), {}),
        (ExtraTreesClassifier(), {"class_weight": [None, "balanced"]}),
        (MLPRegressor(solver="lbfgs"), {}),
    ],
)
def test_what_cannot_be_stopped_unchanged_is_searched_as_any_model(model, space):
    assert IterativeModel.find(model, Space(space)).obstacle(model, Space(space), {})


def test_an_invalid_count_gets_the_forests_own_error():
    with pytest.raises(ValueError, match="'n_estimators' parameter of RandomForestRegressor"):
        auto(RandomForestRegressor(0), {}, cv=2).fit(X, Y)


def test_the_final_fit_is_left_time_for_the_epochs_that_the_search_had_no_time_for():
    network, space = MLPRegressor(max_iter=200), Space({"alpha": [0.1, 1.0]})
    training = StoppedTraining(
        network, space, Recipe({}), 1000, IterativeModel.find(network, space)
    )
    fit = Fit(100, score=0.0, rounds=Rounds(50, 0.0, 0.002, 0.0, was_cut_short=True))
    own = Evaluation(None, {}, None, 1, {0: fit})
    assert training.reserve(own, 1000, total=60) > 200 * 0.02


@pytest.mark.filterwarnings("ignore:The final model was fitted")
def test_a_row_that_the_clock_cut_short_shows_its_count_even_outside_the_space(clock):
    search = auto(ENDLESS["n_estimators"], {"n_estimators": [10**7]}, seconds=2, cv=2).fit(X, Y)
    assert all(params["n_estimators"] < 10**6 for params in search.cv_results_["params"])
    assert len(search.to_study().trials) == len(search.cv_results_["params"])
