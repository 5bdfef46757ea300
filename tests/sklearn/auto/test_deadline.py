"""Fits that never end, or fail. Without the deadline, these tests would hang."""

import threading

import joblib
import numpy as np
import pytest
from lightgbm import LGBMClassifier
from sklearn.model_selection import KFold

from sso_tune import Float, summary
from sso_tune._sklearn.auto import planning, racing
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.fitting.fitter import Fitter
from sso_tune._sklearn.auto.splitting.splits import RowStructure, folds
from sso_tune._sklearn.auto.stage import Stage, StageContext
from sso_tune._sklearn.auto.training.plain import Training
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._workers.pool import InlinePool
from sso_tune._workers.timed import TimedPool
from tests.sklearn.auto.models import Spy, auto, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), ("loky", 2), ("threading", 1)])
def test_a_candidate_that_hangs_is_abandoned(backend, n_jobs):
    search = auto(Spy(trouble="hangs", from_x=5), seconds=15, cv=10, n_jobs=n_jobs)
    with joblib.parallel_config(backend=backend):
        search.fit(*table(200))
    results = search.cv_results_
    assert np.isnan(results["mean_test_score"][results["params"].index({"x": 5})])
    assert len(search.best_estimator_.rows_) == 200


@pytest.mark.usefixtures("may_lack_time_for_all_rows")
@pytest.mark.parametrize("n_scored", [0, 1, 2])
def test_a_candidate_that_the_end_of_the_search_cuts_off_has_not_failed(
    fits, monkeypatch, n_scored
):
    monkeypatch.setattr(racing, "LONGEST_LIMIT", 10)  # so that its own limit never ends it

    def scoring(model, X, y):
        if model.x == 3 and sum(fit.x == 3 for fit in fits) > n_scored:
            is_over.wait()
        return model.score(X)

    is_over = threading.Event()
    search = auto(Spy(), {"x": [3]}, seconds=3, cv=3, scoring=scoring).fit(*table(90))
    is_over.set()
    assert "Failures" not in str(summary(search))
    states = [trial.state.name for trial in search.to_study().trials]
    assert states == ["COMPLETE", "PRUNED"][: 1 + bool(n_scored)]
    assert search.best_params_ == {"x": 0}


def test_a_final_fit_that_hangs_leaves_a_model_of_fewer_rows():
    search = auto(Spy(trouble="hangs", from_rows=100), seconds=3, cv=5)
    with pytest.warns(UserWarning, match="fitted on 80 of the 100 rows, since seconds=3 was"):
        search.fit(*table(100))
    assert (search.best_estimator_.x, len(search.best_estimator_.rows_)) == (3, 80)
    assert search.evaluation_.endswith("The final model has 80 of the 100 rows.")


def test_rows_that_are_predicted_to_take_too_long_are_never_begun(fits):
    with pytest.warns(UserWarning, match="of the 100,000 rows") as caught:
        search = auto(Spy(seconds_a_row=1e-4), seconds=3).fit(*table(100_000))
    n_rows = len(search.best_estimator_.rows_)
    assert f"on {n_rows:,} of" in str(caught[0].message)
    assert 1000 < n_rows <= max(len(fit.rows) for fit in fits) < 30_000


def test_a_model_that_is_too_slow_for_any_rows_is_named():
    with pytest.raises(
        TimeoutError, match=r"seconds=0.3 is too short.*Spy\(trouble='hangs'\) on 32"
    ):
        auto(Spy(trouble="hangs"), seconds=0.3).fit(*table(100))


@pytest.mark.parametrize("trouble", [{"from_x": 5}, {"from_rows": 100}], ids=["search", "final"])
def test_ctrl_c_leaves_a_model(fits, ctrl_c, trouble):
    search = auto(Spy(trouble="interrupts", **trouble), cv=5)
    with pytest.raises(KeyboardInterrupt):
        search.fit(*table(100))
    assert search.best_estimator_.x == search.best_params_["x"]
    assert len(search.predict(table(7)[0])) == 7
    assert search.evaluation_.endswith("80 of the 100 rows.")


def test_a_final_fit_that_fails_raises_and_keeps_the_results(fits):
    search = auto(Spy(trouble="raises", from_rows=100), cv=5)
    with pytest.raises(ArithmeticError, match="diverged"):
        search.fit(*table(100))
    assert search.best_params_ == {"x": 3}


@pytest.mark.parametrize(("trouble", "reason"), [("raises", "diverged"), ("dies", "SIGKILL")])
def test_failed_candidates_get_one_warning(trouble, reason):
    with pytest.warns(UserWarning, match=f"1 of 4 settings failed.*{reason}") as caught:
        search = auto(Spy(trouble=trouble, from_x=5), cv=2).fit(*table(100))
    assert (len(caught), search.best_params_) == (1, {"x": 3})


def test_own_settings_may_fail(fits):
    with pytest.warns(UserWarning, match="1 of 4 settings failed"):
        search = auto(Spy(x=7, trouble="raises", from_x=7), cv=2).fit(*table(100))
    assert search.best_params_ == {"x": 3}


def test_if_everything_fails_the_models_own_error_is_raised_soon(fits):
    with pytest.raises(ArithmeticError, match="diverged"):
        auto(Spy(trouble="raises"), {"x": range(1000)}, cv=2).fit(*table(100))
    assert len(fits) < 30


def test_a_split_without_a_score_is_left_out(fits):
    def scoring(model, X, y):
        return np.nan if 0 in X else model.score(X)

    with pytest.warns(UserWarning, match=r"The splits \[0\] were left out"):
        search = auto(cv=KFold(3), scoring=scoring).fit(*table(90))
    assert (search.best_params_, search.n_splits_) == ({"x": 3}, 2)


@pytest.mark.usefixtures("may_lack_time_for_all_rows")
def test_of_equal_settings_the_one_with_time_for_more_rows_wins(fits):
    def scoring(model, X, y):
        return np.log(len(model.rows_))

    search = auto(Spy(seconds_a_row=1e-3), {"seconds_a_row": [0]}, seconds=3, scoring=scoring)
    assert search.fit(*table(20_000)).best_params_ == {"seconds_a_row": 0}


@pytest.mark.usefixtures("may_lack_time_for_all_rows")
def test_a_stage_whose_fits_all_hang_leaves_time_for_the_final_model(fits, monkeypatch):
    monkeypatch.setattr(planning, "first_stage", lambda *_: (200, True))
    monkeypatch.setattr(planning, "rows_for", lambda *_: 999)
    monkeypatch.setattr(planning, "plan_splits", lambda classes, holdout, *_: [holdout])

    def scoring(model, X, y):
        if len(model.rows_) == 999:
            is_over.wait()
        return model.score(X)

    is_over = threading.Event()
    search = auto(Spy(seconds_a_row=1e-4), {"x": Float(0, 9)}, seconds=4, scoring=scoring)
    search.fit(*table(3000))
    is_over.set()
    assert 999 in search.cv_results_["n_resources"]
    assert len(search.best_estimator_.rows_) == 3000


def test_a_booster_whose_round_never_ends_is_left_behind():
    class Stuck(LGBMClassifier):
        def fit(self, X, y, **params):
            if len(X) > 50:
                is_over.wait()
            return super().fit(X, y, **params)

    is_over = threading.Event()
    with pytest.warns(UserWarning, match="fitted on 32 of the 200 rows"):
        auto(Stuck(n_jobs=1), {"max_depth": [2]}, seconds=2, scoring="f1").fit(*table(200))
    is_over.set()


def test_a_candidate_has_a_model_even_if_it_trailed_the_leader_on_every_split():
    X, y = table(40)
    search = auto(cv=2)
    problem = Problem(Spy(), X, y, {}, *search._scorer(), search._route(X, {}))
    fitter = Fitter(problem, Training(Spy(), None, None, 40), None, weighs_models=False)
    splits = folds(RowStructure(y), np.random.default_rng(0), 2)
    with TimedPool(InlinePool(problem.data), lambda: None) as pool:
        stage = Stage(StageContext(fitter, pool, None, 60, 40, False, bool), splits, 20, None)
        stage.leader = Evaluation({}, {}, 2, {0: Fit(20, score=9.0), 1: Fit(20, score=9.0)})
        trailing = stage.evaluation({"x": 1})
        tasks = [stage.task(trailing, split, 60, is_last=bool(split)) for split in range(2)]
        assert [fit.model is None for fit in pool.run_all(tasks)] == [True, False]


def test_ctrl_c_during_the_first_timings_leaves_a_summary():
    calls = []

    def scoring(model, X, y):
        calls.append(len(y))
        if len(calls) == 2:
            raise KeyboardInterrupt
        return model.score(X, y)

    search = auto(LGBMClassifier(n_jobs=1), scoring=scoring)
    with pytest.raises(KeyboardInterrupt):
        search.fit(*table(600))
    assert str(summary(search)).startswith("1 trial to maximize scoring")
    assert search.to_study().best_params == search.best_params_
