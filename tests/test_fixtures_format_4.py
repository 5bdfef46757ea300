"""A study and a pickle of format 4, with instances, a confirmation and a half-finished trial."""

import gzip
import pickle

import pytest

from sso_tune import Int, Tuner, summary
from tests.helpers import FIXTURES, restore_database

RACED = [(1, 2), (0, 20), (2, 6), (3, None), (4, None)]


def assert_whole_and_going_on(tuner, confirmation):
    assert [(one.id, one.value) for one in tuner.history[:5]] == RACED
    assert confirmation in " ".join(str(summary(tuner)).split())
    with pytest.raises(ValueError, match="other instances"):
        tuner.optimize(lambda params, size: 0, 1, instances=[1, 2])
    sizes = []
    tuner.optimize(lambda params, size: sizes.append(size) or 4 * size, 1, instances=[1, 2, 3])
    last = tuner.history[-1]
    assert (last.params, last.value, len(sizes)) == ({"x": 3, "kind": "b"}, 8, 1)


def test_a_study_whose_space_has_changed_opens_whole(db):
    restore_database(FIXTURES / "studies_v4.sql", db)
    tuner = Tuner({"x": Int(2, 9), "kind": ["b", "c"]}, storage=db)
    assert (tuner.best.id, tuner.history[5].params) == (2, {"x": 4, "kind": "c"})
    assert_whole_and_going_on(tuner, "averaged 15 and the baseline 50")


def test_a_pickle_opens_whole():
    tuner = pickle.loads(gzip.decompress((FIXTURES / "tuner_v4.pkl.gz").read_bytes()))
    assert_whole_and_going_on(tuner, "averaged 5 and the baseline 50")
