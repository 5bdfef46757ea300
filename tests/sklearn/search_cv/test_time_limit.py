"""``n_iter=None``. The clock is one that only fits advance."""

import numpy as np
import pytest

from sso_tune import Float
from tests.sklearn.models import ROWS, Bowl, Bumpy, race, without_times


@pytest.fixture(autouse=True)
def _a_second_per_fit(monkeypatch):
    monkeypatch.setattr("sso_tune._clock.now", lambda: len(Bowl.fits))


def for_a_time(estimator=None, **options):
    return race(estimator, **{"n_iter": None, "race": None, "timeout": 80, **options})


def test_it_searches_until_the_time_is_up_and_then_refits():
    fitted = for_a_time(refit=True).fit(ROWS)
    assert 80 <= len(Bowl.fits) - 1 <= 84
    assert len(fitted.cv_results_["params"]) > 80 / 5
    assert fitted.cv_results_["n_folds"][fitted.best_index_] == 5
    assert fitted.best_estimator_.x == fitted.best_params_["x"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["race", "cost_aware", "asynchronous"])
def test_each_switch_is_on_unless_it_is_given(name, monkeypatch):
    def fit_and_score(estimator, X, y, test, **_):
        score, seconds = estimator.fit(X).score(X[test]), np.exp(estimator.x)
        return {"fit_error": None, "test_scores": score, "fit_time": seconds, "score_time": 0}

    monkeypatch.setattr("sso_tune._sklearn.shared.private.fit_and_score", fit_and_score)
    default, on, off = (
        without_times(for_a_time(**{name: value}).fit(ROWS).cv_results_)
        for value in (None, True, False)
    )
    assert default == on != off


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("timeout", [0, 3, 8, 13])
def test_a_short_time_still_gives_a_full_winner(timeout, asynchronous):
    fitted = for_a_time(timeout=timeout, asynchronous=asynchronous).fit(ROWS)
    assert fitted.cv_results_["n_folds"][fitted.best_index_] == 5
    assert len(Bowl.fits) == fitted.cv_results_["n_folds"].sum() <= max(timeout, 1) + 4


def test_patience_alone_is_a_limit():
    fitted = for_a_time(Bumpy(), timeout=None, patience=12).fit(ROWS)
    endings = [trial.datetime_complete for trial in fitted.to_study().trials]
    assert sum(ending > endings[fitted.best_index_] for ending in endings) == 12


@pytest.mark.parametrize("timeout", [None, np.inf])
def test_no_limit_at_all_is_refused_before_anything_is_stored(timeout, db):
    with pytest.raises(ValueError, match=r"n_iter=None.*patience=None.*timeout=600"):
        for_a_time(timeout=timeout, storage=db).fit(ROWS)
    assert not db.exists()


@pytest.mark.parametrize("name", ["race", "cost_aware"])
def test_a_switch_must_be_true_or_false(name):
    with pytest.raises(TypeError, match=f"{name} must be True or False; got 'yes'"):
        for_a_time(**{name: "yes"}).fit(ROWS)


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
def test_a_finite_space_ends_it_early_and_quietly():
    assert len(for_a_time(space={"x": [1, 2, 3]}).fit(ROWS).cv_results_["params"]) == 3


def test_a_strategy_without_a_model_runs_without_cost():
    assert for_a_time(strategy="adaptive").fit(ROWS).cv_results_["n_folds"].min() == 1
    with pytest.raises(ValueError, match="cost_aware=True needs a model"):
        for_a_time(strategy="adaptive", cost_aware=True).fit(ROWS)


@pytest.mark.slow
def test_each_fit_adds_its_own_time_to_a_stored_search(db):
    options = {"timeout": 30, "storage": db, "space": {"x": Float(0, 5)}}
    first, second = (for_a_time(**options).fit(ROWS).cv_results_["params"] for _ in range(2))
    assert second[: len(first)] == first != second


def test_the_bar_shows_time(capsys):
    for_a_time().fit(ROWS)
    assert capsys.readouterr() == ("", "")
    fitted = for_a_time(verbose=1).fit(ROWS)
    last = capsys.readouterr().err.split("\r")[-1]
    assert last.startswith("100%")
    count = len(fitted.cv_results_["params"])
    assert f"of 01:20, 00:00 left, candidates={count}, best={fitted.best_score_:.6g}" in last


def test_a_verbose_search_says_which_means_are_estimates(capsys):
    for_a_time(verbose=10, timeout=30).fit(ROWS)
    printed = capsys.readouterr().out
    assert printed.startswith("Fitting up to 5 folds for each candidate, until time")
    assert "(estimated from 1 of 5 folds)" in printed
