"""Each in a process of its own, since BLAS limits and threads are process-wide."""

import os

import joblib
import pytest

from tests.helpers import run_python

PRELUDE = """
    import threading
    from threadpoolctl import threadpool_info, threadpool_limits
    from sso_tune import Float, Tuner
    from sso_tune._model.threads import one_blas_thread
    counts = lambda: {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"}
    assert counts() == {2}
"""

pytestmark = pytest.mark.skipif(joblib.cpu_count() < 2, reason="BLAS has one thread anyway")


def run(code):
    return run_python(PRELUDE + code, env={**os.environ, "OPENBLAS_NUM_THREADS": "2"})


def test_the_limit_holds_beside_worker_processes_and_is_then_any_threads_to_set():
    code = """
    def limit_in_a_thread():
        with threadpool_limits(1, "blas"):
            print(counts())

    def look(tuner, candidate):
        with one_blas_thread():
            print(counts())

    Tuner({"x": Float(0, 1)}).optimize(len, 1, n_jobs=2, callbacks=[look])
    print(counts())
    thread = threading.Thread(target=limit_in_a_thread)
    thread.start()
    thread.join()
    print(counts())
    """
    assert run(code).split() == ["{1}", "{2}", "{1}", "{2}"]


def test_of_our_own_threads_only_those_that_run_a_task_turn_the_limit_off():
    code = """
    from sso_tune._threads import TaskThread

    def look(*_):
        with one_blas_thread():
            print(counts())

    Tuner({"x": Float(0, 1)}).optimize(len, 1, trial_timeout=60, callbacks=[look])
    for kind in (threading.Thread, TaskThread):
        done = threading.Event()
        wait = lambda: done.wait()
        wait.__module__ = "sso_tune._wherever.it_moves"
        thread = kind(target=wait)
        thread.start()
        look()
        done.set()
        thread.join()
    """
    assert run(code).split() == ["{1}", "{1}", "{2}"]


def test_a_users_limit_that_begins_within_ours_and_ends_after_it_restores_theirs():
    code = """
    turn = threading.Barrier(2)

    def user():
        turn.wait()
        with threadpool_limits(1, "blas"):
            turn.wait()
            turn.wait()

    thread = threading.Thread(target=user)
    thread.start()
    with one_blas_thread():
        turn.wait()
        turn.wait()
    turn.wait()
    thread.join()
    print(counts())
    """
    assert run(code) == "{2}"


def test_other_threads_stacks_are_never_read():
    """Python 3.11 can crash if such a thread returns from a call meanwhile."""
    code = """
    import sys
    seen = []
    sys.addaudithook(lambda event, _: event == "sys._current_frames" and seen.append(event))
    Tuner({"x": Float(0, 1)}).optimize(len, 2)
    print(len(seen))
    """
    assert run(code) == "0"
