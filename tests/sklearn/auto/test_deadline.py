"""Fits that never end, or fail. Without the deadline, these tests would hang."""

import joblib
import numpy as np
import pytest
from lightgbm import LGBMClassifier
from sklearn.model_selection import KFold

from sso_tune import Float, summary
from tests.sklearn.auto.clock import hang, sleep
from tests.sklearn.auto.models import Spy, auto, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), ("loky", 2), ("threading", 1)])
def test_by_the_real_clock_a_candidate_that_hangs_is_abandoned(backend, n_jobs):
    search = auto(Spy(trouble="hangs", from_x=5), seconds=15, cv=10, n_jobs=n_jobs)
    with joblib.parallel_config(backend=backend):
        search.fit(*table(200))
    results = search.cv_results_
    assert np.isnan(results["mean_test_score"][results["params"].index({"x": 5})])
    assert len(search.best_estimator_.rows_) == 200


@pytest.mark.usefixtures("may_lack_time_for_all_rows")
@pytest.mark.parametrize("n_scored", [0, 1, 2])
def test_a_candidate_that_the_end_of_the_search_cuts_off_has_not_failed(fits, clock, n_scored):
    def scoring(model, X, y):
        # A slow baseline raises a candidate's own limit beyond the end of the search.
        if model.x == 0 and len(model.rows_) == 60:
            sleep(0.38)
        if model.x == 3 and sum(fit.x == 3 for fit in fits) > n_scored:
            hang()
        return model.score(X)

    search = auto(Spy(), {"x": [3]}, seconds=3, cv=3, scoring=scoring).fit(*table(90))
    assert "Failures" not in str(summary(search))
    states = [trial.state.name for trial in search.to_study().trials]
    assert states == ["COMPLETE", "PRUNED"][: 1 + bool(n_scored)]
    assert search.best_params_ == {"x": 0}


def test_a_final_fit_that_hangs_leaves_a_model_of_fewer_rows(clock):
    search = auto(Spy(trouble="hangs", from_rows=100), seconds=3, cv=5)
    with pytest.warns(UserWarning, match="fitted on 80 of the 100 rows, since seconds=3 was"):
        search.fit(*table(100))
    assert (search.best_estimator_.x, len(search.best_estimator_.rows_)) == (3, 80)
    assert search.evaluation_.endswith("The final model has 80 of the 100 rows.")


def test_rows_that_are_predicted_to_take_too_long_are_never_begun(fits, clock):
    with pytest.warns(UserWarning, match="of the 100,000 rows") as caught:
        search = auto(Spy(seconds_a_row=1e-4), seconds=3).fit(*table(100_000))
    n_rows = len(search.best_estimator_.rows_)
    assert f"on {n_rows:,} of" in str(caught[0].message)
    assert 1000 < n_rows <= max(len(fit.rows) for fit in fits) < 30_000


def test_a_model_that_is_too_slow_for_any_rows_is_named(clock):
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


@pytest.mark.slow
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
def test_of_equal_settings_the_one_with_time_for_more_rows_wins(clock):
    def scoring(model, X, y):
        return np.log(len(model.rows_))

    search = auto(Spy(seconds_a_row=1e-3), {"seconds_a_row": [0]}, seconds=3, scoring=scoring)
    assert search.fit(*table(20_000)).best_params_ == {"seconds_a_row": 0}


@pytest.mark.usefixtures("may_lack_time_for_all_rows")
def test_a_stage_whose_fits_all_hang_leaves_time_for_the_final_model(clock):
    searched_on, hung_on = [], []

    def scoring(model, X, y):
        if searched_on and len(model.rows_) > searched_on[0]:
            hung_on.append(len(model.rows_))
            hang()
        if model.x:
            searched_on.append(len(model.rows_))
        return model.score(X)

    search = auto(Spy(seconds_a_row=2e-5), {"x": Float(1, 9)}, seconds=6, scoring=scoring)
    search.fit(*table(60_000))
    assert hung_on[0] in search.cv_results_["n_resources"]
    assert len(search.best_estimator_.rows_) == 60_000


def test_a_booster_whose_round_never_ends_is_left_behind(clock):
    class Stuck(LGBMClassifier):
        def fit(self, X, y, **params):
            if len(X) > 50:
                hang()
            return super().fit(X, y, **params)

    with pytest.warns(UserWarning, match="fitted on 32 of the 200 rows"):
        auto(Stuck(n_jobs=1), {"max_depth": [2]}, seconds=2, scoring="f1").fit(*table(200))


def test_a_winner_has_a_model_even_if_it_trailed_the_leader_when_each_fit_began(clock):
    """The last candidate trails the first on split 0. By split 1, the second is the leader."""
    roles = {0: "own"}
    scores = {"own": (0, 0), "first": (9, 1), "second": (2, 9), "last": (8, 8)}
    seconds = {"own": 0, "first": 1, "second": 1.5, "last": 2}

    def scoring(model, X, y):
        split = int(X[0, 0] >= 20)
        new_role = "second" if split else "last" if "first" in roles.values() else "first"
        sleep(seconds[role := roles.setdefault(model.x, new_role)])
        return scores[role][split]

    spy = Spy(trouble="hangs", from_rows=40)
    search = auto(spy, {"x": [1, 2, 3]}, cv=KFold(2), scoring=scoring, seconds=30, n_jobs=2)
    with pytest.warns(UserWarning, match="fitted on 20 of the 40 rows"):
        search.fit(*table(40))
    assert roles[search.best_estimator_.x] == "last"


def test_ctrl_c_during_the_first_timings_leaves_a_summary():
    calls = []

    def scoring(model, X, y):
        calls.append(len(y))
        if len(y) > calls[0]:
            raise KeyboardInterrupt
        return model.score(X, y)

    search = auto(LGBMClassifier(n_jobs=1), scoring=scoring)
    with pytest.raises(KeyboardInterrupt):
        search.fit(*table(600))
    assert str(summary(search)).startswith("1 trial to maximize scoring")
    assert search.to_study().best_params == search.best_params_
