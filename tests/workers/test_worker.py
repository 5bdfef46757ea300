"""Workers that are kept are as good as new ones, and those that cannot start cost no trial."""

import importlib
import os
import sys

import joblib
import numpy as np
import pytest

from sso_tune import Tuner
from tests.helpers import run_python
from tests.sklearn.models import X, Y, search
from tests.workers.deadly import has_ended, wait_until

pytestmark = pytest.mark.slow

COUNT = {"n": range(99)}


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def write(code):
        (tmp_path / "users_module.py").write_text(code)
        importlib.invalidate_caches()

    yield write
    sys.modules.pop("users_module", None)


def values_from_one_worker(objective, n_trials=1):
    tuner = Tuner(COUNT)
    tuner.optimize(objective, n_trials, trial_timeout=600)
    return [candidate.value for candidate in tuner.history]


def test_a_reload_reaches_the_workers_even_if_the_file_is_the_same(write_module, tmp_path):
    setting = tmp_path / "setting"
    write_module(f"N = int(open({str(setting)!r}).read())\ndef objective(_): return N")
    for value in (1, 2):
        setting.write_text(str(value))
        module = importlib.reload(importlib.import_module("users_module"))
        assert values_from_one_worker(module.objective) == [value]


def test_an_edit_reaches_the_workers_even_if_only_they_import_the_module(write_module):
    for value in (1, 22):
        write_module(f"N = {value}")
        assert values_from_one_worker(lambda _: __import__("users_module").N) == [value]


def test_a_worker_that_has_left_while_idle_is_replaced_at_no_cost():
    tuner = Tuner(COUNT)
    with joblib.parallel_config("loky", idle_worker_timeout=0.5):
        until_it_has_left = [lambda _, done: wait_until(lambda: has_ended(done.value))]
        tuner.optimize(lambda _: os.getpid(), 3, trial_timeout=600, callbacks=until_it_has_left)
    assert len({candidate.value for candidate in tuner.history} - {None}) == 3


@pytest.mark.parametrize(("loads", "n_workers"), [([0], 1), ([0, 2], 1), ([0, 1, 2, 3], 2)])
def test_a_worker_that_loads_is_kept_and_one_that_leaks_is_replaced(loads, n_workers, tmp_path):
    def objective(_):
        kept = vars(sys).setdefault("kept", [])
        kept.append(np.ones(45_000_000) if len(kept) in loads else None)
        return os.getpid()

    with joblib.parallel_config("loky", initializer=str, initargs=[tmp_path]):  # a new worker
        assert len(set(values_from_one_worker(objective, 4))) == n_workers


def refuse():
    raise ConnectionError("a wrong address")


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
@pytest.mark.parametrize(
    ("start", "why"),
    [
        ({"initializer": refuse}, "initializer raised ConnectionError"),
        ({"initializer": os._exit, "initargs": [3]}, "died with exit code 3"),
    ],
)
def test_workers_that_cannot_start_raise_and_store_no_failure(backend, start, why, db):
    tuned = search(n_iter=3, n_jobs=2, storage=db)
    with joblib.parallel_config(backend, **start), pytest.raises(RuntimeError, match=why):
        tuned.fit(X, Y)
    scores = tuned.set_params(n_jobs=1).fit(X, Y).cv_results_["mean_test_score"]
    assert np.isfinite(scores).tolist() == [True] * 3


def test_a_module_that_kills_the_workers_that_import_it_is_no_trials_failure(write_module):
    write_module(f"import os\nif os.getpid() != {os.getpid()}: os._exit(1)\ndef f(_): return 0")
    tuner = Tuner(COUNT)
    with pytest.raises(RuntimeError, match="could not start"):
        tuner.optimize(importlib.import_module("users_module").f, n_jobs=2, catch=Exception)
    assert tuner.history == []


def test_200_workers_run_under_the_usual_limit_on_open_files():
    """Forks start quickly, and take more files than loky's workers, as the last line shows."""
    code = """
        import multiprocessing, os, resource, joblib, psutil
        from sso_tune import Tuner
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
        def objective(_):
            return os.getpid()
        def run(n_jobs):
            tuner, n_files = Tuner({"n": range(999)}, strategy="adaptive"), []
            count = lambda *_: n_files.append(psutil.Process().num_fds())
            tuner.optimize(objective, n_jobs, n_jobs=n_jobs, callbacks=[count])
            return len({candidate.value for candidate in tuner.history}), max(n_files)
        with joblib.parallel_config("multiprocessing", context=multiprocessing.get_context("fork")):
            n_workers, n_files = run(200)
        assert n_workers == 200
        print(run(2)[1], run(3)[1], n_files)
    """
    with_two, with_three, forked = map(int, run_python(code).split())
    assert with_three - with_two <= forked / 200
