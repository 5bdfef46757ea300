"""A search scores a model by what it is trained for, and never reports another scorer's results."""

import functools
import itertools

import numpy as np
import pytest
from lightgbm import LGBMRegressor
from scipy.special import expit
from sklearn import ensemble, linear_model, metrics
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_classification
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sso_tune._sklearn.auto.resuming import recheck
from sso_tune._sklearn.auto.scoring import metric
from tests.sklearn.auto.iterative.test_boosters import booster
from tests.sklearn.auto.models import auto

X, RARE = make_classification(300, 5, weights=[0.85], random_state=0)
AMOUNTS = np.random.default_rng(0).gamma(4, np.exp(X[:, 0] / 3))
OFFSETS = np.random.default_rng(1).normal(size=300)
TRAIN, TEST = np.arange(200), np.arange(200, 300)
ONE_SPLIT = {"cv": [(TRAIN, TEST)], "seconds": None, "n_iter": 1}
PINBALL = functools.partial(metrics.mean_pinball_loss, alpha=0.8)
TWEEDIE = functools.partial(metrics.mean_tweedie_deviance, power=1.2)
POISSON = metrics.mean_poisson_deviance
LINEAR_QUANTILE = linear_model.QuantileRegressor(quantile=0.8, alpha=0.01)

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.usefixtures("fits")]


def small(library, task="Regressor", **settings):
    rounds = "iterations" if library == "catboost.CatBoost" else "n_estimators"
    return booster(library, task, **{rounds: 5}, **settings)


def assert_scored_by(model, loss):
    search = auto(model, {}, **ONE_SPLIT).fit(X, AMOUNTS)
    plain = clone(search.best_estimator_).fit(X[TRAIN], AMOUNTS[TRAIN])
    assert search.best_score_ == pytest.approx(-loss(AMOUNTS[TEST], plain.predict(X[TEST])))
    assert search.score(X, AMOUNTS) == pytest.approx(-loss(AMOUNTS, search.predict(X)))


@pytest.mark.parametrize(
    ("library", "settings", "loss"),
    [
        ("lightgbm.LGBM", {"objective": "quantile", "alpha": 0.8}, PINBALL),
        ("lightgbm.LGBM", {"objective": "tweedie", "tweedie_variance_power": 1.2}, TWEEDIE),
        ("lightgbm.LGBM", {"objective": "l1"}, metrics.mean_absolute_error),
        ("xgboost.XGB", {"objective": "reg:quantileerror", "quantile_alpha": 0.8}, PINBALL),
        ("xgboost.XGB", {"objective": "count:poisson"}, POISSON),
        ("xgboost.XGB", {"objective": "reg:gamma"}, metrics.mean_gamma_deviance),
        ("catboost.CatBoost", {"loss_function": "Quantile:alpha=0.8"}, PINBALL),
        ("catboost.CatBoost", {"objective": "Tweedie:variance_power=1.2"}, TWEEDIE),
        ("catboost.CatBoost", {"loss_function": "Poisson"}, POISSON),
    ],
)
def test_a_booster_is_scored_by_its_own_loss(library, settings, loss):
    assert_scored_by(small(library, **settings), loss)


@pytest.mark.parametrize(
    ("model", "loss"),
    [
        (ensemble.GradientBoostingRegressor(loss="quantile", alpha=0.8, n_estimators=5), PINBALL),
        (
            ensemble.HistGradientBoostingRegressor(loss="quantile", quantile=0.8, max_iter=5),
            PINBALL,
        ),
        (ensemble.RandomForestRegressor(3, criterion="poisson"), POISSON),
        (make_pipeline(StandardScaler(), LINEAR_QUANTILE), PINBALL),
        (TransformedTargetRegressor(LINEAR_QUANTILE, func=np.log, inverse_func=np.exp), PINBALL),
        (ensemble.BaggingRegressor(linear_model.TweedieRegressor(power=1.2), 2), TWEEDIE),
    ],
)
def test_so_is_any_other_model_even_in_a_wrapper(model, loss):
    assert_scored_by(model, loss)


@pytest.mark.parametrize(
    ("model", "scoring", "name"),
    [
        (LINEAR_QUANTILE, "r2", "r2"),
        (LGBMRegressor(n_estimators=3), None, "R²"),
        (linear_model.PoissonRegressor(), None, "D²"),
        (ensemble.StackingRegressor([("one", LINEAR_QUANTILE)]), None, "R²"),
        (
            ensemble.VotingRegressor([("a", LINEAR_QUANTILE), ("b", linear_model.Ridge())]),
            None,
            "R²",
        ),
    ],
)
def test_other_metrics_are_left_alone(model, scoring, name):
    search = auto(model, {}, scoring=scoring, **ONE_SPLIT).fit(X, AMOUNTS)
    assert f"The metric was {name}." in search.evaluation_


def test_results_that_were_scored_by_r2_are_never_taken_for_the_own_loss(journal, monkeypatch):
    search = auto(LINEAR_QUANTILE, {"alpha": [0.1]}, **ONE_SPLIT)
    expected = clone(search).fit(X, AMOUNTS).best_score_
    with monkeypatch.context() as patch:
        patch.setattr(metric, "scorer_of_own_loss", lambda *_: None)
        by_r2 = clone(search).set_params(storage=journal, n_iter=2).fit(X, AMOUNTS)
    assert clone(search).set_params(warm_start=by_r2).fit(X, AMOUNTS).best_score_ == expected
    with pytest.warns(UserWarning, match="not scored by the model's own loss"):
        assert search.set_params(storage=journal).fit(X, AMOUNTS).best_score_ == expected


@pytest.mark.parametrize("task", ["mean", "counts", "classes"])
@pytest.mark.parametrize(
    ("library", "argument", "counts", "raw"),
    [
        ("lightgbm.LGBM", "init_score", "poisson", {"raw_score": True}),
        ("catboost.CatBoost", "baseline", "Poisson", {"prediction_type": "RawFormulaVal"}),
        ("xgboost.XGB", "base_margin", "count:poisson", {"output_margin": True}),
    ],
)
def test_offsets_are_part_of_the_predictions_that_are_scored(library, argument, counts, raw, task):
    model, y, scoring, link, score = {
        "mean": (small(library), AMOUNTS, None, np.asarray, metrics.r2_score),
        "counts": (small(library, objective=counts), AMOUNTS, None, np.exp, POISSON),
        "classes": (small(library, "Classifier"), RARE, "neg_log_loss", expit, metrics.log_loss),
    }[task]
    search = auto(make_pipeline(model), {}, scoring=scoring, **ONE_SPLIT)
    search.fit(X, y, **{f"{search.estimator.steps[0][0]}__{argument}": OFFSETS})
    plain = clone(search.best_estimator_[0]).fit(X[TRAIN], y[TRAIN], **{argument: OFFSETS[TRAIN]})
    # Without a margin, XGBoost adds an intercept that it was not trained with.
    margin = {argument: np.zeros(len(TEST))} if library == "xgboost.XGB" else {}
    expected = score(y[TEST], link(plain.predict(X[TEST], **raw, **margin) + OFFSETS[TEST]))
    assert search.best_score_ == pytest.approx(expected if task == "mean" else -expected, rel=1e-4)


def scorer_of(function):
    """Return scorers that have the same name and code, whatever they measure."""
    return lambda model, X, y: function(y, model.predict(X))


def of_a_model_that_finds_nothing(scoring, **options):
    return auto(SVC(C=1e-6), {"gamma": [1]}, scoring=scoring, **ONE_SPLIT, **options).fit(X, RARE)


PRECISION = functools.partial(metrics.precision_score, zero_division=0)
ALL_GIVE_ZERO = [PRECISION, metrics.recall_score, metrics.f1_score]


@pytest.mark.parametrize(("first", "second"), list(itertools.product(ALL_GIVE_ZERO, repeat=2)))
def test_results_are_taken_over_exactly_if_the_scorer_measures_the_same(journal, first, second):
    earlier = of_a_model_that_finds_nothing(scorer_of(first), storage=journal)

    def rewritten(model, X, y):
        return float(second(y, model.predict(X)))

    for scoring in (scorer_of(second), rewritten):
        warm = of_a_model_that_finds_nothing(scoring, warm_start=earlier)
        assert ("came from an earlier search" in warm.evaluation_) == (first is second)
        if first is not second:
            with pytest.raises(ValueError, match="the scores changed"):
                of_a_model_that_finds_nothing(scoring, storage=journal)


def test_without_time_for_a_refit_the_scorers_code_decides(journal, monkeypatch):
    of_a_model_that_finds_nothing(scorer_of(PRECISION), storage=journal)
    monkeypatch.setattr(recheck, "_probe_to_refit", lambda *_: None)
    of_a_model_that_finds_nothing(scorer_of(PRECISION), storage=journal)
    with pytest.raises(ValueError, match="the code of scoring differs"):
        of_a_model_that_finds_nothing(lambda model, X, y: 0.0, storage=journal)


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (linear_model.QuantileRegressor(), {"quantile": [0.9]}),
        (ensemble.GradientBoostingRegressor(), {"loss": ["quantile"]}),
    ],
)
def test_a_space_that_always_changes_the_loss_needs_a_scoring(model, space):
    with pytest.raises(ValueError, match=r"another loss.*pass scoring"):
        auto(model, space, **ONE_SPLIT).fit(X, AMOUNTS)
