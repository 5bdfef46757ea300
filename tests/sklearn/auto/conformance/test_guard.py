"""The check against a plain fit. Each test breaks our way of training, or steps outside it."""

import dataclasses

import lightgbm
import numpy as np
import pytest
from sklearn.datasets import make_classification

from sso_tune import SSOAutoSearch
from sso_tune._sklearn.auto.iterative import lightgbm_family, model
from tests.sklearn.auto.conformance.building import TEST, TRAIN, build
from tests.sklearn.auto.conformance.cases import Case
from tests.sklearn.auto.conformance.test_conformance import scored_rows, searched

pytestmark = pytest.mark.filterwarnings("ignore")


def assert_searched_as_an_ordinary_model(built, reason):
    search = searched(built)
    assert f"It was searched as an ordinary model, since {reason}" in search.evaluation_
    for params, score in scored_rows(search):
        assert built.rounds not in params
        assert built.plain_score(params) == pytest.approx(score)


def with_family(monkeypatch, kind, **changes):
    monkeypatch.setitem(model.FAMILIES, kind, dataclasses.replace(model.FAMILIES[kind], **changes))


@pytest.mark.parametrize(
    ("target", "reason"),
    [("1/2", "the loss that it reports rose"), ("no/yes", "training it in rounds raised")],
)
def test_labels_that_the_library_does_not_encode_are_caught(monkeypatch, target, reason):
    def unencoded(valid):
        return {"eval_X": (valid.X,), "eval_y": (valid.y,)}

    monkeypatch.setattr(lightgbm_family, "_eval_arguments", unencoded)
    assert_searched_as_an_ordinary_model(build(Case("lightgbm", target=target)), reason)


@pytest.mark.parametrize("library", ["lightgbm", "xgboost", "catboost"])
@pytest.mark.parametrize("objective", [None, "other"])
def test_offsets_that_do_not_follow_the_rows_are_caught(monkeypatch, library, objective):
    built = build(Case(library, target="numbers", offsets=True, objective=objective))
    [name] = built.fit_params
    built.fit_params[name] = built.fit_params[name] + 3
    own = model.IterativeModel.eval_set
    monkeypatch.setattr(model.IterativeModel, "eval_set", lambda *a: own(*a)._replace(offsets=None))
    reason = "training it in rounds raised" if library == "catboost" else "the loss that it reports"
    assert_searched_as_an_ordinary_model(built, reason)


def test_rounds_that_cannot_be_dropped_are_caught(monkeypatch):
    with_family(monkeypatch, "lightgbm.LGBMModel", obstacles={})
    built = build(Case("lightgbm"))
    built.estimator.set_params(boosting_type="dart", drop_rate=0.3, skip_drop=0)
    assert_searched_as_an_ordinary_model(built, "training it in rounds gave other predictions")


def test_a_forest_that_refuses_to_grow_in_batches_is_caught(monkeypatch):
    def refuse(*_):
        raise ValueError("warm_start is not supported")

    with_family(monkeypatch, "sklearn.ForestClassifier", train=refuse)
    assert_searched_as_an_ordinary_model(build(Case("forest")), "training it in rounds raised")


def test_an_argument_that_we_do_not_know_makes_an_ordinary_model():
    built = build(Case("lightgbm", pipeline=True))
    built.fit_params["model__eval_names"] = ["mine"]
    assert_searched_as_an_ordinary_model(built, "fit was given eval_names.")


def test_a_schedule_of_rates_makes_an_ordinary_model():
    built = build(Case("lightgbm"))
    built.fit_params["callbacks"] = [lightgbm.reset_parameter(learning_rate=[0.1] * 40)]
    assert_searched_as_an_ordinary_model(built, "it has callbacks=")


def test_an_ordinary_booster_needs_no_eval_set_for_its_own_early_stopping():
    search = searched(build(Case("lightgbm", stopping="own", continued=True)))
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


class Unseeded(lightgbm.LGBMClassifier):
    def fit(self, X, y, **params):
        self.set_params(extra_trees=True, extra_seed=np.random.default_rng().integers(10**6))
        return super().fit(X, y, **params)


def test_a_model_that_differs_from_fit_to_fit_is_not_taken_for_a_disagreement():
    X, y = make_classification(360, random_state=0)
    search = SSOAutoSearch(Unseeded(n_jobs=1), {"num_leaves": [4]}, seconds=1e6, cv=[(TRAIN, TEST)])
    assert "ordinary" not in search.fit(X, y).evaluation_
