import copy
import inspect
import io
import pickle
import typing

import joblib
import numpy as np
import optuna
import pytest

import sso_tune
from sso_tune import Candidate, Choice, Colony, Float, SSOPruner, SSOSampler, StorageError, Tuner
from sso_tune._tuning import serialisation
from tests import released
from tests.helpers import PLANE, bowl, run_generations, suggest_plane
from tests.sklearn.auto.models import auto, table
from tests.sklearn.models import X, Y, search


def used_tuner(**options):
    tuner = Tuner(released.SPACE, seed=0, **options)
    run_generations(tuner, 2, released.gain)
    tuner.enqueue(released.QUEUED)
    tuner.ask(3)
    return tuner


def used_sampler():
    study = optuna.create_study(sampler=SSOSampler(seed=0))
    study.optimize(lambda trial: bowl(suggest_plane(trial)), 12)
    return study.sampler


MAKERS = {
    "tuner": lambda db: used_tuner(),
    "stored tuner": lambda db: used_tuner(storage=db),
    "sampler": lambda db: used_sampler(),
    "search": lambda db: search(n_iter=3, storage=db).fit(X, Y),
    "colony": lambda db: Colony([(0, 1)], strategy="paper"),
}


def classes_named_in(thing):
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Spy(io.BytesIO(pickle.dumps(thing))).load()
    return {name for name in named if name.startswith("sso_tune")}


@pytest.mark.slow
def test_pickles_name_the_public_classes_and_no_others(db):
    things = [make(db.with_name(name)) for name, make in MAKERS.items()]
    things += [things[0].best, things[1].to_study(), Choice([1]), StorageError(), SSOPruner()]
    things += [auto(cv=2, ensemble=True).fit(*table(40)), sso_tune.ready_space]
    things += [sso_tune.summary, sso_tune.recommend, sso_tune.When([1], a=1)]
    assert classes_named_in(things) == {f"sso_tune.{name}" for name in sso_tune.__all__}


def test_a_summary_and_a_recommendation_name_no_private_module():
    tuner = used_tuner()
    told = [sso_tune.summary(tuner), sso_tune.recommend(tuner)]
    assert classes_named_in(told) == {"sso_tune.Summary", "sso_tune.Recommendation"}
    summary, pick = pickle.loads(pickle.dumps(told))
    assert (str(summary), pick.params) == (str(told[0]), told[1].params)


@pytest.mark.parametrize("kind", MAKERS)
def test_a_newer_pickle_is_refused_by_its_version(kind, db):
    thing = MAKERS[kind](db)
    state = thing.__getstate__()
    state["_sso_tune"]["format_version"] = 7
    with pytest.raises(ValueError, match=r"format version 7.*Upgrade"):
        type(thing).__new__(type(thing)).__setstate__(state)


@pytest.mark.parametrize("kind", MAKERS)
def test_a_users_own_attributes_are_kept(kind, db):
    thing = MAKERS[kind](db)
    thing.note = "mine"
    assert pickle.loads(pickle.dumps(thing)).note == copy.deepcopy(thing).note == "mine"


def test_a_pickle_holds_no_model():
    tuner = Tuner(PLANE, seed=0)
    tuner.optimize(bowl, 30)
    assert b"numpy" not in pickle.dumps(tuner)


@pytest.mark.parametrize("n_open", [0, 3, 14])
def test_a_copy_taken_within_a_batch_asks_what_the_original_asks(strategy, n_open):
    tuner = Tuner(PLANE, strategy=strategy, seed=0)
    for _ in range(3):
        for candidate in tuner.ask(7)[::-1]:
            tuner.tell(candidate, bowl(candidate.params))
    tuner.enqueue({"x": 0, "y": 0})
    tuner.ask(n_open)
    assert pickle.loads(pickle.dumps(tuner)).ask(12) == tuner.ask(12)


def test_joblib_keeps_choices_that_are_arrays(tmp_path):
    tuner = Tuner({"prior": [np.array([0.2, 0.8]), np.array([0.5, 0.5])]})
    tuner.optimize(lambda params: params["prior"][0], 1)
    joblib.dump(tuner, tmp_path / "tuner")
    twin = joblib.load(tmp_path / "tuner")
    twin.optimize(lambda params: params["prior"][0], 5)
    assert sorted(c.value for c in twin.history) == [0.2, 0.5]


def test_the_fields_of_public_classes_can_be_inspected():
    assert typing.get_type_hints(Candidate)["params"] == dict[str, typing.Any]
    assert typing.get_type_hints(Float)["low"] is float


def test_the_stored_keys_are_those_of_the_format():
    tuner = Tuner(released.SPACE, warm_start=used_tuner())
    tuner.ask(1)
    data = tuner.__getstate__()["_sso_tune"]
    assert " ".join(sorted(data["records"][0])) == (
        "cost details ended enqueued estimate generation id metrics params reopened_as reports "
        "results_seen started state value"
    )
    assert " ".join(sorted(data["settings"])) == (
        "allow_repeats cost_aware n_startup_trials population_size seed strategy"
    )
    assert sorted(data["sources"][0]) == ["params", "ranks", "study_key"]


@pytest.mark.parametrize(
    "stored",
    [serialisation.RECORD, serialisation.RESULT, serialisation.OPTIONS, serialisation.SOURCE],
)
def test_every_field_has_a_stored_key(stored):
    fields = set(inspect.signature(stored.kind).parameters)
    derived = {"constraints", "place", "is_outside"}
    assert fields - derived == set(stored.field_by_key.values())
