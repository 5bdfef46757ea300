"""A search that ``n_iter`` ends, with or without a clock."""

import pickle

import numpy as np
import pytest
from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sso_tune import Float, SSOAutoSearch
from tests.sklearn.auto.clock import fake_clock
from tests.sklearn.auto.models import Spy, auto, table

X, Y = make_friedman1(300, 5, noise=2, random_state=0)
LINE = {"x": Float(-2, 9)}
MODELS = {
    "booster": (LGBMRegressor(n_jobs=1), None),
    "histograms": (HistGradientBoostingRegressor(max_iter=15, max_features=0.5), None),
    "forest": (RandomForestRegressor(5), None),
    "network": (MLPRegressor(hidden_layer_sizes=(5,), max_iter=5), {"alpha": Float(1e-3, 1)}),
    "pipeline": (make_pipeline(Nystroem(n_components=9), Ridge()), None),
}
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize("n_iter", [1, 2, 13, 40])
@pytest.mark.parametrize("seconds", [None, 300])
def test_the_table_has_n_iter_rows(clock, n_iter, seconds):
    search = auto(space=LINE, seconds=seconds, n_iter=n_iter, cv=2).fit(*table(40))
    assert len(search.cv_results_["params"]) == n_iter
    assert search.cv_results_["params"][0] == {"x": 0}


def test_the_seconds_may_end_a_search_before_its_count(clock):
    search = auto(Spy(seconds_a_row=0.01), LINE, seconds=5, n_iter=100, cv=2).fit(*table(40))
    assert 5 < len(search.cv_results_["params"]) < 25
    assert clock.seconds < 5


def test_the_count_is_shared_by_the_stages(clock):
    search = auto(Spy(seconds_a_row=1e-4), LINE, seconds=20, n_iter=15).fit(*table(60_000))
    on_a_sample, on_more = np.bincount(search.cv_results_["iter"])
    assert (5 < on_a_sample <= 10, 1 < on_more <= 15 - on_a_sample) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize("cv", [3, (np.arange(200), np.arange(200, 300))], ids=["folds", "holdout"])
@pytest.mark.parametrize("name", MODELS)
def test_without_seconds_a_seed_repeats_the_model_whatever_the_clock_and_the_jobs_do(name, cv):
    options = {"seconds": None, "n_iter": 13, "cv": cv, "ensemble": True, "random_state": 0}
    first = SSOAutoSearch(*MODELS[name], **options).fit(X, Y)
    with fake_clock(seconds_a_fit=0.2, seconds_a_round=1000):
        second = clone(first).set_params(n_jobs=2).fit(X, Y)
    assert first.cv_results_["params"] == second.cv_results_["params"]
    assert first.evaluation_ == second.evaluation_
    np.testing.assert_array_equal(first.predict(X), second.predict(X))


@pytest.mark.slow
def test_a_step_that_draws_from_the_global_generator_repeats_and_leaves_that_alone():
    model = make_pipeline(FunctionTransformer(lambda X: np.random.normal(X)), Ridge())  # noqa: NPY002
    scores = []
    for n_jobs in (1, 2):
        before = pickle.dumps(np.random.get_state())  # noqa: NPY002
        search = auto(model, seconds=None, n_iter=4, cv=3, n_jobs=n_jobs).fit(X, Y)
        assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
        scores.append((search.best_score_, search.best_estimator_[-1].coef_.tolist()))
        np.random.random()  # noqa: NPY002
    assert scores[0] == scores[1]


def test_another_seed_gives_another_search_and_the_users_own_seed_stays():
    model = RandomForestRegressor(3, random_state=7)
    first, second = (
        auto(model, seconds=None, n_iter=12, cv=2, random_state=seed).fit(X, Y) for seed in (0, 1)
    )
    assert first.cv_results_["params"] != second.cv_results_["params"]
    assert first.best_estimator_.random_state == 7


def test_with_seconds_an_unseeded_model_stays_unseeded(clock):
    search = auto(RandomForestRegressor(3), n_iter=2, cv=2).fit(X, Y)
    assert search.best_estimator_.random_state is None


def test_the_bar_counts_settings(fits, capsys):
    auto(space=LINE, seconds=None, n_iter=4, cv=2, verbose=1).fit(*table(40))
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize("n_iter", [0, 2.5, "many"])
def test_a_bad_count_is_refused_by_name(n_iter):
    with pytest.raises(ValueError, match="'n_iter' parameter of SSOAutoSearch"):
        auto(n_iter=n_iter).fit(*table(40))
