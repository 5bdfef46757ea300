"""When time is short, or up. Fits take no real time: each moves a clock on by its cost."""

import contextlib
import functools
import math
from typing import NamedTuple
from unittest import mock

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sso_tune import Float, SSOSearchCV, Tuner
from tests.sklearn.models import ROWS, Bowl

pytestmark = pytest.mark.filterwarnings("ignore")


class Fit(NamedTuple):
    began: float
    x: float
    fold: int
    score: float


@contextlib.contextmanager
def simulated(cost, score, n_folds):
    fits, spent = [], []

    def fit_and_score(estimator, test, **_):
        x, fold = estimator.x, test[0] * n_folds // len(ROWS)
        fits.append(Fit(sum(spent), x, fold, value := score(x, fold)))
        spent.append(cost(x))
        error = "ArithmeticError: diverged" if math.isnan(value) else None
        scores = None if error else value
        return {"fit_error": error, "test_scores": scores, "fit_time": cost(x), "score_time": 0}

    with (
        mock.patch("sso_tune._clock.now", functools.partial(sum, spent)),
        mock.patch("sso_tune._sklearn.shared.private.fit_and_score", fit_and_score),
    ):
        yield fits


def run(cost=lambda x: 1, score=lambda x, fold: x, cv=5, space=None, **options):
    options = {"n_iter": None, "refit": False, "random_state": 0, **options}
    with simulated(cost, score, cv) as fits:
        search = SSOSearchCV(Bowl(), space or {"x": Float(0, 1)}, cv=cv, **options).fit(ROWS)
    return search, fits


def end_of(fits, cost):
    return sum(cost(fit.x) for fit in fits)


SCORES = {
    "all tie": lambda x, fold: 1.0,
    "many tie": lambda x, fold: float(x > 0.3),
    "each ahead somewhere": lambda x, fold: math.sin(50 * x + 7 * fold),
    "first fold dead": lambda x, fold: x if fold else math.nan,
    "second fold dead, ties": lambda x, fold: math.nan if fold == 1 else 1.0,
    "the best fail late": lambda x, fold: math.nan if x > 0.6 and fold == 1 else x,
}


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.sampled_from(sorted(SCORES)),
    st.sampled_from([2, 5, 20]),
    st.integers(0, 70),
    st.booleans(),
    st.integers(0, 3),
)
def test_once_the_time_is_up_and_there_is_a_best_at_most_one_runs_on(
    kind, n_folds, timeout, asynchronous, seed
):
    options = {"timeout": timeout, "asynchronous": asynchronous, "random_state": seed}
    search, fits = run(score=SCORES[kind], cv=n_folds, **options)
    folds, failed, late, n_whole = {}, set(), set(), 0
    for fit in fits:
        if fit.began >= timeout and n_whole >= (2 if "dead" in kind else 1):
            late.add(fit.x)
        folds[fit.x] = folds.get(fit.x, 0) + 1
        failed |= {fit.x} if math.isnan(fit.score) and "dead" not in kind else set()
        n_whole += folds[fit.x] == n_folds and fit.x not in failed
    assert len(late) <= (0 if "tie" in kind and kind != "many tie" else 1)
    table = search.cv_results_
    assert table["n_folds"].sum() == len(fits)
    if n_whole:
        assert table["n_folds"][search.best_index_] == n_folds
        assert not (table["mean_test_score"] > search.best_score_).any()


@pytest.mark.parametrize("kind", SCORES)
@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("timeout", [12, 150])
def test_with_several_workers_too_only_one_candidates_folds_are_late(kind, asynchronous, timeout):
    with joblib.parallel_config(backend="threading"):
        options = {"timeout": timeout, "asynchronous": asynchronous, "n_jobs": 4}
        search, fits = run(score=SCORES[kind], cv=20, **options)
    n_needed = 1 if timeout == 150 or kind in ("all tie", "many tie") else 2
    assert len(fits) <= timeout + n_needed * 20 + 2 * 4 + 8 * ("fail" in kind)
    assert search.cv_results_["n_folds"][search.best_index_] == 20


def test_the_one_that_runs_on_is_ahead_and_wins():
    first = [{"x": 0.5}, {"x": 0.1}, {"x": 0.2}, {"x": 0.9}]
    search, fits = run(timeout=8, population_size=2, initial_params=first)
    assert ([fit.x for fit in fits[8:]], search.best_params_) == ([0.9] * 4, {"x": 0.9})


def test_with_no_best_yet_the_next_in_line_runs_on_after_the_leader_fails():
    first = [{"x": 0.1}, {"x": 0.9}, {"x": 0.5}]
    search, _ = run(score=SCORES["the best fail late"], timeout=4, initial_params=first)
    assert (search.best_params_, search.best_score_) == ({"x": 0.5}, 0.5)


def expensive_when_good(x):
    return 10 if x > 0.5 else 1


def test_the_first_leader_is_one_that_can_finish_in_time():
    first = [{"x": 0.2}, {"x": 0.9}]
    search, fits = run(expensive_when_good, timeout=20, initial_params=first)
    assert [fit.x for fit in fits].count(0.9) == 1
    assert search.best_params_["x"] <= 0.5


def test_the_leader_starts_before_it_would_be_late():
    _, fits = run(timeout=13, cv=10)
    assert len(fits) == 13


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cost_aware": False},
        {"asynchronous": False},
        {"strategy": "adaptive"},
        {"n_iter": 500},
        {"n_iter": 500, "race": True},
    ],
    ids=str,
)
def test_no_expensive_candidate_begins_or_goes_on_while_a_cheap_one_would_fit(options):
    def cost(x):
        return 0.5 * 20**x

    overruns = [
        end_of(run(cost, timeout=timeout, random_state=seed, **options)[1], cost) - timeout
        for seed, timeout in enumerate(range(250, 300, 10))
    ]
    assert min(overruns) >= 0
    # The best candidates take 50 seconds. Only a search that does not race must finish one.
    assert np.median(overruns) < (20 if options == {"n_iter": 500} else 5)


@pytest.mark.slow
def test_a_candidate_that_gives_way_is_cancelled_and_gets_no_row(tmp_path):
    def gave_way(seed):
        options = {"n_iter": 500, "storage": tmp_path / f"{seed}.journal", "random_state": seed}
        search, _ = run(lambda x: 0.5 * 20**x, timeout=130, **options)
        trials = search.to_study().trials
        assert np.isfinite(search.cv_results_["mean_test_score"]).all()
        return any("sso_tune:cancelled" in trial.system_attrs for trial in trials)

    assert any(map(gave_way, range(10)))


def test_settings_that_were_asked_for_are_begun_however_expensive():
    first = [{"x": x} for x in (0.1, 0.9, 0.95)]
    _, fits = run(expensive_when_good, timeout=70, n_iter=3, initial_params=first)
    assert len(fits) == 15


def test_an_error_after_a_short_timeout_names_it():
    with pytest.raises(ValueError, match=r"(?s)timeout=2 ended the search.*\(1 were.*diverged"):
        run(score=lambda *_: math.nan, timeout=2, race=False)


def test_a_refit_that_fails_after_a_short_timeout_names_it():
    class Picky(Bowl):
        def fit(self, X, y=None):
            if X[0, 0] == 0:
                raise ArithmeticError("diverged")
            return self

    with pytest.raises(ArithmeticError, match="timeout=0 ended the search"):
        SSOSearchCV(Picky(), {"x": Float(0, 1)}, timeout=0, cv=2).fit(ROWS)


def test_an_optimize_that_had_no_time_for_a_trial_says_so():
    with pytest.warns(UserWarning, match="timeout=0 ended optimize"):
        Tuner({"x": Float(0, 1)}).optimize(len, timeout=0)
