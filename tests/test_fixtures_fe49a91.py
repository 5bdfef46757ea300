"""What release fe49a91 stored must open and continue: studies 2 and pickles 1. Never regenerate."""

import gzip
import json
import math
import pickle
import shutil
import sys

import joblib
import numpy as np
import optuna
import pytest

from sso_tune import Choice, Colony, Float, Int, SSOPruner, SSOSampler, StorageError, Tuner
from sso_tune._storage import owners
from tests import released
from tests.helpers import FIXTURES, restore_database, settings
from tests.sklearn.models import ROWS, Bowl, race

PICKLES = FIXTURES / "pickles_fe49a91"
EXPECTED = json.loads((FIXTURES / "studies_v2.json").read_text(encoding="utf-8"))
QUEUED = {"x": 0.25, "epochs": 7, "shape": released.double}


@pytest.fixture
def stored(db):
    return restore_database(FIXTURES / "studies_v2.sql", db)


def load(name):
    return pickle.loads(gzip.decompress((PICKLES / f"{name}.pkl.gz").read_bytes()))


def costs_of(tuner):
    return {r.id: r.cost for r in tuner._run.finished() if r.cost is not None}


def assert_trained_by_hand(tuner):
    """16 results, one cancelled ask, one open ask with a report, and one queued setting."""
    complete = {c.id: c.params["epochs"] for c in tuner.history if c.state == "complete"}
    assert costs_of(tuner) == complete != {}
    trials = tuner.to_study().trials
    assert all(len(trials[id_].intermediate_values) == 6 for id_ in complete)
    assert all(trials[c.id].intermediate_values for c in tuner.history if c.state == "pruned")
    assert ([c.id for c in tuner.pending], trials[17].intermediate_values) == ([17], {0: 0.0})
    [queued] = tuner.ask(1)
    assert (queued.id, queued.params) == (18, QUEUED)
    tuner.tell(tuner.pending, [5, -1], cost=[1, 1])
    released.train_by_hand(tuner, 3)
    assert (len(tuner.history), tuner.best.id) == (21, 18)


def test_a_pruned_tuner_study_with_costs_opens_and_continues(stored):
    tuner = Tuner(released.SCHEDULE, storage=stored, study_name="tuner", cost_aware=True)
    assert [
        [c.id, c.params["x"], c.params["epochs"], c.value, c.state, c.generation]
        for c in tuner.history
    ] == EXPECTED["tuner"]
    assert_trained_by_hand(tuner)


def test_a_raced_study_opens_and_extends(stored):
    options = {"storage": stored, "study_name": "raced", "return_train_score": True}
    table = race(n_iter=14, **options).fit(ROWS).cv_results_
    assert table.keys() - {"params"} == EXPECTED["raced"].keys()
    lowest = np.nanmin([table[f"split{index}_test_score"] for index in range(5)])
    for column, expected in EXPECTED["raced"].items():
        if column == "mean_test_score":  # that release let an estimate fall below every score
            expected = np.maximum(expected, lowest)
        np.testing.assert_allclose(table[column], expected, err_msg=column)
    longer = race(n_iter=20, **options).fit(ROWS).cv_results_["params"]
    assert (len(longer), longer[:14]) == (20, table["params"])


def test_a_race_that_was_killed_keeps_the_folds_that_it_had_run(stored, monkeypatch):
    monkeypatch.setattr(owners, "CLOCK_SKEW", -math.inf)  # whatever today's date is
    monkeypatch.setattr(Bowl, "fits", [])
    table = race(n_iter=10, storage=stored, study_name="killed").fit(ROWS).cv_results_
    n_rechecked, n_stored = 2, 12
    assert len(Bowl.fits) == n_rechecked + table["n_folds"].sum() - n_stored


def test_a_samplers_pruned_study_opens_and_continues(stored):
    study = optuna.load_study(
        study_name="sampler",
        storage=f"sqlite:///{stored}",
        sampler=SSOSampler(seed=0, cost_aware=True),
        pruner=SSOPruner(),
    )
    assert [[t.params["x"], t.value, t.state.name] for t in study.trials] == EXPECTED["sampler"]
    study.optimize(released.train_in_optuna, 4)
    assert len({trial.params["x"] for trial in study.trials[:16]}) == 16
    assert [trial.state.is_finished() for trial in study.trials] == [True] * 20


@pytest.mark.parametrize("python", ["3.11", "3.13"])
def test_functions_among_the_choices_are_known_on_every_python(python, stored):
    if python == "3.13" and sys.version_info[:2] not in ((3, 12), (3, 13)):
        pytest.skip("that release's text for these functions holds only on 3.12 and 3.13")
    options = {"storage": stored, "study_name": f"functions-{python}"}
    functions = released.FUNCTIONS["pick"]
    history = Tuner(released.FUNCTIONS, **options).history
    assert [c.params["pick"] for c in history] == [functions[int(c.value)] for c in history] != []
    with pytest.raises(ValueError, match="the space changed"):
        Tuner({"pick": [lambda x: x[:, 1], *functions[1:]]}, **options)


def test_a_pickled_tuner_opens_and_continues(strategy):
    saved = load(f"tuner_{strategy}")
    tuner = saved["object"]
    assert released.rows(tuner.history) == saved["history"]
    assert released.rows(tuner.pending) == saved["pending"]
    assert [len(source.params) for source in tuner._run.sources] == [12]
    assert_trained_by_hand(pickle.loads(pickle.dumps(tuner)))


@pytest.mark.parametrize("kind", ["sqlite", "journal"])
def test_a_pickled_tuner_finds_its_storage(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    restore_database(PICKLES / "run.sql", "run.db")
    shutil.copy(PICKLES / "run.log", "run.log")
    saved = load(f"tuner_{kind}")
    assert released.rows(saved["object"].history) == saved["history"]
    assert_trained_by_hand(saved["object"])


def test_a_pickled_open_ask_can_still_be_told():
    tuner = load("tuner_paper")["object"]
    tuner.tell(load("candidate")["object"], -1.0)
    assert tuner.best.id == 17


def test_a_pickled_sampler_and_pruner_keep_their_options_and_sources():
    def trials(sampler, pruner):
        study = optuna.create_study(sampler=sampler, pruner=pruner)
        study.optimize(released.train_in_optuna, 15)
        return [(trial.params, trial.state) for trial in study.trials]

    saved, source = load("sampler"), Tuner({"x": Float(-3, 3)})
    for result in saved["source"]:
        source.observe(*result)
    made_now = SSOSampler(seed=3, constraints_func=released.constraints, warm_start=source)
    assert trials(saved["object"], load("pruner")["object"]) == trials(made_now, SSOPruner())


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_a_pickled_colony_continues_as_its_checkpoint_does(strategy):
    saved = load(f"colony_{strategy}")
    colonies = saved["object"], Colony.from_dict(saved["checkpoint"])
    for colony in colonies:
        colony.tell((colony.ask() ** 2).sum(axis=1))
    assert colonies[0].to_dict() == colonies[1].to_dict() != saved["checkpoint"]


def test_a_pickled_race_predicts_shows_its_trials_and_fits_again():
    fitted = joblib.load(PICKLES / "search_fitted.joblib.gz")
    table, study = fitted.cv_results_, fitted.to_study()
    assert fitted.predict(ROWS).tolist() == [fitted.best_params_["x"]] * len(ROWS)
    assert settings(study.trials) == table["params"]
    assert [trial.value for trial in study.trials] == pytest.approx(table["mean_test_score"])
    assert [t.state.name == "PRUNED" for t in study.trials] == (table["n_folds"] < 5).tolist()
    assert len(fitted.set_params(n_iter=8).fit(ROWS).cv_results_["params"]) == 8


def test_a_pickled_unfitted_search_fits():
    search = load("search_unfitted")["object"]
    assert (search.patience, len(search.warm_start.history)) == (30, 12)
    tried = search.fit(ROWS).cv_results_["params"]
    assert (len(tried), tried[0]["x"]) == (12, 1)


def test_the_small_classes_open():
    parameters = [Float(1, 9, log=True), Int(2, 8, step=2), Choice(["S", "L"], ordered=True)]
    assert load("values")["object"] == parameters
    assert repr(load("error")["object"]) == repr(StorageError("disk full"))
