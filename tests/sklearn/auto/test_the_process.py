"""A search leaves the process as it found it, and shares the machine."""

import math
import os
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from lightgbm import LGBMClassifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier, VotingClassifier
from threadpoolctl import threadpool_info, threadpool_limits

from sso_tune._clock import Timer
from sso_tune._evaluate.workers.backends import Workers
from sso_tune._evaluate.workers.pool import Task, is_abandoned
from sso_tune._evaluate.workers.timed import TimedPool
from sso_tune._sklearn.auto.fitting import fitter, housekeeping
from sso_tune._sklearn.auto.fitting.pools import Pools
from sso_tune._sklearn.auto.training.plain import Training
from tests.helpers import run_python
from tests.sklearn.auto.models import Spy, auto, table

X, Y = make_classification(200, 5, random_state=0)


def test_two_searches_in_threads_silence_nothing_else_and_leave_the_filters_alone():
    began = [threading.Event(), threading.Event()]
    may_end = [threading.Event(), threading.Event()]

    def search(index):
        def scoring(model, X, y):
            warnings.warn("of a candidate", stacklevel=1)
            began[index].set()
            may_end[index].wait()
            return model.score(X)

        with joblib.parallel_config(backend="threading"):
            auto(cv=2, scoring=scoring).fit(*table(40))

    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        ThreadPoolExecutor() as pool,
    ):
        before, running = list(warnings.filters), []
        for index in range(2):
            running.append(pool.submit(search, index))
            began[index].wait()
        warnings.warn("meanwhile", stacklevel=1)
        for index in range(2):  # the first to begin ends first, which catch_warnings cannot undo
            may_end[index].set()
            running[index].result()
        assert warnings.filters == before
    assert [str(warning.message) for warning in caught] == ["meanwhile"]


def test_a_filter_that_the_program_adds_during_a_search_stays(fits):
    def scoring(model, X, y):
        warnings.filterwarnings("ignore", "mine")
        return 0.0

    with warnings.catch_warnings():
        before = list(warnings.filters)
        auto(cv=2, scoring=scoring).fit(*table(40))
        assert (warnings.filters[0][1].pattern, warnings.filters[1:]) == ("mine", before)


@pytest.mark.slow
def test_a_search_changes_nothing_else_in_the_process(tmp_path):
    script = """
        import logging, os, signal, warnings
        import numpy, optuna, sklearn, threadpoolctl
        from lightgbm import LGBMClassifier
        from sklearn.datasets import make_classification
        from sklearn.svm import SVC
        from sso_tune import SSOAutoSearch

        def state():
            pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
            return (
                list(warnings.filters), warnings.showwarning, dict(os.environ), os.listdir(), pools,
                sklearn.get_config(), numpy.geterr(), signal.getsignal(signal.SIGINT),
                optuna.logging.get_verbosity(), logging.root.level, list(logging.root.handlers),
                numpy.random.get_state()[1].tolist(), numpy.random.get_state()[2],
            )

        X, y = make_classification(200, random_state=0)
        before = state()
        for model, name in (LGBMClassifier(), "max_depth"), (SVC(random_state=0), "C"):
            SSOAutoSearch(model, {name: [2]}, cv=2, random_state=0).fit(X, y)
        assert state() == before
        print("still loud:", flush=True)
        LGBMClassifier(n_estimators=1).fit(X, y)
    """
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    assert run_python(script, cwd=tmp_path, env=env).startswith("still loud:\n[LightGBM] [Info]")


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (
            CalibratedClassifierCV(LGBMClassifier(n_estimators=5), cv=2),
            {"estimator__max_depth": [2]},
        ),
        (VotingClassifier([("a", LGBMClassifier(n_estimators=5))]), {"a": [LGBMClassifier()]}),
        (LGBMClassifier(n_estimators=5, boosting_type="dart"), {"max_depth": [2]}),
    ],
    ids=["wrapped", "among the choices", "ordinary"],
)
def test_a_booster_is_quiet_wherever_it_is(fits, capfd, model, space):
    auto(model, space, cv=2).fit(X, Y)
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def free_cores(monkeypatch):
    """Have four cores, of which other programs leave as many as the returned function is told."""
    for module in (housekeeping, fitter):
        monkeypatch.setattr(module, "cpu_count", lambda **_: 4)
    monkeypatch.setattr(fitter, "own_thread_limit", lambda: 4)
    return lambda count: monkeypatch.setattr(housekeeping._load, "free_cores", lambda: count)


@pytest.mark.parametrize(
    ("own", "n_free", "used"), [(None, math.inf, None), (None, 3, 3), (-1, 0, 1), (2, 1, 2)]
)
def test_a_booster_takes_only_the_free_cores_unless_the_user_says(free_cores, own, n_free, used):
    class Logging(LGBMClassifier):
        def fit(self, X, y, **params):
            seen.add(self.n_jobs)
            return super().fit(X, y, **params)

    seen = set()
    free_cores(n_free)
    search = auto(Logging(n_jobs=own, n_estimators=3), {"max_depth": [2]}, cv=2).fit(X, Y)
    assert (seen, search.best_estimator_.n_jobs) == ({used}, own)


def n_threads(*_):
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "openmp")


def threads_of_histogram_boosting():
    search = auto(HistGradientBoostingClassifier(max_iter=3), {}, cv=2, scoring=n_threads)
    return search.fit(X, Y).best_score_


def test_histogram_boosting_takes_only_the_free_cores(free_cores):
    free_cores(1)
    before = n_threads()
    assert (threads_of_histogram_boosting(), n_threads()) == (1, before)


def test_the_callers_limit_on_threads_holds(monkeypatch):
    monkeypatch.setattr(housekeeping._load, "free_cores", lambda: math.inf)
    with threadpool_limits(1):
        assert threads_of_histogram_boosting() == 1


@pytest.mark.parametrize(("load", "n_free"), [(0.1, math.inf), (0.7, 3), (2.1, 2), (4, 0)])
def test_the_free_cores_are_those_that_other_processes_leave(monkeypatch, load, n_free):
    def reading():
        now = time.monotonic()
        return housekeeping._Reading(now, 4, load * now)

    monkeypatch.setattr(housekeeping, "_read_the_load", reading)
    assert housekeeping.OtherLoad().free_cores() == n_free


def test_five_seconds_are_enough_for_a_process():
    training = Training(Spy(), None, None, 0)
    for seconds, in_process in ((5, False), (4.9, True)):
        with Pools(Workers.of(None, None), {}) as pools:
            pools.start_workers(training, Timer(600), seconds)
            assert pools.for_search.in_process == in_process


def test_a_task_that_may_not_be_interrupted_is_told_that_it_was_abandoned():
    has_ended = threading.Event()

    def task():
        while not is_abandoned():
            time.sleep(0.001)
        time.sleep(0.05)
        has_ended.set()

    with TimedPool(Workers.of(None, None).threads({}), lambda: None) as pool:
        [result] = pool.run_all([Task(task, {}, seconds=0.01, may_be_interrupted=False)])
    assert result.timed_out
    assert has_ended.wait(60)
