"""What release 27e3dc3 stored must open and continue: pickles 2. Never regenerate these files."""

import gzip
import pickle
import shutil

import optuna
import pytest

from sso_tune import (
    Choice,
    Colony,
    Float,
    Int,
    SSOPruner,
    SSOSampler,
    StorageError,
    Tuner,
    summary,
)
from tests import released
from tests.helpers import FIXTURES, restore_database

PICKLES = FIXTURES / "pickles_27e3dc3"
X, Y = released.long_table()

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(PICKLES / "run.log", "run.log")
    return restore_database(PICKLES / "run.sql", "run.db")


def load(name):
    return pickle.loads(gzip.decompress((PICKLES / f"{name}.pkl.gz").read_bytes()))


def rows(candidates):
    return [(c.id, c.params, c.value, c.metrics, c.state, c.generation) for c in candidates]


def assert_whole_and_continues(tuner, saved):
    """Check 16 results with their metrics, one open ask and one queued setting."""
    assert rows(tuner.history) == saved["history"]
    assert rows(tuner.pending) == saved["pending"]
    assert [candidate.id for candidate in tuner.front] == saved["front"] != []
    [queued] = tuner.ask(1)
    assert queued.params == {"x": 3.0, "n": 2, "shape": released.double}
    perfect = {"error": 0, "speed": 9}
    tuner.tell(tuner.pending, [perfect | {"size": 7}, perfect | {"size": 6}])
    tuner.optimize(released.measure, 4)
    assert [candidate.id for candidate in tuner.front] == [queued.id]
    assert all(released.is_allowed(candidate.params) for candidate in tuner.history)


def test_a_study_with_several_objectives_and_limits_opens_and_continues(stored):
    goals = {"direction": released.AIMS, "limits": released.LIMITS, "where": released.is_allowed}
    tuner = Tuner(released.SHAPES, storage=stored, **goals)
    assert_whole_and_continues(tuner, load("tuner_sqlite"))


def test_a_samplers_study_with_several_objectives_opens_and_continues(stored):
    saved = load("sampler")
    study = optuna.load_study(
        study_name="sampler", storage=f"sqlite:///{stored}", sampler=saved["object"]
    )
    assert [(trial.params, trial.values) for trial in study.trials] == saved["trials"]
    study.optimize(released.trade_off, 6)
    assert len({trial.params["x"] for trial in study.trials}) == 20
    assert all(trial.params["x"] <= 0 for trial in study.best_trials)


@pytest.mark.parametrize("kind", ["guided", "adaptive", "paper", "sqlite", "journal"])
def test_a_pickled_tuner_opens_and_continues(stored, kind):
    saved = load(f"tuner_{kind}")
    assert_whole_and_continues(saved["object"], saved)


def test_a_pickled_candidate_keeps_its_metrics():
    assert rows([load("candidate")["object"]]) == load("tuner_paper")["history"][:1]


def test_a_pickled_pruner_keeps_its_warm_up():
    def trials(pruner):
        study = optuna.create_study(sampler=SSOSampler(seed=0), pruner=pruner)
        study.optimize(released.train_in_optuna, 15)
        return [trial.intermediate_values for trial in study.trials]

    assert trials(load("pruner")["object"]) == trials(SSOPruner(n_warmup_steps=3))
    assert trials(load("pruner")["object"]) != trials(SSOPruner())


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_a_pickled_colony_continues_as_its_checkpoint_does(strategy):
    saved = load(f"colony_{strategy}")
    colonies = saved["object"], Colony.from_dict(saved["checkpoint"])
    for colony in colonies:
        colony.tell((colony.ask() ** 2).sum(axis=1))
    assert colonies[0].to_dict() == colonies[1].to_dict() != saved["checkpoint"]


@pytest.mark.parametrize("name", ["search_fitted", "auto_ensemble", "auto_booster"])
def test_a_pickled_search_predicts_shows_its_trials_and_fits_again(name):
    saved = load(name)
    search = saved["object"]
    assert search.predict(X) == pytest.approx(saved["predictions"])
    assert (search.cv_results_["params"], search.best_params_) == (saved["params"], saved["best"])
    assert search.to_study().best_params == saved["best"]
    assert str(summary(search)).startswith(f"{len(saved['params'])} trials")
    assert search.fit(X, Y).score(X, Y) > 0.9


def test_a_pickled_unfitted_auto_search_fits():
    assert load("auto_unfitted")["object"].fit(X, Y).best_params_ == {"slope": 0.5}


def test_the_small_classes_open():
    parameters = [Float(1, 9, log=True), Int(2, 8, step=2), Choice(["S", "L"], ordered=True)]
    assert load("values")["object"] == parameters
    assert repr(load("error")["object"]) == repr(StorageError("disk full"))
