"""What release b488e17 pickled must open and continue. These files are never regenerated."""

import gzip
import pickle
import shutil

import joblib
import optuna
import pytest

from sso_tune import Candidate, Choice, Colony, Float, Int, SSOSampler, StorageError, Tuner
from tests import released
from tests.helpers import FIXTURES, PLANE, bowl, restore_database, settings, suggest_plane
from tests.sklearn.models import X, Y, search

PICKLES = FIXTURES / "pickles_b488e17"


def load(name):
    return pickle.loads(gzip.decompress((PICKLES / f"{name}.pkl.gz").read_bytes()))


def assert_whole(saved):
    assert released.rows(saved["object"].history) == saved["history"]
    assert released.rows(saved["object"].pending) == saved["pending"]


def test_a_tuner_opens_and_continues(strategy):
    saved = load(f"tuner_{strategy}")
    assert_whole(saved)
    tuner = pickle.loads(pickle.dumps(saved["object"]))
    [queued] = tuner.ask(1)
    assert (queued.id, queued.params) == (16, released.QUEUED)
    tuner.tell(tuner.pending, [-1, -2, 1])
    tuner.optimize(released.gain, 10)
    assert (len(tuner.history), tuner.best.id) == (27, 16)
    assert tuner.to_study().best_value == 1


@pytest.mark.parametrize("kind", ["sqlite", "journal"])
def test_a_stored_tuner_opens_and_continues(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    restore_database(PICKLES / "run.sql", "run.db")
    shutil.copy(PICKLES / "run.log", "run.log")
    saved = load(f"tuner_{kind}")
    assert_whole(saved)
    tuner = saved["object"]
    tuner.tell(tuner.pending, [-1, 5])
    tuner.optimize(bowl, 2)
    assert (len(tuner.to_study().trials), tuner.best.id) == (18, 14)


def test_a_stored_tuner_refuses_a_newer_study_in_its_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Tuner(PLANE, storage="run.db").ask(16)
    with pytest.raises(StorageError, match="deleted or replaced"):
        load("tuner_sqlite")["object"].tell(15, 1.0)


def test_a_sampler_keeps_its_options():
    def trials(sampler):
        study = optuna.create_study(sampler=sampler)
        study.optimize(lambda trial: bowl(suggest_plane(trial)), 25)
        return settings(study.trials)

    made_now = SSOSampler(strategy="adaptive", seed=3, constraints_func=released.constraints)
    assert trials(load("sampler")["object"]) == trials(made_now)


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_a_colony_continues_as_its_checkpoint_does(strategy):
    saved = load(f"colony_{strategy}")
    colonies = saved["object"], Colony.from_dict(saved["checkpoint"])
    for colony in colonies:
        for _ in range(5):
            colony.tell((colony.ask() ** 2).sum(axis=1))
    assert colonies[0].to_dict() == colonies[1].to_dict()


def test_a_fitted_search_predicts_shows_its_trials_and_fits_again():
    fitted = joblib.load(PICKLES / "search_fitted.joblib.gz")
    assert fitted.predict(X).tolist() == [fitted.best_params_["x"]] * len(X)
    assert settings(fitted.to_study().trials) == fitted.cv_results_["params"]
    assert fitted.to_study().best_value == fitted.best_score_
    assert len(fitted.set_params(n_iter=8).fit(X, Y).cv_results_["params"]) == 8


def test_an_unfitted_search_fits():
    results = load("search_unfitted")["object"].fit(X, Y).cv_results_
    assert results["params"] == search(n_iter=3).fit(X, Y).cv_results_["params"]


def test_the_small_classes_open():
    parameters = [Float(1, 9, log=True), Int(2, 8, step=2), Choice(["S", "L"], ordered=True)]
    assert load("values")["object"] == parameters
    assert load("candidate")["object"] == Candidate(4, {"x": 0.5}, 1.5, "complete", 2)
    assert repr(load("error")["object"]) == repr(StorageError("disk full"))
