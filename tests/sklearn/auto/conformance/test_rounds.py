"""How many rounds a booster keeps, when its loss and the user's metric are not the same."""

import lightgbm
import numpy as np
import pytest
from lightgbm import LGBMClassifier
from scipy.special import expit
from scipy.stats import randint
from sklearn.base import clone
from sklearn.datasets import make_classification, make_friedman1
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import get_scorer, log_loss
from sklearn.model_selection import cross_val_score

from sso_tune import Int, SSOAutoSearch
from sso_tune._sklearn.auto.iterative.custom_loss import LossFromGradients
from sso_tune._space.space import Space
from tests.sklearn.auto.conformance import building
from tests.sklearn.auto.conformance.cases import BOOSTERS, LIBRARIES, Case
from tests.sklearn.auto.conformance.test_conformance import searched
from tests.sklearn.auto.iterative.test_boosters import booster

pytestmark = pytest.mark.filterwarnings("ignore")


def last_row(model, space, X, y, **options):
    split = np.arange(len(y) * 2 // 3), np.arange(len(y) * 2 // 3, len(y))
    table = SSOAutoSearch(model, space, seconds=1e6, cv=[split], **options).fit(X, y).cv_results_
    return table["params"][-1], table["mean_test_score"][-1], split


def rounds_kept(built):
    return [params[built.rounds] for params in searched(built).cv_results_["params"][1:]]


def count_rounds(model, X, y):
    return model.booster_.current_iteration()


def test_a_rare_class_keeps_the_rounds_that_its_precision_needs():
    X, y = make_classification(3000, 12, n_informative=6, weights=[0.96], random_state=0)
    model, scoring = LGBMClassifier(class_weight="balanced", n_jobs=1), "average_precision"
    _, score, (train, test) = last_row(model, {"num_leaves": [16]}, X, y, scoring=scoring)
    plain = model.set_params(num_leaves=16).fit(X[train], y[train])
    assert score >= get_scorer(scoring)(plain, X[test], y[test])


def test_many_usual_rounds_are_trained_only_while_the_score_goes_on_rising():
    X, y = make_classification(300, flip_y=0.3, random_state=0)
    model, space = (
        LGBMClassifier(n_estimators=400, n_jobs=1, min_child_weight=0),
        {"num_leaves": [8]},
    )
    assert last_row(model, space, X, y, scoring=count_rounds)[0]["n_estimators"] == 400
    seen = []

    def scoring(model, X, y):
        seen.append(count_rounds(model, X, y))
        return -log_loss(y, model.predict_proba(X))

    assert last_row(model, space, X, y, scoring=scoring)[0]["n_estimators"] < 50
    assert max(count for count in seen if count != 400) == 100  # 400 are the own settings'


@pytest.mark.parametrize("name", BOOSTERS)
def test_the_lowest_loss_is_kept_when_the_score_agrees(name):
    built = building.build(Case(name, aliases=name == "catboost"))
    assert min(rounds_kept(built._replace(scoring="neg_log_loss"))) < building.USUAL_ROUNDS / 2


@pytest.mark.parametrize("name", LIBRARIES)
@pytest.mark.parametrize("feature", [{"reported": "gain"}, {"reported": "nothing"}])
def test_what_is_only_reported_changes_no_count(name, feature):
    plain, reporting = (building.build(Case(name, **given)) for given in ({}, feature))
    assert rounds_kept(reporting) == rounds_kept(plain)


@pytest.mark.parametrize("name", ["lightgbm", "xgboost"])
def test_a_log_loss_written_by_hand_stops_where_the_librarys_own_does(name):
    def scoring(model, X, y):
        raw = {"raw_score" if name == "lightgbm" else "output_margin": True}
        return -log_loss(y, expit(model.predict(X, **raw)))

    from_zero = {"boost_from_average": False} if name == "lightgbm" else {"base_score": 0.5}
    counts = []
    for objective in (None, "own"):
        built = building.build(Case(name, objective=objective))
        built.estimator.set_params(**from_zero)
        counts.append(rounds_kept(built._replace(scoring=scoring)))
    assert counts[0] == counts[1]
    assert max(counts[0]) < building.USUAL_ROUNDS


def test_the_loss_is_followed_from_its_gradient_alone():
    loss, y = LossFromGradients("C"), np.array([1.0, 2.0])
    for raw in ([0, 0], [0.5, 3], [1, 2.5]):
        loss.update(np.array(raw), lambda at: (at - y, None))
    assert loss.value == pytest.approx(0.5**2 / 2 - (1 + 2**2) / 2)


@pytest.mark.parametrize("alias", ["unbalance", "unbalanced_sets"])
def test_the_aliases_of_is_unbalance_stop_at_the_same_round(alias):
    X, y = make_classification(900, weights=[0.9], flip_y=0.05, random_state=0)
    models = (LGBMClassifier(n_jobs=1, **{name: True}) for name in (alias, "is_unbalance"))
    first, second = (last_row(m, {"num_leaves": [5]}, X, y, scoring=lambda *_: 0) for m in models)
    assert first[0] == second[0]


@pytest.mark.parametrize("rate", [0.01, 0.9], ids=["wants many rounds", "wants few"])
@pytest.mark.parametrize("rounds", [Int(20, 30), Int(10, 70, step=20), [15, 60], randint(25, 35)])
def test_every_candidate_keeps_rounds_that_its_own_branch_has(rounds, rate):
    X, y = make_friedman1(200, noise=2, random_state=0)
    space = [
        {"num_leaves": [2], "n_estimators": Int(1, 120)},
        {"num_leaves": [8], "n_estimators": rounds},
    ]
    model = booster("lightgbm.LGBM", learning_rate=rate, n_estimators=1)
    for given in (space, space[1]):
        search = SSOAutoSearch(model, given, seconds=None, n_iter=3, cv=3, random_state=0)
        rows = search.fit(X, y).cv_results_["params"][1:]
        assert rows
        assert all(map(Space(given).holds, rows))


def test_histogram_boosting_fits_a_class_of_two_rows():
    X, y = make_classification(200, 8, random_state=0)
    y[:2] = 2
    search = SSOAutoSearch(HistGradientBoostingClassifier(max_iter=5), {"max_depth": [2]}, cv=2)
    assert np.isfinite(search.fit(X, y).cv_results_["mean_test_score"]).all()


def test_over_several_folds_a_row_shows_the_mean_count_which_scores_about_the_same():
    X, y = make_friedman1(900, noise=2, random_state=0)
    model = booster("lightgbm.LGBM", learning_rate=0.2)
    table = SSOAutoSearch(model, {"num_leaves": [6]}, seconds=1e6, cv=3).fit(X, y).cv_results_
    plain = cross_val_score(clone(model).set_params(**table["params"][1]), X, y, cv=3).mean()
    assert table["mean_test_score"][1] == pytest.approx(plain, abs=0.01)
    assert table["mean_test_score"][1] >= plain


def test_catboost_keeps_the_defaults_that_it_chose_for_a_long_training():
    X, y = make_classification(300, 6, random_state=0)
    model = booster("catboost.CatBoost", "Classifier", iterations=2, border_count=16)
    space = {"depth": [2], "iterations": Int(10, 300), "learning_rate": [0.5]}
    params, score, (train, test) = last_row(model, space, X, y, scoring="neg_log_loss")
    assert (params["iterations"] < 200, params["leaf_estimation_iterations"]) == (True, 10)
    plain = model.set_params(**params).fit(X[train], y[train])
    assert score == pytest.approx(-log_loss(y[test], plain.predict_proba(X[test])))


def test_catboost_keeps_its_automatic_rate_when_the_clock_cuts_it_short(clock):
    X, y = make_friedman1(300, random_state=0)
    model = booster("catboost.CatBoost", iterations=10**6, depth=3)
    search = SSOAutoSearch(model, {"l2_leaf_reg": [1e9]}, seconds=2, cv=2).fit(X, y)
    again = clone(model).set_params(**search.best_params_).fit(X, y)
    assert again.learning_rate_ == pytest.approx(search.best_estimator_.learning_rate_)


def test_xgboost_that_drops_trees_is_an_ordinary_model():
    built = building.build(Case("xgboost"))
    search = searched(built._replace(space={"rate_drop": [0, 0.1]}))
    assert "ordinary model, since it has rate_drop=0.1." in search.evaluation_


def test_a_space_that_has_the_librarys_own_stopping_makes_an_ordinary_model():
    built = building.build(Case("lightgbm"))
    search = searched(built._replace(space={"early_stopping_round": [0, 5], "num_leaves": [4]}))
    assert "ordinary model, since the space has early_stopping_round." in search.evaluation_


def test_a_stopping_callback_is_refused_before_any_fit():
    search, data = SSOAutoSearch(LGBMClassifier()), make_classification(random_state=0)
    with pytest.raises(ValueError, match=r"callbacks has EarlyStoppingCallback.*Leave it out"):
        search.fit(*data, callbacks=[lightgbm.early_stopping(5)])
    xgboost = pytest.importorskip("xgboost")
    model = xgboost.XGBClassifier(callbacks=[xgboost.callback.EarlyStopping(rounds=5)])
    with pytest.raises(ValueError, match="callbacks has EarlyStopping, which needs an eval_set"):
        SSOAutoSearch(model).fit(*data)
