import pickle
import re

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib import pyplot
from scipy import sparse
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, make_regression
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

from sso_tune import Float, SSOAutoSearch, SSOSearchCV, Tuner, plot
from tests.sklearn.auto.models import AMPLE, Spy, auto, table
from tests.workers.test_dask_scaling import cluster_of

IRIS = load_iris(return_X_y=True)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_the_best_setting_is_fitted_on_all_the_rows(fits):
    search = auto().fit(*table(100))
    assert (search.best_params_, search.best_score_) == ({"x": 3}, 0)
    assert (search.best_estimator_.x, len(search.best_estimator_.rows_)) == (3, 100)
    assert search.evaluation_ == (
        "5 raced folds: 4 settings on 80 rows. The metric was Spy.score. "
        "The final model has all 100 rows."
    )
    results = pd.DataFrame(search.cv_results_)
    assert results.loc[search.best_index_, ["params", "rank_test_score"]].tolist() == [{"x": 3}, 1]
    assert results["params"][0] == {"x": 0.0}
    assert results.set_index("param_x")["n_folds"][3] == 5


def test_a_known_model_needs_no_space():
    X, y = IRIS[0] * [1, 1e3, 1, 1], IRIS[1]
    search = auto(KNeighborsClassifier(weights="distance", p=1, n_jobs=1), cv=3).fit(X, y)
    assert search.best_params_.keys() == {"n_neighbors"}
    assert len(search.cv_results_["params"]) > 20


def test_a_model_with_nothing_to_tune_is_just_fitted(fits):
    X, y = make_regression(50, 3, random_state=0)
    search = auto(LinearRegression()).fit(X, y)
    assert (search.best_params_, len(search.to_study().trials)) == ({}, 1)
    assert search.score(X, y) == pytest.approx(1)


def test_own_settings_win_from_outside_the_space(fits):
    search = auto(Spy(x=3.1), {"x": [1, 5]}).fit(*table(100))
    assert search.best_params_ == {"x": 3.1}
    assert "None was clearly better" in search.evaluation_


@pytest.mark.slow
@pytest.mark.parametrize("cv", [5, (np.arange(80), np.arange(80, 200))], ids=["folds", "holdout"])
def test_luck_does_not_unseat_own_settings(fits, cv):
    searches = [
        auto(Spy(x=-seed, noise=1), {"x": Float(1, 5)}, cv=cv, random_state=seed).fit(*table(200))
        for seed in range(10)
    ]
    assert sum(np.nanmax(s.cv_results_["mean_test_score"]) > s.best_score_ for s in searches) >= 7
    # They are kept in about 85% of searches. Picking the best score would keep them in a few.
    assert sum(search.best_params_["x"] <= 0 for search in searches) >= 6


def test_a_seed_repeats_a_search_that_has_ample_time(fits):
    first, second = (auto(space={"x": Float(1, 5)}, cv=2).fit(*table(40)) for _ in range(2))
    assert first.cv_results_["params"] == second.cv_results_["params"]


def test_it_pickles_plots_and_starts_other_searches(fits):
    space = {"x": Float(1, 5)}
    search = pickle.loads(pickle.dumps(auto(space=space, cv=2).fit(*table(40))))
    assert search.to_study().best_params == search.best_params_
    assert len(search.to_study().trials) == len(search.cv_results_["params"])
    assert plot.progress(search).lines
    pyplot.close("all")
    best = pytest.approx(search.best_params_)
    assert Tuner(space, direction="maximize", warm_start=search).ask(1)[0].params == best
    by_folds = SSOSearchCV(Spy(), space, n_iter=1, warm_start=search).fit(*table(40))
    assert by_folds.best_params_ == best
    assert (
        clone(auto(space=space, warm_start=search)).fit(*table(40)).cv_results_["params"][1] == best
    )


def test_a_list_of_dicts_can_swap_a_step(fits):
    model = Pipeline([("scale", StandardScaler()), ("model", SVC(C=1e-4, gamma=50))])
    space = [{"model": [GaussianNB()]}, {"model": [SVC()], "model__C": [1, 10]}]
    search = auto(model, space, cv=3).fit(*IRIS)
    assert search.best_score_ > 0.9
    assert len(pickle.loads(pickle.dumps(search)).to_study().trials) == 4


@pytest.mark.parametrize(
    "kind", [pd.DataFrame, sparse.csr_matrix, sparse.coo_array, np.ndarray.tolist]
)
def test_any_kind_of_table_will_do(fits, kind):
    X, y = kind(IRIS[0]), np.array(list("abc"), dtype=object)[IRIS[1]]
    search = auto(SVC(C=1e-3, gamma=99), {"C": [1], "gamma": [0.1]}).fit(X, y)
    assert search.score(X, y) > 0.9


def test_a_precomputed_kernel_and_a_model_without_a_target_are_tuned(fits):
    kernel = IRIS[0] @ IRIS[0].T
    search = auto(SVC(kernel="precomputed", C=1e-6), {"C": [1]}).fit(kernel, IRIS[1])
    assert search.score(kernel, IRIS[1]) > 0.9
    clusters = auto(KMeans(1, random_state=0), {"n_clusters": [3]}).fit(IRIS[0])
    assert clusters.best_params_ == {"n_clusters": 3}


def test_routed_metadata_reaches_the_model_and_the_splitter(fits):
    X, y = table(60)
    with sklearn.config_context(enable_metadata_routing=True):
        model = Spy().set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
        auto(model, cv=GroupKFold(3)).fit(X, y, groups=np.arange(60) % 3, sample_weight=X[:, 0])
    assert all(np.array_equal(fit.weights, fit.rows) for fit in fits)
    assert {len(set(fit.rows % 3)) for fit in fits[:-1]} == {2}


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_several_jobs_find_the_same(backend):
    with joblib.parallel_config(backend=backend):
        assert auto(n_jobs=2).fit(*table(100)).best_params_ == {"x": 3}


def test_only_the_final_fits_warnings_are_shown():
    with pytest.warns(FutureWarning) as caught:
        auto(Spy(trouble="warns"), cv=2).fit(*table(40))
    assert [str(warning.message) for warning in caught] == ["unsure on 40 rows"]


def test_it_runs_on_dask():
    with cluster_of(2) as cluster:
        search = auto(n_jobs=-1, ensemble=True, cv=3).fit(*table(100))
        n_tasks = sum(worker.state.executed_count for worker in cluster.workers.values())
    assert (search.best_params_, len(search.estimators_) > 1) == ({"x": 3}, True)
    assert n_tasks >= 6


@pytest.mark.slow
def test_it_can_be_cross_validated_in_parallel():
    assert cross_val_score(auto(cv=2), *table(40), cv=2, n_jobs=2).tolist() == [0, 0]


def test_verbose_shows_a_bar_or_lines_and_otherwise_nothing(fits, capsys):
    auto(cv=2).fit(*table(40))
    assert capsys.readouterr() == ("", "")
    auto(cv=2, verbose=1).fit(*table(40))
    assert re.search(r"of 05:00, \d\d:\d\d left, candidates=4, best=0", capsys.readouterr().err)
    auto(cv=2, verbose=2).fit(*table(40))
    assert "[1] its own settings on 20 rows: -9\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seconds": 0}, "seconds must be more than 0; got 0"),
        ({"seconds": None}, "seconds must be a number; got None"),
        ({"seconds": np.inf}, "seconds must be a finite number"),
        ({"ensemble": 3}, "ensemble must be True or False; got 3"),
        ({"scoring": ["accuracy", "f1"]}, r"scoring must be one metric; got \['accuracy', 'f1'\]"),
        ({"scoring": lambda *_: {"a": 1}}, "scoring must be one metric"),
        ({"scoring": lambda *_: np.nan}, "No setting has a score: scoring gave nan"),
        ({"space": {"z": [1]}}, "Invalid parameter 'z' in space"),
        ({"space": "wide"}, "space must be a dict"),
        ({"estimator": GaussianNB()}, r"no ready space for GaussianNB\(\). Write one as"),
        ({"estimator": SVC(kernel="precomputed"), "ensemble": True}, "Drop ensemble"),
    ],
)
def test_bad_arguments_are_refused_by_name(fits, options, message):
    search = auto(**options)
    with pytest.raises((TypeError, ValueError), match=message):
        search.fit(*table(40))
    assert not hasattr(search, "best_estimator_")


def test_an_eval_set_and_too_few_rows_are_refused():
    with pytest.raises(ValueError, match="fit was given eval_set"):
        auto().fit(*table(40), eval_set=[table(4)])
    with pytest.raises(ValueError, match="n_samples=3"):
        auto().fit(*table(3))


@pytest.mark.slow
@parametrize_with_checks(
    [
        SSOAutoSearch(model, space, seconds=AMPLE, cv=cv, ensemble=ensemble, random_state=0)
        for model, space, cv, ensemble in [
            (Ridge(), {"alpha": [0.1]}, 2, True),
            (LogisticRegression(), {"fit_intercept": [False]}, 2, True),
            (DecisionTreeClassifier(random_state=0), {"max_depth": [3]}, None, False),
        ]
    ]
)
@pytest.mark.filterwarnings("default::UserWarning")
def test_estimator_checks(fits, estimator, check):
    check(estimator)
