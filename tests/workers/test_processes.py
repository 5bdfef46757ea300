"""Workers that die or hang cost one trial."""

import gc
import multiprocessing
import os
import weakref

import joblib
import numpy as np
import pytest
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import cross_val_score

from sso_tune import Tuner
from tests.helpers import start_python
from tests.sklearn.models import X, Y, search
from tests.workers.deadly import calls_in, has_ended, objective, space, wait_until
from tests.workers.deadly_estimator import Deadly

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:One or more of the test scores")]


def failures(tuner):
    return [c.params["how"] for c in tuner.history if c.state == "failed"]


@pytest.mark.parametrize(
    ("how", "backend", "asynchronous"),
    [
        ("segfault", "loky", False),
        ("exit", "loky", True),
        ("exit, leaving a fork", "loky", False),
        ("kill", "multiprocessing", True),
    ],
)
def test_a_dead_worker_costs_only_its_trial(how, backend, asynchronous, tmp_path, caplog):
    tuner = Tuner(space(tmp_path, how, "a", "b", "c"))
    with joblib.parallel_config(backend=backend):
        tuner.optimize(objective, n_jobs=2, catch=RuntimeError, asynchronous=asynchronous)
    assert (failures(tuner), len(tuner.history)) == ([how], 4)
    assert sorted(calls_in(tmp_path)) == ["a", "b", "c", how, how]
    assert f"how={how!r}" in caplog.text


def collect_garbage(params):
    return gc.collect()


def test_a_forked_worker_never_finalises_its_parents_garbage(tmp_path):
    """A dead worker's executor is such garbage, and its finaliser takes a lock."""
    gc.disable()
    try:
        garbage = Deadly()
        garbage.cycle = garbage
        weakref.finalize(garbage, (tmp_path / "finalised").touch)
        del garbage
        with joblib.parallel_config(backend="multiprocessing"):
            Tuner({"x": [1, 2]}).optimize(collect_garbage, n_jobs=2)
        assert not (tmp_path / "finalised").exists()
    finally:
        gc.enable()


def test_a_trial_whose_worker_is_killed_once_is_run_again(tmp_path):
    tuner = Tuner(space(tmp_path, "kill once", "a"))
    tuner.optimize(objective, n_jobs=2)
    assert [c.value for c in tuner.history] == [1, 1]


def test_without_catch_the_error_names_the_settings_and_the_next_call_goes_on(tmp_path):
    tuner = Tuner(space(tmp_path, "kill", "a", "b"))
    for how in ("kill", "a"):
        tuner.enqueue({"how": how, "folder": str(tmp_path)})
    with pytest.raises(RuntimeError, match=r"Candidate 0 \(how='kill'.*SIGKILL.*catch="):
        tuner.optimize(objective, n_jobs=2, catch=KeyError)
    assert (failures(tuner), tuner.best.params["how"], tuner.pending) == (["kill"], "a", [])
    tuner.optimize(objective, n_jobs=2)
    assert len(tuner.history) == 3


def test_a_search_goes_on_after_a_dead_worker_and_resumes_without_it(tmp_path, db):
    options = {"n_iter": 3, "n_jobs": 2, "error_score": 9, "storage": db}
    for _ in range(2):
        with pytest.warns(FitFailedWarning, match=r"how='exit'.*worker died"):
            fitted = search(Deadly(), space(tmp_path, "exit", "a", "b"), **options).fit(X, Y)
        results = fitted.cv_results_
        assert results["rank_test_score"][results["param_how"] == "exit"] == 3
        assert calls_in(tmp_path).count("exit") <= 2 * 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_with_error_score_raise_the_finished_candidates_are_published(tmp_path):
    first = [{"how": how, "folder": str(tmp_path)} for how in ("a", "exit")]
    doomed = search(
        Deadly(), space(tmp_path, "a", "exit"), n_jobs=2, error_score="raise", initial_params=first
    )
    with pytest.raises(RuntimeError, match="how='exit'"):
        doomed.fit(X, Y)
    np.testing.assert_array_equal(doomed.cv_results_["mean_test_score"], [1, np.nan])


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_hung_trial_is_killed_with_all_that_it_started(n_jobs, tmp_path, caplog):
    tuner = Tuner(space(tmp_path, "hang", "a", "b"))
    tuner.optimize(objective, n_jobs=n_jobs, trial_timeout=2)
    assert (failures(tuner), sorted(calls_in(tmp_path))) == (["hang"], ["a", "b", "hang"])
    assert "more than trial_timeout=2 seconds" in caplog.text
    pids = (tmp_path / "pids").read_text().split()
    wait_until(lambda: all(map(has_ended, pids)))
    assert len(pids) == 3


@pytest.mark.parametrize("error_score", [np.nan, "raise"])
def test_a_hung_fit_fails_its_candidate_and_spares_its_other_folds(error_score, tmp_path):
    options = {"n_iter": 2, "trial_timeout": 2, "error_score": error_score}
    with pytest.warns(FitFailedWarning, match=r"how='hang'.*trial_timeout=2"):
        fitted = search(Deadly(), space(tmp_path, "hang", "a"), **options).fit(X, Y)
    assert (fitted.best_params_["how"], calls_in(tmp_path).count("hang")) == ("a", 1)


def test_a_child_process_that_used_workers_ends_without_waiting_for_them():
    tuner = Tuner({"n": [1]})
    child = multiprocessing.get_context("spawn").Process(
        target=tuner.optimize, args=(len,), kwargs={"trial_timeout": 60}
    )
    child.start()
    child.join(120)
    assert child.exitcode == 0


def test_workers_are_kept_for_the_next_call():
    tuner = Tuner({"n": range(9)})
    for _ in range(2):
        tuner.optimize(lambda _: os.getpid(), 2, n_jobs=2)
    assert len({c.value for c in tuner.history}) == 2


def test_a_search_with_trial_timeout_nests_in_parallel_cross_validation():
    scores = cross_val_score(search(n_iter=2, trial_timeout=60), X, Y, cv=2, n_jobs=2)
    assert np.isfinite(scores).all()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_back_end_that_cannot_kill_says_so_up_front(n_jobs, db, tmp_path):
    tuner = Tuner(space(tmp_path, "a"))
    with joblib.parallel_config(backend="threading"):
        with pytest.raises(ValueError, match=r"trial_timeout.*ThreadingBackend.*'loky'"):
            tuner.optimize(objective, n_jobs=n_jobs, trial_timeout=1)
        with pytest.raises(ValueError, match="trial_timeout"):
            search(n_jobs=n_jobs, trial_timeout=1, storage=db).fit(X, Y)
    assert (tuner.pending, calls_in(tmp_path), db.exists()) == ([], [], False)


@pytest.mark.parametrize("ending", ["kill", "interrupt"])
def test_workers_end_with_their_parent(ending, tmp_path):
    code = """
        import os, signal, sys, time
        from sso_tune import Tuner
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def objective(params):
            print(os.getpid(), flush=True)
            time.sleep(600)
        try:
            Tuner({"n": [1, 2]}).optimize(objective, n_jobs=2)
        except KeyboardInterrupt:
            pass
    """
    with start_python(code) as parent:
        workers = [parent.stdout.readline() for _ in range(2)]
        parent.send_signal(9 if ending == "kill" else 2)
        assert parent.wait(60) == (-9 if ending == "kill" else 0)
    wait_until(lambda: all(map(has_ended, workers)))
