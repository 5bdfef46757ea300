import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn import ensemble, kernel_ridge, linear_model, neighbors, neural_network, svm, tree
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sso_tune import Float, SSOAutoSearch, Tuner, ready_space
from tests.sklearn.auto.iterative.test_boosters import BOOSTERS, booster

X = np.random.default_rng(0).normal(size=(60, 4))
CLASSES, NUMBERS = (X[:, 0] > 0) * 1, np.exp(X[:, 0])
NAMES = {
    ensemble: "RandomForestClassifier ExtraTreesRegressor AdaBoostRegressor",
    tree: "DecisionTreeClassifier ExtraTreeRegressor",
    svm: "SVC SVR NuSVC NuSVR LinearSVC LinearSVR",
    kernel_ridge: "KernelRidge",
    linear_model: "LogisticRegression Ridge RidgeClassifier Lasso ElasticNet LassoLars "
    "HuberRegressor PoissonRegressor GammaRegressor TweedieRegressor QuantileRegressor "
    "SGDClassifier SGDRegressor",
    neighbors: "KNeighborsClassifier KNeighborsRegressor",
    neural_network: "MLPClassifier MLPRegressor",
}
MODELS = [
    *(getattr(module, name)() for module, names in NAMES.items() for name in names.split()),
    ensemble.RandomForestRegressor(bootstrap=False),
    svm.SVC(kernel="linear"),
    neural_network.MLPRegressor(solver="lbfgs", max_iter=3),
    LGBMRegressor(data_sample_strategy="goss", verbose=-1, n_jobs=1),
    LGBMRegressor(boosting_type="rf", verbose=-1, n_jobs=1),
]
ROUNDS = {"n_estimators", "iterations", "max_iter"}

pytestmark = pytest.mark.filterwarnings(
    "error::FutureWarning",
    "error::DeprecationWarning",
    "ignore:scipy.optimize:DeprecationWarning",  # which scikit-learn 1.6 causes at any setting
)


def assert_fits_across_its_space(model):
    y = CLASSES if is_classifier(model) or "Classifier" in type(model).__name__ else NUMBERS
    space = ready_space(model, X, y)
    assert type(space) is dict
    for candidate in Tuner(space, seed=0).ask(6):
        params = candidate.params | dict.fromkeys(ROUNDS & space.keys(), 3)
        assert np.isfinite(clone(model).set_params(**params).fit(X, y).predict(X)).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_every_setting_is_valid(model):
    assert_fits_across_its_space(model)


@pytest.mark.parametrize("task", ["Regressor", "Classifier"])
@pytest.mark.parametrize("name", BOOSTERS)
def test_every_setting_of_a_booster_is_valid(name, task):
    assert_fits_across_its_space(booster(name, task))


def test_what_the_user_has_set_is_left_alone_under_any_name():
    plain = ready_space(LGBMClassifier(), X, CLASSES)
    space = ready_space(LGBMClassifier(num_leaves=9, feature_fraction=0.5), X, CLASSES)
    assert plain.keys() - space.keys() == {"num_leaves", "colsample_bytree"}
    assert "max_features" not in ready_space(ensemble.RandomForestRegressor(max_features=1), X)


def test_a_logistic_regression_is_tuned_by_the_penalty_that_this_version_has():
    kind = linear_model.LogisticRegression
    name = "alpha" if "alpha" in kind().get_params() else "C"
    assert list(ready_space(kind(), X, CLASSES)) == [name]
    assert ready_space(kind(C=3), X, CLASSES) == ready_space(kind(**{name: 3}), X, CLASSES) == {}


def test_a_forest_that_takes_categories_is_tuned(fits):
    if "categorical_features" not in ensemble.RandomForestRegressor().get_params():
        pytest.skip("forests take categories from scikit-learn 1.10")
    frame = pd.DataFrame({"x": X[:, 0], "kind": pd.Categorical(list("abcd") * 15)})
    for kind, y in (
        (ensemble.RandomForestClassifier, CLASSES),
        (ensemble.ExtraTreesRegressor, NUMBERS),
    ):
        model = kind(5, categorical_features="from_dtype")
        space = ready_space(model, frame, y)
        some = [{n: [v] for n, v in one.params.items()} for one in Tuner(space, seed=0).ask(4)]
        search = SSOAutoSearch(model, some, cv=2).fit(frame, y)
        assert np.isfinite(search.cv_results_["mean_test_score"]).all()


def test_a_weighted_forest_is_not_tuned_by_a_share_of_the_total_weight():
    model = ensemble.RandomForestRegressor(3, min_samples_leaf=2)
    assert "max_samples" in ready_space(model, X, NUMBERS)
    search = SSOAutoSearch(model, n_iter=3, cv=2).fit(X, NUMBERS, sample_weight=np.full(60, 1 / 60))
    assert search.best_params_.keys() == {"max_features"}
    assert "max_samples" not in ready_space(
        ensemble.RandomForestClassifier(class_weight={0: 0.1}), X
    )


def test_ranges_follow_the_size_of_the_data_and_its_categories():
    small, large = (ready_space(LGBMRegressor(), np.zeros((n, 1))) for n in (300, 100_000))
    assert small["num_leaves"].high < large["num_leaves"].high
    frame = pd.DataFrame({"colour": pd.Categorical(CLASSES)})
    assert ready_space(LGBMRegressor(), frame).keys() - small.keys() == {"max_cat_to_onehot"}


def test_ranges_follow_the_scale_that_the_model_itself_sees():
    plain, scaled = (
        ready_space(svm.SVR(), X, NUMBERS),
        ready_space(svm.SVR(), 10 * X, 1e3 * NUMBERS),
    )
    for name, factor in {"gamma": 0.01, "C": 1e3, "epsilon": 1e3}.items():
        assert scaled[name].high == pytest.approx(factor * plain[name].high)
    inner = make_pipeline(StandardScaler(), svm.SVR())
    wrapper = TransformedTargetRegressor(inner, transformer=StandardScaler())
    assert ready_space(wrapper, 10 * X, 1e3 * NUMBERS) == {
        "regressor__svr__C": Float(0.03, 300, log=True),
        "regressor__svr__epsilon": Float(0.003, 0.5, log=True),
        "regressor__svr__gamma": Float(0.0025, 7.5, log=True),
    }


def test_subclasses_and_the_models_in_wrappers_are_known():
    class Mine(svm.SVC):
        pass

    assert ready_space(CalibratedClassifierCV(Mine()), X, CLASSES).keys() == {
        "estimator__C",
        "estimator__gamma",
    }
    voters = ensemble.VotingClassifier([("a", svm.LinearSVC()), ("b", GaussianNB())])
    assert ready_space(voters, X, CLASSES).keys() == {"a__C"}


def test_an_unknown_model_is_shown_a_space_that_works():
    with pytest.raises(ValueError, match=r"no ready space for GaussianNB\(\)") as caught:
        ready_space(GaussianNB(), X, CLASSES)
    assert "space={'var_smoothing': Float(1e-10, 1e-08, log=True)}" in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "message"), [((svm.SVC, X), "must be an instance"), ((svm.SVC(), None), "X must")]
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ready_space(*arguments)


@pytest.mark.slow
def test_no_boosting_library_is_imported():
    script = (
        "import sys, sso_tune, sklearn.svm; sso_tune.SSOAutoSearch;"
        "sso_tune.ready_space(sklearn.svm.SVC(), [[0], [1]], [0, 1]);"
        "assert not {'lightgbm', 'xgboost', 'catboost'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
