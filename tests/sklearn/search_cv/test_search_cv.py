import itertools
import pickle
import re
import threading
import warnings

import joblib
import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.svm import SVR

from sso_tune import Tuner
from tests.helpers import bowl, run_generations, settings
from tests.sklearn.models import SPACE, Bowl, X, Y, search

METRICS = {"high": lambda model, *_: model.x, "low": lambda model, *_: -model.x}


def test_it_gives_the_same_candidates_as_a_tuner(strategy):
    tuner = Tuner(SPACE, strategy=strategy, seed=0)
    run_generations(tuner, 4, bowl)
    results = search(strategy=strategy, n_iter=len(tuner.history)).fit(X, Y).cv_results_
    assert results["params"] == settings(tuner.history)
    assert results["generation"].tolist() == [c.generation for c in tuner.history]


@pytest.mark.parametrize("n_iter", [1, 23])
def test_there_are_exactly_n_iter_rows_ranked_over_the_whole_search(strategy, n_iter):
    fitted = search(n_iter=n_iter, strategy=strategy).fit(X, Y)
    results = fitted.cv_results_
    assert {len(column) for column in results.values()} == {n_iter}
    assert (
        results["rank_test_score"].argsort().tolist()
        == (-results["mean_test_score"]).argsort().tolist()
    )
    assert fitted.best_score_ == results["mean_test_score"].max() == -bowl(fitted.best_params_)
    assert fitted.to_study().best_trial.number == fitted.best_index_


@pytest.mark.parametrize(("space", "size"), [({"x": [1, 2, 3]}, 3), ({}, 1)])
def test_a_small_space_runs_out_with_a_warning(space, size):
    with pytest.warns(UserWarning, match=f"only {size} settings"):
        assert len(search(space=space).fit(X, Y).cv_results_["params"]) == size


@pytest.mark.parametrize(
    "cv", [KFold(3, shuffle=True), KFold(3).split(X), [([0, 1], [2])], ([0, 1], [2])]
)
def test_every_candidate_gets_the_same_folds(cv):
    fitted = search(cv=cv, refit=False).fit(X, Y)
    assert len({rows for *_, rows in Bowl.fits}) == fitted.n_splits_ == len(Bowl.fits) / 20


def test_n_jobs_changes_nothing():
    serial, parallel = (search(n_jobs=n, n_iter=40, patience=12).fit(X, Y) for n in (None, 2))
    assert serial.cv_results_["params"] == parallel.cv_results_["params"]


@pytest.mark.parametrize("error_score", [np.nan, 0, 1e9])
def test_a_generation_of_failures_is_kept_and_ranks_last(error_score):
    doomed = [{"x": -4.0 + i / 10, "y": 0} for i in range(10)]
    failing = search(Bowl(fail_below=0), error_score=error_score, initial_params=doomed, n_iter=30)
    with pytest.warns((FitFailedWarning, UserWarning)) as caught:
        results = failing.fit(X, Y).cv_results_
    assert sum(isinstance(warning.message, FitFailedWarning) for warning in caught) == 1
    np.testing.assert_array_equal(results["mean_test_score"][:10], error_score)
    worked = results["param_x"] >= 0
    assert results["rank_test_score"][worked].max() < results["rank_test_score"][~worked].min()
    assert failing.best_params_["x"] >= 0
    assert worked[10:].sum() >= 14


@pytest.mark.filterwarnings("ignore:Scoring failed")
def test_a_scorer_that_raises_cannot_win_either():
    def scorer(model, X, y):
        return {"score": -(model.x**0.5) + 0}

    def strict(model, X, y):
        if model.x < 0:
            raise ValueError
        return scorer(model, X, y)

    assert search(scoring=strict, refit="score", error_score=5).fit(X, Y).best_params_["x"] >= 0


def test_only_a_search_in_which_everything_failed_raises():
    with pytest.raises(ValueError, match="All the 40 fits failed"):
        search(Bowl(fail_below=9), error_score=0).fit(X, Y)


def test_error_score_raise_raises_at_once():
    with pytest.raises(ArithmeticError):
        search(Bowl(fail_below=9), error_score="raise").fit(X, Y)
    assert len(Bowl.fits) == 1


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize("callable_scoring", [False, True])
@pytest.mark.parametrize(
    ("options", "side"),
    [
        ({"refit": "low"}, -1),
        ({"refit": False, "steer_by": "low"}, -1),
        ({"refit": lambda results: 0, "steer_by": "high"}, 1),
        ({"refit": "low", "steer_by": "high"}, 1),
    ],
)
def test_the_named_metric_steers(options, side, callable_scoring):
    scoring = (
        (lambda model, *_: {n: f(model) for n, f in METRICS.items()})
        if callable_scoring
        else METRICS
    )
    fitted = search(scoring=scoring, **options).fit(X, Y)
    assert side * np.median(fitted.cv_results_["param_x"].data[10:]) > 3
    assert hasattr(fitted, "best_score_") == isinstance(options["refit"], str)


def test_with_no_metric_named_the_first_steers_with_a_warning():
    with pytest.warns(UserWarning, match="steers by the first, 'high'.*steer_by"):
        fitted = search(scoring=METRICS, refit=False).fit(X, Y)
    assert np.median(fitted.cv_results_["param_x"].data[10:]) > 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": SVR(), "space": {"gama": [1]}}, "'gama'.*Did you mean 'gamma'"),
        ({"estimator": Pipeline([("m", Bowl())]), "space": {"x": [1]}}, "Did you mean 'm__x'"),
        ({"estimator": Pipeline([("m", Bowl())]), "space": {"n__x": [1]}}, "Did you mean 'm__x'"),
        (
            {"estimator": Pipeline([("m", Bowl())]), "space": {"m": [Bowl(), SVR()], "m__x": [1]}},
            r"SVR\(\) has no",
        ),
        ({"space": [{"x": [1]}, {"z": [1]}]}, "'z'"),
        ({"space": {"x": "high"}}, "bare string"),
        ({"scoring": METRICS, "refit": False, "steer_by": "hihg"}, "Did you mean 'high'"),
        ({"steer_by": "high"}, "just one"),
        ({"scoring": METRICS}, "refit"),
        ({"initial_params": {"x": 9, "y": 0}}, "initial_params.*'x': 9"),
        ({"cv": iter([])}, "no splits"),
        ({"n_iter": 0}, "n_iter"),
        ({"timeout": "1h"}, "timeout"),
        ({"asynchronous": 1}, "asynchronous"),
        ({"trial_timeout": -1}, "trial_timeout"),
        ({"strategy": "best"}, "strategy"),
    ],
)
def test_a_mistake_is_refused_before_any_fit_or_file(options, message, db):
    with pytest.raises((TypeError, ValueError), match=message):
        search(**options, storage=db).fit(X, Y)
    assert (Bowl.fits, db.exists()) == ([], False)


def test_initial_params_come_first_and_count():
    first = [{"x": 3.0, "y": -1.0}, {"x": 0.0, "y": 0.0}]
    results = search(initial_params=first).fit(X, Y).cv_results_
    assert (results["params"][:2], len(results["params"])) == (first, 20)


def test_patience_ends_the_search_after_a_generation():
    fitted = search(initial_params={"x": 3, "y": -1}, patience=12, n_iter=100).fit(X, Y)
    assert len(fitted.cv_results_["params"]) == 20


@pytest.mark.parametrize(("timeout", "rows"), [(0, 1), (25, 13)])
def test_no_candidate_starts_after_the_timeout(monkeypatch, timeout, rows):
    monkeypatch.setattr("sso_tune._clock.now", lambda: float(len(Bowl.fits)))
    assert len(search(timeout=timeout).fit(X, Y).cv_results_["params"]) == rows


def test_verbose_shows_one_bar_with_the_best_score_and_time_left(capsys):
    fitted = search(verbose=1).fit(X, Y)
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert "20/20 [" in err
    assert "<00:00" in err
    assert f"best={fitted.best_score_:.6g}" in err


@pytest.mark.parametrize("pre_dispatch", ["2*n_jobs", "all", 1])
def test_no_candidate_starts_late_however_many_are_dispatched(monkeypatch, pre_dispatch):
    monkeypatch.setattr("sso_tune._clock.now", lambda: float(len(Bowl.fits)))
    with joblib.parallel_config(backend="threading"):
        fitted = search(timeout=0.5, n_jobs=2, pre_dispatch=pre_dispatch).fit(X, Y)
    assert len(fitted.cv_results_["params"]) == 1


@pytest.mark.slow
@pytest.mark.parametrize("verbose", [2, 10])
def test_verbose_lines_count_over_the_whole_search(verbose, db, capsys):
    search(n_iter=3, storage=db).fit(X, Y)
    search(n_iter=25, storage=db, verbose=verbose).fit(X, Y)
    out = capsys.readouterr().out
    assert out.startswith("Fitting 2 folds for each of 25 candidates, totalling 50 fits (3 of")
    assert re.findall(r"^\[(\d+)/25\]", out, re.MULTILINE) == [str(n) for n in range(4, 26)]
    started = re.findall(r"1/2; (\d+)/25\] START", out)
    assert started == [str(n) for n in range(4, 26) if verbose == 10]


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_an_asynchronous_search_has_n_iter_whole_rows(backend, strategy):
    with joblib.parallel_config(backend=backend):
        fitted = search(n_iter=23, n_jobs=2, asynchronous=True, strategy=strategy).fit(X, Y)
    results = fitted.cv_results_
    assert results["mean_test_score"].tolist() == [-bowl(params) for params in results["params"]]
    assert len(results["params"]) == 23


def test_an_asynchronous_search_does_not_wait_for_a_generation():
    calls, far_ahead = itertools.count(), threading.Event()

    def scoring(model, X, y):
        call = next(calls)
        if call == 35:
            far_ahead.set()
        return model.score(X) if call or far_ahead.wait(60) else np.nan

    with joblib.parallel_config(backend="threading"):
        fitted = search(scoring=scoring, n_jobs=2, asynchronous=True).fit(X, Y)
    assert np.isfinite(fitted.cv_results_["mean_test_score"]).all()


def test_threads_get_the_configuration_and_leave_the_warning_filters_alone():
    filters = warnings.filters

    def scoring(model, X, y):
        return sklearn.get_config()["working_memory"] * (warnings.filters is filters)

    with sklearn.config_context(working_memory=7), joblib.parallel_config(backend="threading"):
        results = search(scoring=scoring, n_iter=3, n_jobs=2).fit(X, Y).cv_results_
    assert results["mean_test_score"].tolist() == [7] * 3


def test_workers_get_the_configuration_and_map_large_data():
    def scoring(model, X, y):
        return {"memory": sklearn.get_config()["working_memory"], "mapped": model.mapped_}

    class Peeking(Bowl):
        def fit(self, X, y, table):
            self.mapped_ = isinstance(table, np.memmap)
            return self

    with sklearn.config_context(working_memory=7):
        fitted = search(
            Peeking(), scoring=scoring, refit=False, steer_by="memory", n_iter=2, n_jobs=2
        )
        results = fitted.fit(X, Y, table=np.zeros(200_000)).cv_results_
    assert [*results["mean_test_memory"], *results["mean_test_mapped"]] == [7, 7, 1, 1]


def test_it_clones_pickles_and_starts_afresh_without_touching_its_inputs():
    choice, random_state = Bowl(), np.random.RandomState(0)
    space = {"m": [choice], "m__x": SPACE["x"]}
    fitted = search(Pipeline([("m", SVR())]), space, random_state=random_state).fit(X, Y)
    first = fitted.cv_results_["param_m__x"].tolist()
    for again in (clone(fitted), pickle.loads(pickle.dumps(fitted)), fitted):
        assert again.fit(X, Y).cv_results_["param_m__x"].tolist() == first
    assert vars(choice) == vars(Bowl())
    assert fitted.best_params_["m"] is choice
    assert not hasattr(fitted.set_params(refit=False).fit(X, Y), "best_estimator_")


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_keeps_the_finished_candidates(monkeypatch):
    monkeypatch.setattr(Bowl, "interrupt_at", 27)
    interrupted = search()
    with pytest.raises(KeyboardInterrupt):
        interrupted.fit(X, Y)
    assert len(interrupted.cv_results_["params"]) == 13
    assert interrupted.to_study().best_params == interrupted.best_params_
