"""Studies and pickles of format 3: of a `Tuner` with all that is new, and of `SSOAutoSearch`."""

import gzip
import pickle

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from sso_tune import Float, SSOAutoSearch, Tuner, When
from tests.helpers import FIXTURES, restore_database


def space(high):
    return {"optimizer": ["sgd", "adam"], "momentum": When(Float(0, high), optimizer="sgd")}


def assert_whole_and_going_on(tuner):
    assert [(c.id, c.params, c.value) for c in tuner.history] == [
        (0, {"optimizer": "sgd", "momentum": 0.25}, 0.31),
        (4, {"optimizer": "sgd", "momentum": 0.9}, 0.2),
    ]
    assert [(c.id, c.params) for c in tuner.pending] == [(1, {"optimizer": "adam"})]
    trials = tuner.to_study().trials
    assert [trial.value for trial in trials] == [None, None, 0.31, None, 0.2]
    assert [trial.user_attrs["retracted_values"] for trial in trials[:2]] == [[31], [0.5]]
    tuner.optimize(lambda params: 1, n_trials=2)
    assert [candidate.id for candidate in tuner.history] == [0, 4, 1, 5]


def test_a_study_opens_whole_and_remembers_its_widening(db):
    restore_database(FIXTURES / "studies_v3.sql", db)
    assert Tuner(space(0.5), storage=db).best.value == 0.31
    assert_whole_and_going_on(Tuner(space(0.99), storage=db))


def test_a_pickle_opens_whole():
    tuner, written = pickle.loads(gzip.decompress((FIXTURES / "tuner_v3.pkl.gz").read_bytes()))
    assert written == space(0.99)
    assert_whole_and_going_on(tuner)


def fitted_auto_search(n_iter, **options):
    X = np.sin(np.arange(2100).reshape(700, 3) ** 2 % 101)
    y = X @ [1, 2, 3] + np.cos(np.arange(700) ** 2 % 103)
    return SSOAutoSearch(Ridge(), seconds=None, n_iter=n_iter, **options).fit(X, y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("through", ["storage", "warm_start"])
def test_an_auto_search_goes_on_with_the_same_folds(db, through):
    earlier = pickle.loads(gzip.decompress((FIXTURES / "auto_v3.pkl.gz").read_bytes()))
    restore_database(FIXTURES / "auto_v3.sql", db)
    resumed = fitted_auto_search(6, **{through: db if through == "storage" else earlier})
    assert "4 came from an earlier search" in resumed.evaluation_
    assert resumed.cv_results_["params"][:4] == earlier.cv_results_["params"]
    anew = fitted_auto_search(1, random_state=5)  # the seed of the stored search
    for key in (f"split{index}_test_score" for index in range(5)):
        assert resumed.cv_results_[key][0] == pytest.approx(anew.cv_results_[key][0])
