"""A real local cluster, whose nannies restart the workers that die."""

import logging

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster

from sso_tune import Tuner
from tests.helpers import PLANE, bowl, descent
from tests.sklearn.models import ROWS, X, Y, race, search, without_times
from tests.workers.deadly import calls_in, objective, space
from tests.workers.deadly_estimator import Deadly

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"allowed_failures": 0}  # so that Dask hides no death from us
    cluster = LocalCluster(n_workers=3, threads_per_worker=2, **options)
    with cluster, Client(cluster) as client:
        yield client


@pytest.fixture(autouse=True)
def _on_the_cluster(client):
    # The last test may have killed workers that the nannies have not yet replaced.
    client.wait_for_workers(3)
    with joblib.parallel_config(backend="dask"):
        yield


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_worker_killed_in_mid_search_loses_nothing(asynchronous, tmp_path):
    large = np.zeros((100_000, 2))  # scattered, and so lost with its holders
    options = {"n_iter": 6, "n_jobs": -1, "asynchronous": asynchronous, "refit": False}
    fitted = search(Deadly(), space(tmp_path, "kill once", *"abcde"), **options).fit(large)
    assert fitted.cv_results_["mean_test_score"].tolist() == [1] * 6
    assert calls_in(tmp_path).count("kill once") >= 3


def test_the_trial_that_kills_workers_is_told_from_those_beside_it(tmp_path):
    tuner = Tuner(space(tmp_path, "kill", *"abcdefg"))
    tuner.optimize(objective, n_jobs=-1, asynchronous=True, catch=RuntimeError)
    assert [c.params["how"] for c in tuner.history if c.value is None] == ["kill"]
    assert len(tuner.history) == 8


def test_a_race_ends_as_it_does_alone():
    on_the_cluster = race(n_jobs=-1).fit(ROWS).cv_results_
    with joblib.parallel_config(backend="sequential"):
        assert without_times(on_the_cluster) == without_times(race().fit(ROWS).cv_results_)


def test_an_objective_that_yields_is_pruned_on_the_workers():
    tuner = Tuner(PLANE, seed=0, n_startup_trials=24)
    tuner.optimize(lambda params: iter(descent(bowl(params))), 24, n_jobs=-1)
    assert {candidate.state for candidate in tuner.history} == {"complete", "pruned"}


def test_trial_timeout_is_refused():
    with pytest.raises(ValueError, match=r"trial_timeout.*Dask"):
        search(n_jobs=-1, trial_timeout=5).fit(X, Y)
