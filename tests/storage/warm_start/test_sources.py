"""What ``warm_start`` takes, in all three front ends."""

import pickle
import sqlite3

import numpy as np
import optuna
import pandas as pd
import pytest
from scipy.stats import loguniform
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC

from sso_tune import Float, SSOSampler, SSOSearchCV, StorageError, Tuner
from sso_tune._storage.warm_start.sources import MAX_RESULTS, read_sources
from tests.helpers import (
    FIXTURES,
    PLANE,
    bowl,
    descent,
    restore_database,
    settings,
    suggest_plane,
    trained,
)

X, Y = load_iris(return_X_y=True)
SPACE = {"C": loguniform(1e-4, 1e2)}


def tuned(n_trials=25, space=PLANE, **options):
    tuner = Tuner(space, seed=0, **options)
    tuner.optimize(bowl, n_trials)
    return tuner


def studied(n_trials, objective=lambda trial: bowl(suggest_plane(trial)), sampler=None, **options):
    study = optuna.create_study(sampler=sampler or optuna.samplers.RandomSampler(0), **options)
    study.optimize(objective, n_trials)
    return study


def best_of(warm_start):
    [source] = read_sources(warm_start).minimize
    return source.params[0]


def grid(**options):
    return GridSearchCV(SVC(), {"C": [1e-4, 1e-2, 3]}, cv=3, **options).fit(X, Y)


@pytest.mark.slow
def test_a_tuner_its_study_and_its_storage_are_one_source(db):
    tuner = tuned(storage=db)
    url = f"sqlite:///{db}"
    forms = [tuner, tuner.to_study(), db, str(db), url, optuna.storages.RDBStorage(url)]
    stored = db.read_bytes()
    assert [best_of(form) for form in (*forms, forms)] == [tuner.best.params] * 7
    assert db.read_bytes() == stored


def test_a_released_study_is_a_source(db):
    assert all(
        s.params for s in read_sources(restore_database(FIXTURES / "studies_v1.sql", db)).minimize
    )


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_a_study_is_read_in_its_own_direction(direction):
    study = studied(20, direction=direction)
    assert best_of(study) == study.best_params


def test_pruned_trials_count_failed_ones_do_not_and_the_best_is_feasible():
    def objective(trial):
        loss = bowl(suggest_plane(trial))
        return trained(trial, descent(loss)) if trial.number % 5 else float("nan")

    sampler = SSOSampler(seed=0, constraints_func=lambda trial: [trial.params["x"]])
    study = studied(30, objective, sampler)
    [source] = read_sources(study).minimize
    assert study.get_trials(states=[optuna.trial.TrialState.PRUNED])
    assert (len(source.params), source.params[0]) == (24, study.best_params)


def test_several_objectives_on_either_side():
    def objective(trial):
        params = suggest_plane(trial)
        return bowl(params), params["x"]

    directions = ["minimize", "maximize"]
    old = studied(40, objective, directions=directions)
    assert best_of(old) in settings(old.best_trials)
    new = studied(15, objective, SSOSampler(seed=0, warm_start=old), directions=directions)
    assert new.trials[0].params == best_of(old)


def test_a_long_study_is_thinned_and_keeps_its_best():
    study = studied(MAX_RESULTS + 200)
    [source] = read_sources(study).minimize
    assert (len(source.params), source.params[0]) == (MAX_RESULTS, study.best_params)


def test_searches_are_read_by_the_metric_that_they_chose_by():
    scoring = {"wrong": lambda model, *data: -model.score(*data), "right": "accuracy"}
    assert best_of(grid()) == best_of(grid(scoring=scoring, refit="right")) == {"C": 3}
    assert best_of(grid(scoring=scoring, refit=False)) != {"C": 3}


def test_successive_halving_counts_each_candidate_once_by_its_last_round():
    space = {"C": [1e-4, 1e-3, 1e-2, 0.1, 1, 10]}
    search = HalvingGridSearchCV(SVC(), space, cv=3, random_state=0).fit(X, Y)
    [source] = read_sources(search).minimize
    assert (len(source.params), source.params[0]) == (6, search.best_params_)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("error_score", [float("nan"), 9])
def test_a_failed_candidate_is_never_the_old_best(error_score):
    search = SSOSearchCV(SVC(), {"C": [-1, 1e-4, 3]}, cv=3, error_score=error_score).fit(X, Y)
    assert best_of(search) == {"C": 3}


def test_objects_and_names_with_two_kinds_of_range_are_recognised(db):
    def space():
        return {"scaler": [StandardScaler(), MinMaxScaler(), None], "n": ["auto", Float(1, 9)]}

    old = Tuner(space(), storage=db)
    old.observe({"scaler": MinMaxScaler(), "n": 3.5}, 0)
    old.observe({"scaler": None, "n": "auto"}, 1)
    # Up to ten trials may first go to values that the old search never tried.
    first, *others = Tuner(space(), warm_start=db, seed=0).ask(12)
    assert (type(first.params["scaler"]), first.params["n"]) == (MinMaxScaler, pytest.approx(3.5))
    assert {"scaler": None, "n": "auto"} in settings(others)


def test_names_that_end_in_an_index_stay_apart():
    space = {f"w[{index}]": Float(0, 9) for index in range(3)}
    old, weights = Tuner(space), {"w[0]": 1, "w[1]": 5, "w[2]": 8}
    old.observe(weights, 0)
    assert Tuner(space, warm_start=old).ask(1)[0].params == pytest.approx(weights)


@pytest.mark.filterwarnings("ignore")
def test_a_search_with_a_fold_that_always_failed_is_read_by_its_other_folds():
    one_class = np.arange(20), np.arange(20, 30)
    cv = [one_class, (np.arange(0, 150, 3), np.arange(1, 140, 3))]
    assert best_of(SSOSearchCV(SVC(), {"C": [1e-4, 3]}, cv=cv).fit(X, Y)) == {"C": 3}


def test_the_sampler_starts_at_the_old_best_and_pickles():
    old = tuned()
    sampler = pickle.loads(pickle.dumps(SSOSampler(seed=0, warm_start=old)))
    study = studied(6, sampler=sampler)
    assert (len(study.trials), study.trials[0].params) == (6, old.best.params)
    never_pickled = studied(6, sampler=SSOSampler(seed=0, warm_start=old))
    assert settings(study.trials) == settings(never_pickled.trials)


def test_the_sampler_follows_a_source_with_branches():
    def objective(trial):
        if trial.suggest_categorical("model", ["tree", "net"]) == "tree":
            return 1 + abs(trial.suggest_int("depth", 1, 12) - 6)
        return abs(trial.suggest_float("dropout", 0, 1) - 0.3)

    study = studied(20, objective, SSOSampler(seed=0, warm_start=studied(30, objective)))
    assert study.best_value < 0.01
    assert len({repr(params) for params in settings(study.trials)}) == 20


def test_a_search_shows_only_its_own_candidates_and_survives_cloning_and_pickling():
    model, space = make_pipeline(StandardScaler(), SVC()), {"svc__C": SPACE["C"]}
    search = SSOSearchCV(model, space, n_iter=2, cv=3, warm_start=grid(), random_state=0)
    assert clone(search).warm_start is search.warm_start
    outer = cross_validate(search, X, Y, cv=2, return_estimator=True)["estimator"]
    for fitted in (*outer, pickle.loads(pickle.dumps(search)).fit(X, Y)):
        assert len(fitted.cv_results_["params"]) == 2
        assert fitted.cv_results_["params"][0] == {"svc__C": pytest.approx(3)}


def run_tuner(db, total):
    tuner = Tuner(PLANE, seed=1, storage=db, study_name="new", warm_start=db)
    tuner.optimize(bowl, total - len(tuner.history))
    return settings(tuner.history)


def run_sampler(db, total):
    sampler, url = SSOSampler(seed=1, warm_start=db), f"sqlite:///{db}"
    study = optuna.create_study(storage=url, study_name="new", sampler=sampler, load_if_exists=True)
    study.optimize(lambda trial: bowl(suggest_plane(trial)), total - len(study.trials))
    return settings(study.trials)


def run_search(db, total):
    options = {"storage": db, "study_name": "new", "warm_start": db, "population_size": 4}
    search = SSOSearchCV(SVC(), SPACE, n_iter=total, cv=2, random_state=1, **options)
    return search.fit(X, Y).cv_results_["params"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Starting a new study")
@pytest.mark.parametrize("run", [run_tuner, run_sampler, run_search])
def test_a_run_that_shares_a_file_with_its_source_resumes_as_if_unbroken(run, tmp_path):
    old = Tuner({**PLANE, **SPACE}, seed=0, storage=tmp_path / "a.db")
    old.optimize(lambda params: bowl(params) + abs(params["C"] - 1), 12)
    (tmp_path / "b.db").write_bytes((tmp_path / "a.db").read_bytes())
    run(tmp_path / "a.db", 8)
    assert run(tmp_path / "a.db", 12) == run(tmp_path / "b.db", 12)


def test_the_refusal_of_a_different_problem_points_here(db):
    tuned(3, storage=db)
    with pytest.raises(ValueError, match=r"different problem.*warm_start"):
        Tuner({"x": Float(-9, 9)}, storage=db)
    SSOSearchCV(SVC(), SPACE, n_iter=1, storage=db, study_name="svc").fit(X, Y)
    with pytest.raises(ValueError, match=r"different problem.*warm_start"):
        SSOSearchCV(SVC(), SPACE, n_iter=1, storage=db, study_name="svc").fit(X[::2], Y[::2])


class Bare:
    cv_results_ = pd.DataFrame({"score": [1.0]})


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (True, TypeError, "warm_start must be an earlier search.*got True"),
        ({"x": 1}, TypeError, "warm_start must be an earlier search"),
        ([None], TypeError, "got None"),
        (GridSearchCV(SVC(), {}), ValueError, "GridSearchCV in warm_start has not been fitted"),
        (SSOSearchCV(SVC(), {}), ValueError, "SSOSearchCV in warm_start has not been fitted"),
        (Bare(), ValueError, r"needs 'params'.*\['score'\]"),
        ("typo.db", StorageError, r"In warm_start.*typo\.db.*does not exist"),
        ("", ValueError, "warm_start"),
    ],
)
def test_a_bad_source_is_refused_before_anything_is_written(
    bad, error, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for start in (
        lambda: Tuner(PLANE, warm_start=bad, storage="new.db"),
        lambda: SSOSampler(warm_start=bad),
        lambda: SSOSearchCV(SVC(), SPACE, warm_start=bad, storage="new.db").fit(X, Y),
    ):
        with pytest.raises(error, match=message):
            start()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("content", [b"", b"x,y\n1,2\n", None])
def test_a_file_that_is_no_storage_is_refused_and_left_as_it_is(content, db):
    if content is None:
        sqlite3.connect(db).execute("CREATE TABLE mine (x)").connection.close()
    else:
        db.write_bytes(content)
    before = db.read_bytes()
    with pytest.raises(StorageError, match="In warm_start"):
        Tuner(PLANE, warm_start=db)
    assert db.read_bytes() == before


@pytest.mark.parametrize("wrap", [str, lambda url: [url, "a.db"], lambda url: [[url]]])
def test_a_password_in_a_sources_url_is_never_shown(wrap):
    search = SSOSearchCV(SVC(), SPACE, warm_start=wrap("nodriver://me:hunter22@localhost/old"))
    with pytest.raises((StorageError, TypeError), match="warm_start") as error:
        search.fit(X, Y)
    assert "hunter22" not in repr(search) + repr(make_pipeline(clone(search))) + str(error.value)


def test_a_source_about_other_parameters_is_pointed_out():
    with pytest.raises(ValueError, match=r"\['x', 'y'\].*none of them: \['C'\]"):
        Tuner(SPACE, warm_start=tuned(3))
    with pytest.warns(UserWarning, match="none of them") as caught:
        studied(12, sampler=SSOSampler(warm_start=grid()))
    assert len(caught) == 1
    assert Tuner(SPACE, warm_start=[tuned(3), grid()]).ask(1)[0].params["C"] == pytest.approx(3)


def test_nothing_to_start_from_is_a_cold_start():
    with pytest.warns(UserWarning, match="Tuner in warm_start has no results"):
        empty = tuned(12, warm_start=Tuner(PLANE))
    for tuner in (empty, tuned(12, warm_start=[]), tuned(12, warm_start=False)):
        assert settings(tuner.history) == settings(tuned(12).history)
