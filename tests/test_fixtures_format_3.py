"""Studies and pickles of format 3, with a condition, retractions and a widened range."""

import gzip
import pickle

import pytest

from sso_tune import Float, Tuner, When
from tests.helpers import FIXTURES, restore_database


def space(high):
    return {"optimizer": ["sgd", "adam"], "momentum": When(Float(0, high), optimizer="sgd")}


def assert_whole_and_going_on(tuner):
    assert [(c.id, c.params, c.value) for c in tuner.history] == [
        (0, {"optimizer": "sgd", "momentum": 0.25}, 0.31),
        (4, {"optimizer": "sgd", "momentum": 0.9}, 0.2),
    ]
    assert [(c.id, c.params) for c in tuner.pending] == [(1, {"optimizer": "adam"})]
    assert [trial.value for trial in tuner.to_study().trials] == [31, 0.5, 0.31, None, 0.2]
    tuner.optimize(lambda params: 1, n_trials=2)
    assert [candidate.id for candidate in tuner.history] == [0, 4, 1, 5]


def test_a_study_opens_whole_and_remembers_its_widening(db):
    restore_database(FIXTURES / "studies_v3.sql", db)
    with pytest.raises(ValueError, match=r"'momentum' was Float\(0.0, 0.99\)"):
        Tuner(space(0.5), storage=db)
    assert_whole_and_going_on(Tuner(space(0.99), storage=db))


def test_a_pickle_opens_whole():
    tuner, written = pickle.loads(gzip.decompress((FIXTURES / "tuner_v3.pkl.gz").read_bytes()))
    assert written == space(0.99)
    assert_whole_and_going_on(tuner)
