"""The steps of a pipeline that the space does not touch are fitted once for each split."""

import pickle
from collections import Counter

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from lightgbm import LGBMRegressor
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_friedman1
from sklearn.decomposition import PCA
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sso_tune import Float
from sso_tune._sklearn.auto.fitting import prepared_splits
from sso_tune._sklearn.auto.fitting.preprocessing import untouched_steps
from tests.sklearn.auto.clock import sleep
from tests.sklearn.auto.models import Spy, auto, table

X, Y = make_friedman1(150, 5, noise=2, random_state=0)
FRAME = pd.DataFrame(X).add_prefix("x").assign(word=[f"w{int(y)}" for y in Y])
ALPHA = {"model__alpha": Float(1e-2, 1e2, log=True)}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Logged(TransformerMixin, BaseEstimator):
    """Changes nothing, and logs its calls. The first column numbers the rows."""

    calls = Counter()  # noqa: RUF012

    def __init__(self, seconds_a_row=0.0, unused=0):
        self.seconds_a_row, self.unused = seconds_a_row, unused

    def fit(self, X, y=None):
        self.rows_ = X[:, 0].copy()
        Logged.calls["fit", len(X)] += 1
        sleep(self.seconds_a_row * len(X))
        return self

    def transform(self, X):
        Logged.calls["transform", len(X)] += 1
        return X


@pytest.fixture
def calls(clock):
    Logged.calls = Counter()
    return Logged.calls


def counted(model, space, n_iter=8, **options):
    return auto(model, space, **{"seconds": None, "n_iter": n_iter, "cv": KFold(3), **options})


def spied(**options):
    return Pipeline([("log", Logged(**options)), ("model", Spy())])


def calls_on_folds(calls):
    return calls["fit", 600], calls["transform", 300]


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_an_untouched_step_is_fitted_and_applied_once_for_each_split(calls, n_jobs):
    search = counted(spied(), {"model__x": Float(1, 5)}, n_jobs=n_jobs).fit(*table(900))
    assert (calls_on_folds(calls), calls["fit", 900]) == ((3, 3), 1)
    assert search.cv_results_["n_folds"].sum() > 10


def test_a_step_that_is_searched_is_fitted_for_each_candidate(calls):
    search = counted(spied(), {"log__unused": range(9)}).fit(*table(900))
    assert calls_on_folds(calls)[0] == search.cv_results_["n_folds"].sum()


def test_no_step_has_seen_the_rows_that_it_is_scored_on(calls):
    def scoring(model, X, y):
        assert model[0].rows_.tolist() == model[-1].rows_.tolist()
        return len(np.intersect1d(model[0].rows_, X[:, 0]))

    search = counted(spied(), {"model__x": Float(1, 5)}, scoring=scoring).fit(*table(900))
    assert set(search.cv_results_["mean_test_score"]) == {0}


def test_splits_beyond_the_memory_are_prepared_anew(calls, monkeypatch):
    monkeypatch.setattr(prepared_splits, "MOST_BYTES", 20_000)  # room for one split
    search = counted(spied(), {"model__x": Float(1, 5)}).fit(*table(900))
    n_on_the_first = np.isfinite(search.cv_results_["split0_test_score"]).sum()
    assert calls_on_folds(calls)[0] == search.cv_results_["n_folds"].sum() - n_on_the_first + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "data", "space"),
    [
        (Pipeline([("a", StandardScaler(copy=False)), ("model", Ridge(copy_X=False))]), X, ALPHA),
        (Pipeline([("a", PCA(4)), ("b", "passthrough"), ("model", Ridge())]), X, ALPHA),
        (Pipeline([("a", TfidfVectorizer()), ("model", Ridge())]), FRAME["word"].tolist(), ALPHA),
        (
            Pipeline([("a", make_pipeline(StandardScaler(copy=False), PCA())), ("m", Ridge())]),
            X,
            {"a__pca__n_components": [1, 2, 3]},
        ),
        (
            Pipeline(
                [
                    ("a", make_column_transformer((StandardScaler(), ["x0", "x3"]))),
                    ("model", Ridge()),
                ]
            ).set_output(transform="pandas"),
            FRAME,
            ALPHA,
        ),
    ],
    ids=["in place", "passthrough", "text", "nested", "frame"],
)
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_scores_are_those_of_plain_cross_validation(model, data, space, n_jobs):
    results = counted(model, space, n_iter=4, n_jobs=n_jobs).fit(data, Y).cv_results_
    for row, params in enumerate(results["params"]):
        plain = cross_val_score(clone(model).set_params(**params), data, Y, cv=KFold(3))
        ours = np.array([results[f"split{index}_test_score"][row] for index in range(3)])
        assert ours[np.isfinite(ours)] == pytest.approx(plain[np.isfinite(ours)])


class CrossFitted(Logged):
    """Gives other values in training than afterwards, as a target encoder does."""

    def fit_transform(self, X, y=None):
        return self.fit(X).transform(X) + 0.2


def test_a_step_keeps_its_own_fit_transform_and_a_booster_stops_by_transformed_rows():
    booster = LGBMRegressor(n_jobs=1, verbose=-1, min_child_samples=3)
    model = make_pipeline(StandardScaler(), CrossFitted(), booster)
    split = [(np.arange(100), np.arange(100, 150))]
    results = counted(model, {"lgbmregressor__num_leaves": [3]}, cv=split).fit(X, Y).cv_results_
    [plain] = cross_val_score(clone(model).set_params(**results["params"][1]), X, Y, cv=split)
    assert results["mean_test_score"][1] == pytest.approx(plain)
    assert results["params"][1]["lgbmregressor__n_estimators"] > 20


@pytest.mark.parametrize("is_routed", [False, True])
def test_a_step_gets_its_arguments(is_routed):
    weights = np.where(X[:, 0] > 0.5, 100.0, 1.0)
    with sklearn.config_context(enable_metadata_routing=is_routed):
        scaler, ridge, params = StandardScaler(), Ridge(50), {"a__sample_weight": weights}
        if is_routed:
            scaler.set_fit_request(sample_weight="of_scaler")
            params = {"of_scaler": weights}
        model = Pipeline([("a", scaler), ("model", ridge)])
        ours = counted(model, ALPHA, n_iter=1).fit(X, Y, **params).best_score_
        plain = cross_val_score(model, X, Y, cv=KFold(3), params=params).mean()
    assert ours == pytest.approx(plain)
    assert ours != pytest.approx(cross_val_score(model, X, Y, cv=KFold(3)).mean())


def test_a_scorer_may_pickle_the_model_and_predict_other_rows():
    def scoring(model, X, y):
        twin = pickle.loads(pickle.dumps(model))
        return model.score(X[::-1] * 2, y) + twin.score(X, y)

    model = Pipeline([("a", StandardScaler()), ("b", PCA(3)), ("model", Ridge())])
    ours = counted(model, ALPHA, n_iter=1, scoring=scoring).fit(X, Y).best_score_
    assert ours == pytest.approx(cross_val_score(model, X, Y, cv=KFold(3), scoring=scoring).mean())


def test_the_models_of_an_ensemble_hold_no_data():
    model = Pipeline([("a", StandardScaler()), ("model", Ridge())])
    with joblib.parallel_config(backend="threading"):
        models = counted(model, ALPHA, ensemble=True).fit(X, Y).estimators_
    assert len(models) > 1
    assert {frozenset(vars(model[0])) for model in models} == {frozenset(vars(models[0][0]))}


@pytest.mark.slow
def test_slow_preprocessing_leaves_the_time_to_the_candidates_and_to_the_final_fit(calls, clock):
    def n_candidates(**more):
        began, model = clock.seconds, spied(seconds_a_row=9e-5)
        model.set_params(model__seconds_a_row=1e-5)
        search = auto(model, {"model__x": Float(1, 5), **more}, seconds=15, n_iter=1000)
        assert len(search.fit(*table(10_000)).best_estimator_[0].rows_) == 10_000
        assert clock.seconds - began < 15
        return len(search.cv_results_["params"])

    assert n_candidates() > 7 * n_candidates(log__unused=[0])


@pytest.mark.parametrize(
    ("searched", "paths"),
    [
        ([], [(0,), (1,), (2, 0)]),
        (["c__ridge__alpha"], [(0,), (1,), (2, 0)]),
        (["c__pca"], [(0,), (1,)]),
        (["b__pca__whiten"], [(0,), (1, 0)]),
        (["b"], [(0,)]),
        (["a__with_mean"], []),
        (["steps"], []),
    ],
)
def test_only_the_steps_before_the_first_that_is_searched_are_kept(searched, paths):
    inner, last = make_pipeline(StandardScaler(), PCA()), make_pipeline(PCA(), Ridge())
    model = Pipeline([("a", StandardScaler()), ("b", inner), ("c", last)])
    assert untouched_steps(model, searched) == paths
