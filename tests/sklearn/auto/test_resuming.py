"""A second fit goes on from the trials of the first: in a study, or from a warm start."""

import pickle
import signal
import warnings
from collections import Counter

import numpy as np
import optuna
import pytest
from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.ensemble import RandomForestRegressor
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.svm import SVR

from sso_tune import Float, SSOSearchCV, Tuner, When, summary
from sso_tune._sklearn.shared import study
from tests.forking import ForkedPython
from tests.sklearn.auto.clock import hang, sleep
from tests.sklearn.auto.models import Spy, auto, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Starting a new study")
LINE = {"x": Float(-2, 9)}
FRIEDMAN = make_friedman1(300, 5, noise=2, random_state=0)


def counted(n_iter, estimator=None, space=LINE, **options):
    return auto(estimator, space, seconds=None, n_iter=n_iter, **options)


def repeated(first, second):
    """The sizes of the fits that both logs have."""
    earlier = {(fit.x, fit.rows.tobytes()) for fit in first}
    return [len(fit.rows) for fit in second if (fit.x, fit.rows.tobytes()) in earlier]


def taken(fits):
    log = list(fits)
    fits.clear()
    return log


@pytest.fixture(params=["run.db", "run.journal"])
def storage(request, tmp_path):
    return tmp_path / request.param


def test_a_second_fit_keeps_the_folds_and_repeats_only_one_small_check(fits, storage):
    first = counted(6, storage=storage, random_state=None).fit(*table(700))
    before = taken(fits)
    second = counted(12, storage=storage, random_state=None).fit(*table(700))
    assert [size for size in repeated(before, fits) if size < 700] == [128]
    assert second.cv_results_["params"][:6] == first.cv_results_["params"]
    assert len({params["x"] for params in second.cv_results_["params"]}) == 12
    folds = [{fit.rows.tobytes() for fit in log if len(fit.rows) == 560} for log in (before, fits)]
    assert set() < folds[1] <= folds[0]
    assert "6 came from an earlier search" in second.evaluation_


def test_a_search_that_has_its_count_only_fits_the_final_model(fits, db):
    first = counted(6, storage=db).fit(*table(700))
    fits.clear()
    second = counted(6, storage=db).fit(*table(700))
    assert [len(fit.rows) for fit in fits] == [128, 700]
    assert (second.best_params_, second.best_score_) == (first.best_params_, first.best_score_)
    for key in ("mean_test_score", "split0_test_score", "n_folds", "rank_test_score"):
        np.testing.assert_array_equal(second.cv_results_[key], first.cv_results_[key])


@pytest.mark.slow
def test_seconds_are_spent_on_new_settings(clock, journal):
    search = auto(Spy(seconds_a_row=2e-3), LINE, seconds=10, n_iter=999, cv=3, storage=journal)
    counts = [len(search.fit(*table(150)).cv_results_["params"]) for _ in range(2)]
    assert 10 < counts[0] < counts[1] / 1.8
    assert 17 < clock.seconds < 20


@pytest.mark.slow
def test_more_time_moves_to_more_rows_and_starts_from_the_best(clock, journal):
    search = auto(Spy(seconds_a_row=1e-4), LINE, seconds=6, storage=journal)
    first = search.fit(*table(20_000)).cv_results_
    best = search.best_params_
    second = search.set_params(seconds=60).fit(*table(20_000)).cv_results_
    assert first["n_resources"].max() < second["n_resources"].max() == 16_000
    assert second["params"][: len(first["params"])] == first["params"]
    assert best in second["params"][len(first["params"]) :]
    assert second["n_resources"][search.best_index_] == 16_000
    assert search.evaluation_.startswith("A holdout")
    assert len(search.to_study().trials) == len(second["params"])


def test_a_fit_that_was_too_slow_is_tried_again_only_with_twice_the_time(clock, db):
    search, n_tries = auto(Spy(trouble="hangs", from_x=5), cv=2, storage=db), []
    for seconds in (10, 19, 20):
        search.set_params(seconds=seconds).fit(*table(40))
        n_tries.append(sum(fit.x == 5 for fit in Spy.fits))
    assert n_tries == [1, 1, 2]
    assert len(search.cv_results_["params"]) == 4


@pytest.mark.parametrize("n_iter", [None, 3])
@pytest.mark.parametrize("kind", [LGBMRegressor, RandomForestRegressor])
def test_every_fit_that_the_clock_cut_short_is_trained_in_full_once_there_is_time(
    clock, journal, kind, n_iter
):
    model = kind(n_estimators=150, n_jobs=1, random_state=0)
    if kind is LGBMRegressor:
        model.set_params(learning_rate=0.01)
    search = auto(model, {"max_depth": [2, 3]}, n_iter=n_iter, cv=2, storage=journal)

    def trials(seconds):
        results = search.set_params(seconds=seconds).fit(*FRIEDMAN).cv_results_
        scores = np.nan_to_num([results["split0_test_score"], results["split1_test_score"]])
        return list(zip(results["params"], scores.T.tolist(), strict=True))

    short = trials(2)
    # The baseline's reported rounds depend on the time that there is for the final fit.
    assert [scores for _, scores in trials(3)[: len(short)]] == [scores for _, scores in short]
    long = trials(300)
    assert trials(3000) == long
    search.set_params(storage=None)
    in_full = trials(3000)
    assert any(trial not in in_full for trial in short[1:])
    assert all(trial in long for trial in short[1:])
    assert in_full[0] in long
    # A race may stop the same candidate after either fold, so the scores need not be the same.
    trained = [params for params, _ in long]
    assert all(params in trained for params, _ in in_full)


def test_a_fit_that_was_too_short_for_a_result_does_not_hold_the_next_to_its_sample(clock, journal):
    def scoring(model, X, y):
        sleep(5 * (len(X) >= 500))  # which no probe of a short search has
        return model.score(X)

    search = auto(Spy(seconds_a_row=1e-3), seconds=3, scoring=scoring, storage=journal)
    with pytest.warns(UserWarning, match="too short for all"):
        assert "no time to search" in search.fit(*table(5000)).evaluation_
    search.set_params(seconds=600).fit(*table(5000))
    assert search.cv_results_["n_resources"][search.best_index_] == 4000


def test_a_stored_winner_has_a_model_even_if_its_final_fit_hangs(clock, db):
    def search(seconds):
        spy = Spy(seconds_a_row=1e-3, trouble="hangs", from_rows=2000)
        return auto(spy, seconds=seconds, n_iter=4, cv=2, storage=db)

    for seconds in (60, 5):
        with pytest.warns(UserWarning, match="of the 2,000 rows"):
            assert search(seconds).fit(*table(2000)).best_estimator_.x == 3


@pytest.mark.slow
@pytest.mark.parametrize("n_fits", [2, 5, 9, 14, 23])
def test_every_fold_survives_a_kill_and_the_search_ends_as_if_nothing_had_happened(
    fits, journal, n_fits
):
    script = f"""
        import os, signal
        from sso_tune import Float
        from tests.sklearn.auto.models import Spy, auto, table

        def scoring(model, X, y):
            if len(Spy.fits) > {n_fits}:
                os.kill(os.getpid(), signal.SIGKILL)
            return model.score(X)

        options = dict(seconds=None, n_iter=14, cv=4, scoring=scoring)
        search = auto(Spy(noise=1), {{"x": Float(-2, 9)}}, storage=r"{journal}", **options)
        search.fit(*table(200))
    """
    with ForkedPython(script) as process:
        assert process.wait() == -signal.SIGKILL
    options = {"cv": 4, "scoring": lambda model, X, y: model.score(X)}
    whole = counted(14, Spy(noise=1), **options).fit(*table(200))
    n_of_whole = len(taken(fits))
    resumed = counted(14, Spy(noise=1), storage=journal, **options).fit(*table(200))
    assert len(fits) == n_of_whole - n_fits + 1  # One is the check.
    assert resumed.cv_results_["params"] == whole.cv_results_["params"]
    assert resumed.cv_results_["n_folds"].tolist() == whole.cv_results_["n_folds"].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": table(100)[0] + 1}, "the data changed"),
        ({"y": 1 - table(100)[1]}, "the data changed"),
        ({"sample_weight": np.ones(100)}, "the data changed"),
        ({"estimator": Spy(noise=1)}, "the estimator changed"),
        ({"space": {"x": Float(0, 1)}}, "the space changed"),
        ({"cv": 4}, "the folds changed"),
        ({"cv": None}, "the folds changed"),
        ({"scoring": "accuracy"}, "the scoring changed"),
        ({"scoring": lambda model, X, y: 1 + model.score(X)}, "the scores changed"),
        ({"where": lambda params: params["x"] <= 0}, "where does not allow candidate"),
    ],
)
def test_another_problem_is_refused_and_the_study_is_untouched(fits, journal, change, message):
    search = counted(
        5, cv=3, scoring=lambda m, X, y, sample_weight=None: m.score(X), storage=journal
    )
    data = dict(zip("Xy", table(100), strict=True))
    search.fit(**data)
    other = clone(search).set_params(**{n: v for n, v in change.items() if hasattr(search, n)})
    with pytest.raises(ValueError, match=f"different problem.*{message}"):
        other.fit(**data | {n: v for n, v in change.items() if not hasattr(search, n)})
    assert clone(search).fit(**data).cv_results_["params"] == search.cv_results_["params"]


def test_a_model_that_no_seed_reaches_is_not_taken_for_another(fits, db):
    def scoring(model, X, y):
        np.random.random()  # noqa: NPY002
        return len(fits) > 20  # as if by chance

    search = auto(RandomForestRegressor(2), {"max_depth": [1, 2]}, cv=2, scoring=scoring)
    search.set_params(storage=db).fit(*table(40))
    fits += [None] * 21
    assert "came from an earlier search" in search.fit(*table(40)).evaluation_


def test_the_front_ends_refuse_each_others_studies(fits, db):
    counted(2, cv=2, storage=db).fit(*table(40))
    with pytest.raises(ValueError, match="made by SSOAutoSearch, not by SSOSearchCV"):
        SSOSearchCV(Spy(), LINE, cv=2, storage=db).fit(*table(40))
    Tuner(LINE, direction="maximize", storage=db, study_name="by hand").ask(1)
    with pytest.raises(ValueError, match="made by a Tuner, not by SSOAutoSearch"):
        counted(2, storage=db, study_name="by hand").fit(*table(40))


@pytest.mark.slow
def test_each_training_set_can_have_a_study_of_its_own(fits, db):
    search = counted(3, cv=2, storage=db, study_name="run-{data}")
    for _ in range(2):
        cross_val_score(search, *table(60), cv=KFold(3))
    assert len(optuna.get_all_study_names(f"sqlite:///{db}")) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "space"),
    [
        (LGBMRegressor(n_jobs=1), None),
        (LGBMRegressor(n_jobs=1), {}),
        (LGBMRegressor(n_jobs=1, boosting_type="dart", n_estimators=5), {"max_depth": range(1, 9)}),
        (RandomForestRegressor(5), None),
        (make_pipeline(Nystroem(n_components=5), Ridge()), None),
        (SVR(), {"kernel": ["rbf", "poly"], "degree": When([2, 3, 4], kernel="poly")}),
        (Pipeline([("m", SVR())]), [{"m": [Ridge()]}, {"m": [SVR()], "m__C": Float(1, 9)}]),
    ],
    ids=["booster", "only rounds", "ordinary", "forest", "random step", "conditions", "objects"],
)
@pytest.mark.parametrize("through", ["storage", "search", "its storage"])
def test_any_kind_of_model_goes_on_from_its_results(db, journal, model, space, through):
    path = db if through == "storage" else journal
    warnings.filterwarnings("ignore", ".*has no results yet")  # as with an empty space
    first = counted(3, model, space, cv=2, storage=path, random_state=None).fit(*FRIEDMAN)
    ways = {"storage": path, "search": pickle.loads(pickle.dumps(first)), "its storage": path}
    way = {"storage" if through == "storage" else "warm_start": ways[through]}
    second = counted(5, model, space, cv=2, random_state=None, **way).fit(*FRIEDMAN)
    old, new = (search.cv_results_["split0_test_score"] for search in (first, second))
    np.testing.assert_array_equal(new[: len(old)], old)
    assert len(new) > len(old) or space == {}
    assert "Best" in str(summary(pickle.loads(pickle.dumps(second))))


def test_a_warm_start_on_the_same_data_repeats_no_fit_and_adds_its_count(fits):
    first = counted(8, random_state=None).fit(*table(700))
    before = taken(fits)
    second = counted(4, warm_start=first, random_state=None).fit(*table(700))
    assert [size for size in repeated(before, fits) if size < 700] == [128]
    assert second.cv_results_["params"][:8] == first.cv_results_["params"]
    assert len(second.cv_results_["params"]) == 12


def test_a_warm_start_with_another_space_lends_the_results_that_lie_in_this_one(fits):
    first = counted(12, cv=3).fit(*table(700))
    before = taken(fits)
    second = counted(3, space={"x": Float(2, 20)}, cv=3, warm_start=first).fit(*table(700))
    old, new = ([p["x"] for p in search.cv_results_["params"][1:]] for search in (first, second))
    assert new[:-3] == [x for x in old if x >= 2] != old
    assert [size for size in repeated(before, fits) if size < 700] == [128]


@pytest.mark.parametrize("change", ["data", "scorer"])
def test_a_warm_start_on_another_problem_only_guides(fits, change):
    first = counted(12, cv=2, scoring=lambda model, X, y: model.score(X)).fit(*table(100))
    shift = change == "scorer"
    search = counted(3, cv=2, scoring=lambda model, X, y: model.score(X) + shift, warm_start=first)
    search.fit(*table(100 if shift else 102))
    assert search.cv_results_["params"][:2] == [{"x": 0}, pytest.approx(first.best_params_)]
    assert search.cv_results_["mean_test_score"][0] == shift - 9
    assert len(search.cv_results_["params"]) == 3


def test_a_dead_split_stays_left_out_and_costs_no_second_fit(fits, db):
    def scoring(model, X, y):
        return np.nan if 89 in X else model.score(X)

    for n_iter in (3, 6):
        with pytest.warns(UserWarning, match=r"The splits \[2\] were left out"):
            search = counted(n_iter, cv=KFold(3), scoring=scoring, storage=db).fit(*table(90))
    assert (search.n_splits_, len(search.cv_results_["params"])) == (2, 6)
    on_last_splits = [fit for fit in fits if len(fit.rows) == 60 and 0 in fit.rows]
    assert set(Counter((fit.x, fit.rows.tobytes()) for fit in on_last_splits).values()) == {1}


def test_own_settings_that_failed_are_tried_again(fits, db):
    def scoring(model, X, y):
        return 1 / (model.x or len(repairs))

    search, repairs = counted(3, space={"x": Float(2, 9)}, cv=2, scoring=scoring, storage=db), []
    with pytest.warns(UserWarning, match="1 of 3 settings failed"):
        search.fit(*table(40))
    repairs.append("done")
    assert search.fit(*table(40)).best_params_ == {"x": 0}


def test_ctrl_c_before_a_resumed_search_has_a_model_leaves_its_results(fits, db):
    def scoring(model, X, y):
        if is_resumed and len(model.rows_) == 350:
            raise KeyboardInterrupt
        return model.score(X)

    search, is_resumed = counted(4, cv=2, scoring=scoring, storage=db), False
    best, is_resumed = search.fit(*table(700)).best_params_, True
    with pytest.raises(KeyboardInterrupt):
        search.set_params(n_iter=8).fit(*table(700))
    assert (search.best_params_, hasattr(search, "best_estimator_")) == (best, False)
    assert search.evaluation_.endswith("There is no final model.")


def test_a_search_without_time_to_hash_its_data_only_guides_the_next(clock, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(study, "describe_values", lambda _: hang())
        first = auto(space=LINE, n_iter=8, cv=2).fit(*table(40))
    assert clock.seconds == pytest.approx(0.03 * first.seconds, abs=0.2)
    assert len(counted(3, cv=2, warm_start=first).fit(*table(40)).cv_results_["params"]) == 3


def test_a_warm_start_is_copied_into_a_new_study_only_once(fits, db):
    first = counted(5, cv=2).fit(*table(40))
    for _ in range(2):
        search = counted(3, cv=2, warm_start=first, storage=db).fit(*table(40))
        assert len(search.cv_results_["params"]) == 8
