"""Large data reaches worker processes as one file that they all map."""

import functools

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

from sso_tune import Tuner
from tests.sklearn.models import search

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 10)))
DATA = {"array": FRAME.to_numpy(), "first rows": FRAME.iloc[:15_000], "reversed": FRAME[::-1]}
everywhere = pytest.mark.parametrize("backend", ["loky", "multiprocessing"])


def n_files(folder):
    return sum(path.is_file() for path in folder.rglob("*"))


class Counting(BaseEstimator):
    def __init__(self, folder=None, n=0):
        self.folder, self.n = folder, n

    def fit(self, X, y=None, extra=None):
        return self

    def score(self, X, y=None):
        return n_files(self.folder)


@everywhere
@pytest.mark.parametrize("kind", DATA)
def test_x_and_the_arguments_of_fit_are_shared_once(backend, kind, tmp_path):
    with joblib.parallel_config(backend, temp_folder=str(tmp_path)):
        tuned = search(Counting(tmp_path), {"n": range(9)}, n_iter=4, n_jobs=2, refit=False)
        tuned.fit(DATA[kind], extra=[(-FRAME).iloc[:16_000]])
    assert (set(tuned.cv_results_["mean_test_score"]), n_files(tmp_path)) == ({2}, 0)


def files_beside(data, folder, params):
    return n_files(folder)


@everywhere
@pytest.mark.parametrize("kind", DATA)
def test_the_data_that_an_objective_holds_is_shared_once(backend, kind, tmp_path):
    tuner = Tuner({"n": range(9)})
    with joblib.parallel_config(backend, temp_folder=str(tmp_path)):
        tuner.optimize(functools.partial(files_beside, DATA[kind], tmp_path), 6, n_jobs=2)
    assert {candidate.value for candidate in tuner.history} == {1}


def test_a_frame_that_changes_between_trials_arrives_changed():
    tuner, frame = Tuner({"n": range(9)}), pd.DataFrame(np.zeros((200_000, 2))).iloc[:150_000]

    def change(*_):
        frame.iloc[0, 0] += 1

    tuner.optimize(lambda _: frame.iloc[0, 0], 3, trial_timeout=600, callbacks=[change])
    assert [candidate.value for candidate in tuner.history] == [0, 1, 2]


def increment(array, params):
    array[0] += 1
    return array[0]


def test_a_forked_objective_may_write_to_its_own_copy_of_a_large_array():
    tuner = Tuner({"n": range(4)})
    with joblib.parallel_config("multiprocessing"):
        tuner.optimize(functools.partial(increment, np.zeros(200_000)), n_jobs=2)
    assert [candidate.value for candidate in tuner.history] == [1] * 4
