import os
import pickle
import signal
import warnings

import joblib
import numpy as np
import optuna
import pandas as pd
import pytest
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import (
    KFold,
    LeaveOneGroupOut,
    LeaveOneOut,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)

from sso_tune import Float
from tests.forking import ForkedPython
from tests.sklearn.models import ROWS, SPACE, Bowl, Bumpy, race, without_times

RECHECKS = 2
modes = pytest.mark.parametrize("asynchronous", [False, True])
quietly = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def splits_of(fitted, column="test_score"):
    return np.transpose([fitted.cv_results_[f"split{i}_{column}"] for i in range(fitted.n_splits_)])


def true_means(fitted):
    cv = list(KFold(5).split(ROWS))
    models = (Bumpy(**params) for params in fitted.cv_results_["params"])
    return np.array([np.mean([model.score(ROWS[test]) for _, test in cv]) for model in models])


def assert_sound(fitted):
    table, scores = fitted.cv_results_, splits_of(fitted)
    full = table["n_folds"] == fitted.n_splits_
    assert table["n_folds"].tolist() == np.isfinite(scores).sum(axis=1).tolist()
    assert 0 < full.sum() < len(full)
    assert table["rank_test_score"][full].max() < table["rank_test_score"][~full].min()
    assert fitted.best_score_ == pytest.approx(scores[fitted.best_index_].mean())
    assert fitted.best_score_ == table["mean_test_score"].max()
    assert np.isfinite([table["mean_fit_time"], table["std_score_time"]]).all()


@pytest.mark.parametrize("seed", range(3))
def test_estimates_guide_the_search_in_full_where_the_folds_agree(seed):
    fitted = race(Bowl(), n_iter=40, asynchronous=True, random_state=seed).fit(ROWS)
    assert (fitted.cv_results_["n_folds"] == 1).sum() > 20
    assert fitted.best_score_ > -1e-3


@modes
@quietly
def test_hopeless_candidates_lose_their_folds_and_the_winner_has_all(asynchronous):
    fitted = race(asynchronous=asynchronous, return_train_score=True).fit(ROWS)
    assert_sound(fitted)
    assert len(pd.DataFrame(fitted.cv_results_)) == 30
    assert len(Bowl.fits) == fitted.cv_results_["n_folds"].sum() < 0.7 * 30 * 5
    assert (np.isnan(splits_of(fitted, "train_score")) == np.isnan(splits_of(fitted))).all()
    assert fitted.best_score_ > true_means(fitted).max() - 0.2


def test_a_raced_mean_allows_for_how_hard_its_folds_were():
    fitted = race(n_iter=50).fit(ROWS)
    assert np.nanmean(splits_of(fitted), axis=1).max() > fitted.best_score_ + 10
    expected = np.maximum(true_means(fitted), np.nanmin(splits_of(fitted)))
    assert fitted.cv_results_["mean_test_score"] == pytest.approx(expected, abs=0.7)


@pytest.mark.parametrize("sign", [1, -1])
def test_estimates_stay_within_the_scores_seen(sign):
    def share(model, X):
        """Losers do better on this metric, but on the last fold nobody can."""
        return sign * (1.0 if X[0, 0] > 90 else min(0.5 - Bowl.score(model, X) / 20, 1.0))

    scoring = {"own": lambda model, X: model.score(X), "share": share}
    fitted = race(scoring=scoring, steer_by="own", return_train_score=True).fit(ROWS)
    for column in ("test_own", "train_own", "test_share", "train_share"):
        seen, means = splits_of(fitted, column), fitted.cv_results_[f"mean_{column}"]
        assert np.nanmin(seen) <= means.min() <= means.max() <= np.nanmax(seen), column


class Cutoff(Bowl):
    def score(self, X, y):
        return np.mean((X[:, 0] > self.x) == y)


@pytest.mark.parametrize("order", ["sorted", "alternating"])
def test_the_order_of_the_rows_does_not_cost_the_best_candidate(order):
    y = np.repeat([0, 1], 30) if order == "sorted" else np.tile([0, 1], 30)
    X = (np.random.default_rng(0).normal(size=60) + 3 * y - 1.5)[:, None]
    options = {"space": {"x": [-3, -1.5, 0, 1.5, 3]}, "n_iter": 5, "cv": LeaveOneOut()}
    fits = [race(Cutoff(), random_state=seed, **options).fit(X, y) for seed in range(6)]
    assert [fitted.best_params_["x"] for fitted in fits] == [0] * 6


def test_any_two_folds_in_a_row_come_from_both_halves_of_four():
    results = race(n_iter=40, cv=4).fit(ROWS).cv_results_
    was_run = ~np.isnan([results[f"split{fold}_test_score"] for fold in range(4)]).T
    pairs = was_run[results["n_folds"] == 2]
    assert len(pairs) > 0
    assert (pairs[:, :2].sum(axis=1) == 1).all()


def test_the_search_learns_from_partial_results():
    best = race(n_iter=50).fit(ROWS).best_params_
    assert (best["x"], best["y"]) == pytest.approx((3, -1), abs=0.5)


def test_the_first_generation_is_raced_too():
    assert race(Bowl(), n_iter=10).fit(ROWS).cv_results_["n_folds"].sum() == 5 + 9


def test_there_is_no_race_unless_asked_for():
    assert "n_folds" not in race(race=None, n_iter=12).fit(ROWS).cv_results_
    assert len(Bowl.fits) == 12 * 5


@pytest.mark.parametrize(("backend", "n_jobs"), [("threading", 3), ("threading", 32), ("loky", 2)])
def test_the_seed_fixes_the_result_whatever_n_jobs_is(backend, n_jobs, strategy):
    alone = race(strategy=strategy).fit(ROWS)
    with joblib.parallel_config(backend=backend):
        together = race(strategy=strategy, n_jobs=n_jobs).fit(ROWS)
    assert without_times(together.cv_results_) == without_times(alone.cv_results_)


@pytest.mark.parametrize("n_jobs", [2, 16])
def test_an_asynchronous_race_on_several_workers_is_sound(n_jobs):
    with joblib.parallel_config(backend="threading"):
        fitted = race(n_jobs=n_jobs, asynchronous=True, cost_aware=True).fit(ROWS)
    assert_sound(fitted)
    assert len(fitted.cv_results_["params"]) == 30


@pytest.mark.parametrize(
    "cv",
    [RepeatedKFold(n_splits=3, n_repeats=3, random_state=0), TimeSeriesSplit(4), KFold(2)],
    ids=["repeated", "time series", "two"],
)
@quietly
def test_any_splitter_can_be_raced(cv):
    assert_sound(race(cv=cv).fit(ROWS))


def test_the_largest_folds_are_run_first():
    by_time = race(cv=TimeSeriesSplit(4)).fit(ROWS)
    assert np.isfinite(splits_of(by_time)[:, -1]).all()
    groups = np.repeat([0, 1, 2, 3], [1, 2, 27, 30])
    by_group = race(Bowl(), cv=LeaveOneGroupOut()).fit(ROWS, groups=groups)
    assert_sound(by_group)
    assert np.isfinite(splits_of(by_group)[:, 2:]).any(axis=1).all()


def test_one_row_of_leave_one_out_decides_nothing():
    assert race(Bowl(), cv=LeaveOneOut(), n_iter=3).fit(ROWS).cv_results_["n_folds"].min() == 6


def test_a_single_split_leaves_nothing_to_race():
    cv = ShuffleSplit(1, random_state=0)
    raced, plain = (race(cv=cv, race=flag).fit(ROWS).cv_results_ for flag in (True, False))
    assert raced.pop("n_folds").tolist() == [1] * 30
    assert without_times(raced) == without_times(plain)


def test_candidates_that_tie_with_the_best_are_not_dropped():
    fitted = race(scoring=lambda *_: 1.0, n_iter=12).fit(ROWS)
    assert fitted.cv_results_["n_folds"].tolist() == [5] * 12


@pytest.mark.parametrize("refit", ["own", "opposite"])
@quietly
def test_with_several_metrics_each_ranks_full_candidates_first(refit):
    scoring = {"own": lambda m, X: m.score(X), "opposite": lambda m, X: -m.score(X)}
    fitted = race(scoring=scoring, steer_by="own", refit=refit).fit(ROWS)
    table = fitted.cv_results_
    full = table["n_folds"] == 5
    assert full[fitted.best_index_]
    assert fitted.best_score_ == table[f"mean_test_{refit}"][full].max()
    assert table["mean_test_opposite"] == pytest.approx(-table["mean_test_own"])
    assert table[f"rank_test_{refit}"][full].max() < table[f"rank_test_{refit}"][~full].min()


@quietly
def test_a_callable_refit_chooses_among_the_full_candidates():
    fitted = race(refit=lambda table: table["mean_test_score"].argmin()).fit(ROWS)
    table = fitted.cv_results_
    worst_full = table["mean_test_score"][table["n_folds"] == 5].min()
    assert table["mean_test_score"][fitted.best_index_] == worst_full
    assert fitted.best_estimator_.x == table["params"][fitted.best_index_]["x"]


@modes
@pytest.mark.parametrize("error_score", [np.nan, 1e9])
@pytest.mark.filterwarnings("ignore:One or more", "ignore::RuntimeWarning:sklearn")
def test_failures_stop_at_once_and_rank_after_the_raced_out(error_score, asynchronous):
    options = {"error_score": error_score, "asynchronous": asynchronous}
    with pytest.warns(FitFailedWarning) as caught:
        table = race(Bumpy(fail_below=-2), **options).fit(ROWS).cv_results_
    failed = np.array(table["param_x"] < -2)
    assert table["n_folds"][failed].tolist() == [1] * failed.sum()
    assert table["rank_test_score"][failed].min() > table["rank_test_score"][~failed].max()
    assert f"{failed.sum()} fits failed out of a total of {len(Bowl.fits)}" in str(
        caught[0].message
    )


@modes
def test_a_race_in_which_everything_fails_says_so(asynchronous):
    with pytest.raises(ValueError, match="All the 60 fits failed"):
        race(Bumpy(fail_below=9), n_iter=12, asynchronous=asynchronous).fit(ROWS)


class Treacherous(Bumpy):
    """The best on the first fold fails on a later one, by an error or by dying."""

    def score(self, X, y=None):
        if self.x == 3 and X[0, 0] > 90:
            return np.nan if self.fail_below == -np.inf else os._exit(1)
        # Far ahead, or a slow worker could let a lucky rival race it out before it fails.
        return super().score(X) + 2 * (self.x == 3)


@pytest.mark.slow
@modes
@pytest.mark.parametrize("dies", [False, True])
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_the_race_goes_on_when_its_first_leader_fails(asynchronous, dies):
    model, first = Treacherous(fail_below=-9 if dies else -np.inf), {"x": 3, "y": -1}
    fitted = race(model, initial_params=first, asynchronous=asynchronous, n_jobs=1 + dies).fit(ROWS)
    assert fitted.cv_results_["rank_test_score"][0] == 30
    assert fitted.cv_results_["n_folds"][fitted.best_index_] == 5
    assert fitted.cv_results_["n_folds"].min() == 1


@pytest.mark.slow
@pytest.mark.parametrize("n_fits", [4, 10, 12, 15, 27, 41])
@pytest.mark.usefixtures("ctrl_c")
def test_an_interrupted_race_repeats_no_fold_and_ends_the_same(n_fits, journal, monkeypatch):
    unbroken = race().fit(ROWS)
    all_fits = list(Bowl.fits)
    Bowl.fits.clear()
    monkeypatch.setattr(Bowl, "interrupt_at", n_fits)
    with pytest.raises(KeyboardInterrupt):
        race(storage=journal).fit(ROWS)
    monkeypatch.setattr(Bowl, "interrupt_at", None)
    resumed = race(storage=journal).fit(ROWS)
    assert without_times(resumed.cv_results_) == without_times(unbroken.cv_results_)
    assert len(all_fits) < len(Bowl.fits) <= len(all_fits) + RECHECKS


@pytest.mark.slow
@modes
def test_each_fold_survives_a_kill(db, asynchronous):
    code = """
        import os, signal, sys
        from tests.sklearn.models import ROWS, Bowl, race
        signal.signal(signal.SIGINT, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        Bowl.interrupt_at = 12
        race(storage=sys.argv[1], asynchronous=sys.argv[2] == "True").fit(ROWS)
    """
    with ForkedPython(code, db, asynchronous) as process:
        assert process.wait() == -signal.SIGKILL
    resumed = race(storage=db, asynchronous=asynchronous).fit(ROWS)
    assert_sound(resumed)
    assert len(Bowl.fits) == RECHECKS + resumed.cv_results_["n_folds"].sum() - 12


@pytest.mark.usefixtures("ctrl_c")
def test_stored_folds_of_unfinished_candidates_are_rechecked(db, monkeypatch):
    monkeypatch.setattr(Bowl, "interrupt_at", 6)
    with pytest.raises(KeyboardInterrupt):
        race(storage=db).fit(ROWS)
    monkeypatch.setattr(Bowl, "interrupt_at", None)
    monkeypatch.setattr(Bumpy, "score", lambda self, X, y=None: self.x)
    with pytest.raises(ValueError, match="the scores changed"):
        race(storage=db).fit(ROWS)


@pytest.mark.parametrize("first", [False, True])
def test_racing_can_be_switched_between_resumes(first, journal):
    # Start-up points include poor ones, which a race is sure to stop.
    options = {"storage": journal, "n_startup_trials": 30}
    before = race(race=first, n_iter=10, **options).fit(ROWS)
    after = race(race=not first, **options).fit(ROWS)
    assert_sound(after)
    np.testing.assert_array_equal(splits_of(after)[:10], splits_of(before))


@pytest.mark.parametrize("stored", [False, True])
def test_optuna_sees_raced_out_candidates_as_pruned(stored, db):
    fitted = pickle.loads(pickle.dumps(race(storage=db if stored else None).fit(ROWS)))
    study, table = fitted.to_study(), fitted.cv_results_
    pruned = [trial.state == optuna.trial.TrialState.PRUNED for trial in study.trials]
    assert pruned == (table["n_folds"] < 5).tolist()
    values = np.maximum([trial.value for trial in study.trials], np.nanmin(splits_of(fitted)))
    assert values == pytest.approx(table["mean_test_score"])
    assert study.best_params == fitted.best_params_


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_a_trial_that_an_optuna_pruner_stopped_ranks_last(db):
    study = race(n_iter=10, storage=db).fit(ROWS).to_study()
    trial = study.ask(study.trials[0].distributions)
    trial.report(1e9, 0)
    study.tell(trial, state=optuna.trial.TrialState.PRUNED)
    with pytest.warns(FitFailedWarning, match="through Optuna"):
        table = race(n_iter=15, storage=db).fit(ROWS).cv_results_
    assert table["rank_test_score"][10] == 15


@pytest.mark.slow
def test_infinitely_bad_scores_are_raced_out(db):
    def scoring(model, X):
        return -np.inf if model.x < 0 else model.score(X)

    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, of the scores
        race(scoring=scoring, n_iter=10, storage=db).fit(ROWS)
        table = race(scoring=scoring, storage=db).fit(ROWS).cv_results_
    assert set(table["n_folds"][table["param_x"] < 0]) == {1}


def test_a_list_of_spaces_can_be_raced():
    assert_sound(race(space=[SPACE, {"x": Float(0, 1)}]).fit(ROWS))
