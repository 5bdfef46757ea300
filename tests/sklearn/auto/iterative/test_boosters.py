import importlib
import pickle

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_classification, make_friedman1
from sklearn.exceptions import FitFailedWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sso_tune import Int, SSOSearchCV
from sso_tune._sklearn.auto.iterative.stopping import Stopper, Stopping
from tests.sklearn.auto.models import auto

X, Y = make_friedman1(300, 5, noise=2, random_state=0)
QUIET = {"verbose": -1, "n_jobs": 1, "random_state": 0}
BOOSTERS = {
    "lightgbm.LGBM": ("n_estimators", QUIET, lambda m: m.booster_.current_iteration()),
    "xgboost.XGB": ("n_estimators", {"n_jobs": 1}, lambda m: m.get_booster().num_boosted_rounds()),
    "catboost.CatBoost": (
        "iterations",
        {"thread_count": 1, "verbose": False, "allow_writing_files": False},
        lambda m: m.tree_count_,
    ),
    "sklearn.ensemble.HistGradientBoosting": ("max_iter", {"random_state": 0}, lambda m: m.n_iter_),
    "sklearn.ensemble.GradientBoosting": ("n_estimators", {"random_state": 0}, len),
}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def booster(name, task="Regressor", **params):
    module, _, prefix = name.rpartition(".")
    pytest.importorskip(module)
    return getattr(importlib.import_module(module), prefix + task)(**BOOSTERS[name][1], **params)


@pytest.mark.slow
@pytest.mark.parametrize("task", ["Regressor", "Classifier"])
@pytest.mark.parametrize("name", BOOSTERS)
def test_the_learnt_rounds_reproduce_the_final_model(name, task):
    (rounds, _, count), y = BOOSTERS[name], Y if task == "Regressor" else (Y > 14) * 1
    model = booster(name, task, learning_rate=1e-4, **{rounds: 300})
    scoring = None if task == "Regressor" else "neg_log_loss"
    search = auto(model, {"learning_rate": [0.2]}, cv=3, scoring=scoring, ensemble=True)
    search = pickle.loads(pickle.dumps(search.fit(X, y)))
    assert 5 < search.best_params_[rounds] == count(search.best_estimator_) < 300
    assert min(map(count, search.estimators_[1:])) < 300
    again = clone(model).set_params(**search.best_params_).fit(X, y)
    assert again.predict(X) == pytest.approx(search.best_estimator_.predict(X))
    assert search.to_study().best_params == search.best_params_


@pytest.mark.parametrize("name", BOOSTERS)
@pytest.mark.usefixtures("may_lack_time_for_all_rows")
def test_endless_training_is_stopped_by_the_clock(clock, name):
    rounds, _, count = BOOSTERS[name]
    search = auto(booster(name, learning_rate=1e-6, **{rounds: 10**6}), {}, seconds=2, cv=2)
    search.fit(X, Y)
    assert search.best_params_[rounds] == count(search.best_estimator_) < 10**6


def test_a_pipelines_steps_transform_the_rows_that_stop_its_booster(fits):
    frame = pd.DataFrame(X).add_prefix("x").assign(word=np.where(Y > 14, "high", "low"))
    encoder = make_column_transformer((OneHotEncoder(), ["word"]), remainder="passthrough")
    model = make_pipeline(encoder, LGBMRegressor(learning_rate=1e-4, **QUIET))
    search = auto(model, {"lgbmregressor__learning_rate": [0.3]}, cv=3)
    search.fit(frame, Y, lgbmregressor__sample_weight=np.ones(300))
    count = search.best_params_["lgbmregressor__n_estimators"]
    assert 5 < count == search.best_estimator_[-1].booster_.current_iteration() < 200


def test_in_a_ready_space_the_winner_is_trained_at_a_lower_rate_and_in_silence(capfd):
    fixed = {"num_leaves": 4, "min_child_samples": 5, "colsample_bytree": 0.9, "subsample": 0.9}
    model = LGBMRegressor(reg_lambda=1, n_jobs=1, **fixed)
    search = auto(model, cv=3).fit(*make_friedman1(1000, 5, random_state=0))
    results = pd.DataFrame(search.cv_results_)
    assert search.best_params_["learning_rate"] < results["param_learning_rate"].max() / 3
    assert search.best_estimator_.learning_rate == search.best_params_["learning_rate"]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("source", ["estimator", "space"])
def test_the_users_rounds_are_a_ceiling(source):
    own, space = (
        ({"n_estimators": 7}, {}) if source == "estimator" else ({}, {"n_estimators": Int(2, 7)})
    )
    model = LGBMRegressor(learning_rate=1e-4, **own, **QUIET)
    search = auto(model, {"learning_rate": [0.05], **space}, cv=3).fit(X, Y)
    assert search.best_params_ == {"learning_rate": 0.05, "n_estimators": 7}


@pytest.mark.parametrize("name", ["lightgbm.LGBM", "xgboost.XGB"])
def test_own_early_stopping_needs_no_eval_set(name):
    model = booster(name, early_stopping_rounds=10, n_estimators=2000)
    search = auto(model, {"reg_lambda": [1e9]}, cv=3).fit(X, Y)
    assert search.best_index_ == 0
    assert clone(model).set_params(**search.best_params_).fit(X, Y).score(X, Y) > 0.7


def test_catboost_takes_its_categories_from_fit():
    frame = pd.DataFrame({"x": X[:, 0], "word": np.where(Y > 14, "high", "low")})
    search = auto(booster("catboost.CatBoost", iterations=20), {"learning_rate": [0.3]}, cv=2)
    assert search.fit(frame, Y, cat_features=["word"]).score(frame, Y) > 0.5


@pytest.mark.parametrize("names", [[1, 2], ["no", "yes"]])
def test_lightgbm_is_tuned_alike_whatever_the_classes_are_called(names):
    def results(y):
        search = auto(LGBMClassifier(**QUIET), {"num_leaves": [5]}, cv=2, scoring="neg_log_loss")
        table = search.fit(X, y).cv_results_
        return table["params"], table["mean_test_score"].tolist()

    classes = (Y > 14) * 1
    assert results(np.array(names)[classes]) == results(classes)


@pytest.mark.parametrize("is_in_a_pipeline", [False, True])
def test_catboost_may_have_lists_among_its_parameters(is_in_a_pipeline):
    frame = pd.DataFrame({"x": X[:, 0], "word": np.where(Y > 14, "high", "low")})
    model = booster("catboost.CatBoost", iterations=20, cat_features=["word"])
    model = make_pipeline(model) if is_in_a_pipeline else model
    assert auto(model, {}, cv=2).fit(frame, Y).score(frame, Y) > 0.5


def test_a_choice_of_none_that_catboost_refuses_costs_one_candidate():
    model = booster("catboost.CatBoost", "Classifier", iterations=3)
    search = SSOSearchCV(model, {"auto_class_weights": [None, "Balanced"]}, n_iter=2, cv=2)
    with pytest.warns((UserWarning, FitFailedWarning)):
        search.fit(X, Y > 14)
    assert search.best_params_ == {"auto_class_weights": "Balanced"}


def test_class_weights_count_in_the_stopping():
    X, y = make_classification(600, weights=[0.95], flip_y=0.05, random_state=0)
    model = LGBMClassifier(class_weight="balanced", min_child_samples=1000, **QUIET)
    space = {"min_child_samples": [50]}
    search = auto(model, space, scoring="balanced_accuracy", cv=3).fit(X, y)
    assert search.cv_results_["params"][1]["n_estimators"] > 3


def test_a_booster_that_cannot_drop_rounds_is_searched_as_any_model(fits):
    model = LGBMRegressor(boosting_type="dart", n_estimators=1, **QUIET)
    assert auto(model, {"n_estimators": [30]}, cv=3).fit(X, Y).best_params_ == {"n_estimators": 30}


def test_the_stopper_keeps_the_best_round():
    stopper = Stopper(Stopping(None, "n_estimators", 1e9, patience=2))
    assert [stopper.should_stop(loss) for loss in (3, 1, 2, 1)] == [False, False, False, True]
    assert (stopper.rounds().n_kept, stopper.rounds().was_cut_short) == (2, False)


def test_xgboost_on_text_labels_is_told_the_fix():
    with pytest.raises(ValueError, match="Invalid classes") as caught:
        auto(booster("xgboost.XGB", "Classifier"), {}, cv=2).fit(X, np.where(Y > 14, "a", "b"))
    assert "LabelEncoder" in caught.value.__notes__[-1]
