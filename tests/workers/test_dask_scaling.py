"""Clusters that shrink and grow. Their workers are threads of this process."""

import _thread
import contextlib
import logging
import threading
import time
import warnings

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from sklearn.dummy import DummyRegressor

from sso_tune import SSOSearchCV, Tuner
from tests.workers.deadly import calls_in, misbehave, objective, space, wait_until

pytestmark = pytest.mark.slow


@contextlib.contextmanager
def cluster_of(n_workers, **options):
    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    options |= {"threads_per_worker": 1, "processes": False, "silence_logs": logging.CRITICAL}
    cluster = LocalCluster(n_workers=n_workers, **place, **options)
    with cluster, Client(cluster, timeout=1), joblib.parallel_config(backend="dask"):
        yield cluster


def search(**options):
    options = {"n_iter": 3, "cv": 2, "n_jobs": -1, "refit": False, **options}
    return SSOSearchCV(DummyRegressor(), {"constant": range(9)}, **options)


@pytest.mark.parametrize("n_rows", [10, 20_000])
def test_a_search_waits_through_a_gap_with_no_workers(n_rows, tmp_path):
    def scoring(*_):
        misbehave("wait", tmp_path)
        return 1.0

    def lose_the_worker(cluster):
        wait_until(lambda: calls_in(tmp_path))
        cluster.sync(cluster.workers[0].close, executor_wait=False)
        (tmp_path / "go").touch()
        time.sleep(3)  # longer than the client waits for anything
        cluster.scale(2)

    with cluster_of(1) as cluster:
        threading.Thread(target=lose_the_worker, args=[cluster]).start()
        fitted = search(scoring=scoring).fit(np.ones((n_rows, 20)), np.ones(n_rows))
    assert fitted.cv_results_["mean_test_score"].tolist() == [1] * 3


def test_an_adaptive_cluster_grows_and_no_stand_in_is_left():
    def which_worker(_):
        time.sleep(0.7)
        return get_worker().name

    def has_grown(tuner, _):
        return len({candidate.value for candidate in tuner.history}) > 2

    tuner = Tuner({"n": range(60)})
    with cluster_of(0) as cluster:
        cluster.adapt(
            minimum=0, maximum=3, interval="100ms", target_duration="100ms", wait_count=50
        )
        tuner.optimize(which_worker, n_jobs=-1, callbacks=[has_grown])
        wait_until(lambda: not cluster.scheduler.tasks)
    assert has_grown(tuner, None)


def test_folds_and_an_objectives_data_are_sent_once(monkeypatch):
    sent, scatter = [], Client.scatter
    X, y = np.ones((1_500_000, 1)), np.zeros(1_500_000)

    def counted(self, data, **options):
        sent.extend(data)
        return scatter(self, data, **options)

    monkeypatch.setattr(Client, "scatter", counted)
    with cluster_of(1), warnings.catch_warnings(record=True, action="always") as caught:
        search().fit(X, y)
        assert len(sent) == 2 + 2  # the two folds' sides are the same two arrays
        Tuner({"n": range(3)}).optimize(lambda _: X.sum(), n_jobs=-1)
        assert len(sent) == 5
    assert not [warning for warning in caught if "large graph" in str(warning.message)]


@pytest.mark.usefixtures("ctrl_c")
def test_an_interrupt_that_is_no_signal_does_not_wait_for_a_trial(tmp_path):
    def interrupt():
        wait_until(lambda: calls_in(tmp_path))
        _thread.interrupt_main()

    with cluster_of(1) as cluster:
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            Tuner(space(tmp_path, "wait")).optimize(objective, n_jobs=-1)
        assert cluster.workers[0].active_threads
        (tmp_path / "go").touch()
