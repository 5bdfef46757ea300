"""Whose an open ask is, among processes that live, stop and die."""

import itertools
import multiprocessing
import os
import signal
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState
from sklearn.exceptions import FitFailedWarning

from sso_tune import Tuner
from sso_tune._storage import owners
from tests.forking import ForkedPython
from tests.helpers import PLANE, bowl, settings, start_python
from tests.sklearn.models import X, Y, search
from tests.storage.backends import KINDS, Backend
from tests.workers.deadly import calls_in, objective, space, wait_until
from tests.workers.deadly_estimator import Deadly

pytestmark = pytest.mark.slow

OPTIMIZE = """
    import socket, sys, optuna
    from sso_tune import Tuner
    from sso_tune._storage import owners
    from tests.storage.backends import Backend
    from tests.workers.deadly import objective, space
    kind, where, folder, host, *hows = sys.argv[1:]
    if host != "here":
        socket.gethostname, owners.RENEWAL = lambda: host, 0.1
    if host == "elsewhere":
        owners._machine = owners._pid_space = lambda: host
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    Tuner(space(folder, *hows), storage=Backend(kind, where).connect()).optimize(objective)
"""

SEARCH = """
    import sys, optuna
    from tests.sklearn.models import X, Y, search
    from tests.storage.backends import Backend
    import sso_tune._sklearn.search_cv.resuming.study
    kind, where, asynchronous = sys.argv[1:]
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = Backend(kind, where).connect()
    print("ready", flush=True)
    sys.stdin.readline()
    fitted = search(
        n_iter=14,
        storage=storage,
        population_size=3,
        asynchronous=asynchronous == "True",
        initial_params=[{"x": 0, "y": 0}, {"x": 1, "y": 1}],
    ).fit(X, Y)
    print(fitted.cv_results_["params"])
"""


@pytest.fixture
def sqlite(db):
    return Backend("sqlite path", str(db))


def optimize_in_vain(tuner):
    with pytest.warns(UserWarning, match="open ask"):
        tuner.optimize(objective)


def test_a_live_workers_trial_is_left_alone_and_a_dead_ones_is_picked_up(backend, tmp_path):
    with ForkedPython(OPTIMIZE, *backend, tmp_path, "here", "wait") as worker:
        wait_until(lambda: calls_in(tmp_path))
        worker.send_signal(signal.SIGSTOP)  # alive, however silent
        tuner = Tuner(space(tmp_path, "wait"), storage=backend.connect())
        (tmp_path / "go").touch()
        try:
            optimize_in_vain(tuner)
        finally:
            worker.kill()
    assert tuner.history == []
    tuner.optimize(objective)
    assert [(c.id, c.value) for c in tuner.history] == [(0, 1)]


def test_a_worker_elsewhere_keeps_its_trial_until_its_lease_runs_out(sqlite, tmp_path, monkeypatch):
    clock = itertools.count(step=1000)  # every look is a whole lease after the one before
    monkeypatch.setattr(owners, "time", SimpleNamespace(time=time.time, monotonic=clock.__next__))

    def renewals():
        attributes = sqlite.study()._storage.get_study_system_attrs(1)
        return [value for key, value in attributes.items() if "lease" in key]

    with ForkedPython(OPTIMIZE, *sqlite, tmp_path, "elsewhere", "wait") as worker:
        try:
            wait_until(lambda: calls_in(tmp_path))
            tuner = Tuner(space(tmp_path, "wait"), storage=sqlite.connect())
            for _ in range(3):
                before = renewals()
                wait_until(lambda before=before: renewals() != before)
                optimize_in_vain(tuner)
        finally:
            worker.kill()
    (tmp_path / "go").touch()
    with warnings.catch_warnings(action="ignore"):
        tuner.optimize(objective)  # the last renewal may still be news
    tuner.optimize(objective)
    assert [(c.id, c.value) for c in tuner.history] == [(0, 1)]


def test_an_owner_elsewhere_is_dead_at_once_only_beyond_any_likely_clock_skew():
    owner = owners.this_process() | dict.fromkeys(["host", "machine", "pids"], "elsewhere")
    assert owners.Observer().is_alive("token", owner, time.time() - 600)
    assert not owners.Observer().is_alive("token", owner, time.time() - 1000)


def test_a_crashed_run_is_picked_up_at_once_after_the_hosts_name_has_changed(sqlite, tmp_path):
    with ForkedPython(OPTIMIZE, *sqlite, tmp_path, "on another network", "wait") as worker:
        wait_until(lambda: calls_in(tmp_path))
        tuner = Tuner(space(tmp_path, "wait"), storage=sqlite.connect())
        try:
            optimize_in_vain(tuner)
        finally:
            worker.kill()
    (tmp_path / "go").touch()
    tuner.optimize(objective)
    assert [(c.id, c.value) for c in tuner.history] == [(0, 1)]


@pytest.mark.parametrize("pid_space", ["", "another boot"], ids=["macOS", "after a restart"])
def test_a_renamed_machine_is_known_by_its_id(pid_space, monkeypatch):
    monkeypatch.setattr(owners, "_machine", lambda: "ours")
    monkeypatch.setattr(owners, "_pid_space", lambda: "")
    monkeypatch.setattr(owners.psutil, "boot_time", time.time)
    dead = owners.this_process() | {"host": "renamed", "pids": pid_space, "born": [-9, -9]}
    assert not owners.Observer().is_alive("token", dead, time.time() - 5)
    assert owners.Observer().is_alive("token", dead | {"machine": "theirs"}, time.time() - 5)


def test_a_reused_pid_and_an_earlier_boot_are_dead_at_once():
    owner = owners.this_process()
    assert owners.Observer().is_alive("token", owner, 0)
    assert not owners.Observer().is_alive("token", owner | {"born": [-9, -9]}, time.time())
    before_boot = owners.psutil.boot_time() - 1
    assert not owners.Observer().is_alive("token", owner | {"pids": "another boot"}, before_boot)


def test_asks_made_by_hand_stay_pending_after_their_process_has_ended(db):
    code = """
        import sys
        from sso_tune import Tuner
        from tests.helpers import PLANE
        Tuner(PLANE, storage=sys.argv[1]).ask(2)
    """
    with start_python(code, db) as process:
        assert process.wait() == 0
    tuner = Tuner(PLANE, storage=db)
    tuner.optimize(bowl, 3)
    assert [c.id for c in tuner.pending] == [0, 1]


def test_another_tuner_in_this_process_takes_a_trial_only_once_it_is_left(db):
    first, second = (Tuner(PLANE, storage=db) for _ in range(2))

    def interrupted(params):
        second.optimize(bowl, 1)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        first.optimize(interrupted, 1)
    second.optimize(bowl, 1)
    assert [c.id for c in first.history] == [1, 0]


def test_a_trial_that_kills_the_only_process_is_retried_once_and_then_failed(sqlite, tmp_path):
    for expected in (-signal.SIGKILL, -signal.SIGKILL, 0):
        with ForkedPython(OPTIMIZE, *sqlite, tmp_path, "here", "kill", "a", "b") as process:
            assert process.wait() == expected
    history = Tuner(space(tmp_path, "kill", "a", "b"), storage=sqlite.connect()).history
    assert {c.params["how"]: c.value for c in history} == {"kill": None, "a": 1, "b": 1}
    assert sorted(calls_in(tmp_path)) == ["a", "b", "kill", "kill"]


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
@pytest.mark.parametrize("n_jobs", [1, 4])
def test_a_search_blames_only_the_candidate_that_kills_its_process(n_jobs, db, tmp_path):
    code = """
        import sys, joblib
        from tests.sklearn.models import X, Y, search
        from tests.workers.deadly import space
        from tests.workers.deadly_estimator import Deadly
        db, folder, n_jobs = sys.argv[1:]
        first = [{"how": how, "folder": folder} for how in ("kill", "a")]
        with joblib.parallel_config(backend="threading", n_jobs=int(n_jobs)):
            options = {"n_iter": 3, "storage": db, "initial_params": first}
            search(Deadly(), space(folder, "kill", "a", "b"), **options).fit(X, Y)
    """
    for _ in range(2):
        with ForkedPython(code, db, tmp_path, n_jobs) as process:
            assert process.wait() == -signal.SIGKILL
    with pytest.warns(FitFailedWarning, match=r"how='kill'.*two processes ended"):
        fitted = search(Deadly(), space(tmp_path, "kill", "a", "b"), n_iter=3, storage=db).fit(X, Y)
    assert fitted.cv_results_["rank_test_score"].tolist() == [3, 1, 1]


@pytest.mark.parametrize(
    ("backend", "asynchronous"),
    [*((kind, False) for kind in KINDS), ("sqlite url", True), ("journal", True)],
    indirect=["backend"],
)
def test_copies_of_a_search_share_n_iter_and_each_ends_with_the_whole_table(backend, asynchronous):
    copies = [ForkedPython(SEARCH, *backend, asynchronous) for _ in range(3)]
    assert [copy.stdout.readline() for copy in copies] == ["ready\n"] * 3
    for copy in copies:
        copy.stdin.close()
    tables = {copy.stdout.read() for copy in copies}
    assert [copy.wait() for copy in copies] == [0, 0, 0]
    stored = backend.study().get_trials(states=[optuna.trial.TrialState.COMPLETE])
    assert (len(tables), len(stored), len({str(sorted(t.params.items())) for t in stored})) == (
        1,
        14,
        14,
    )
    assert tables.pop().count("'x'") == 14


def test_a_waiting_copy_finishes_the_candidates_of_one_that_dies(db, tmp_path):
    code = """
        import sys
        from tests.sklearn.models import X, Y, search
        from tests.workers.deadly import space
        from tests.workers.deadly_estimator import Deadly
        options = {"n_iter": 1, "storage": sys.argv[1], "verbose": 2}
        print(search(Deadly(), space(sys.argv[2], "wait"), **options).fit(X, Y).best_score_)
    """
    with ForkedPython(code, db, tmp_path) as first:
        wait_until(lambda: calls_in(tmp_path))
        with ForkedPython(code, db, tmp_path) as second:
            assert second.stdout.readline().startswith("Fitting")
            time.sleep(0.5)
            assert (second.returncode, len(calls_in(tmp_path))) == (None, 1)
            first.kill()
            (tmp_path / "go").touch()
            assert second.stdout.read().split()[-1] == "1.0"


@pytest.mark.parametrize("front_end", ["tuner", "search"])
def test_a_kill_at_any_write_strands_nothing_and_changes_nothing(front_end, tmp_path):
    class Doomed(optuna.storages.JournalStorage):
        def _write_log(self, *arguments):
            super()._write_log(*arguments)
            if next(writes) == last_write:
                os._exit(9)

    def run(storage):
        options = {"storage": storage, "population_size": 2, "n_startup_trials": 2}
        first = {"x": 0, "y": 0}
        if front_end == "search":
            fitted = search(n_iter=4, initial_params=first, **options).fit(X, Y)
            return fitted.cv_results_["params"]
        tuner = Tuner(PLANE, seed=0, **options)
        if not tuner.to_study().trials:
            tuner.enqueue(first)
        tuner.optimize(bowl, 4 - len(tuner.history))
        return settings(tuner.history)

    unbroken = run(None)
    for last_write in itertools.count(1):
        journal, writes = Backend("journal", str(tmp_path / f"{last_write}.log")), itertools.count()
        child = multiprocessing.get_context("fork").Process(
            target=run, args=(Doomed(JournalFileBackend(journal.where)),)
        )
        child.start()
        child.join()
        if child.exitcode != 9:
            break
        assert run(journal.connect()) == unbroken
        assert [trial.state.name for trial in journal.study().trials] == ["COMPLETE"] * 4
    assert (child.exitcode, last_write > 20) == (0, True)


def test_a_trial_that_a_dead_worker_never_filled_is_cancelled():
    class Overtaken(optuna.storages.InMemoryStorage):
        """Another worker takes the number that the settings were chosen for."""

        dying = False

        def create_new_trial(self, study_id, template):
            if not self.get_n_trials(study_id):
                super().create_new_trial(study_id, optuna.create_trial(state=TrialState.FAIL))
                self.dying = True
            return super().create_new_trial(study_id, template)

        def set_trial_system_attr(self, *arguments):
            if self.dying:
                self.dying = False
                raise KeyboardInterrupt
            super().set_trial_system_attr(*arguments)

    storage = Overtaken()
    with pytest.raises(KeyboardInterrupt):
        Tuner(PLANE, storage=storage).ask(1)
    tuner = Tuner(PLANE, storage=storage)
    tuner.optimize(bowl, 1)
    assert [t.state.name for t in tuner.to_study().trials] == ["FAIL", "FAIL", "COMPLETE"]
    assert (len(tuner.history), tuner.pending) == (1, [])


def test_one_of_several_who_all_see_each_other_gets_a_queued_trial():
    all_looked, all_entered = threading.Barrier(4), threading.Barrier(4)

    class WithoutLocks(optuna.storages.InMemoryStorage):
        def set_trial_system_attr(self, trial_id, key, value):
            racing = trial_id == 0 and value.get("state") == "manual"
            racing and all_looked.wait(60)
            super().set_trial_system_attr(trial_id, key, value)
            racing and all_entered.wait(60)

        def set_trial_state_values(self, *arguments):
            return super().set_trial_state_values(*arguments) or True

    storage = WithoutLocks()
    tuners = [Tuner(PLANE, storage=storage) for _ in range(4)]
    tuners[0].enqueue({"x": 0, "y": 0})
    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(lambda tuner: tuner.ask(1)[0].id, tuners)) == [0, 1, 2, 3]


def test_another_machine_with_the_same_host_name_is_not_taken_for_this_one(monkeypatch):
    monkeypatch.setattr(owners, "_pid_space", lambda: "")  # as on macOS
    monkeypatch.setattr(owners, "_machine", lambda: "this one")
    gone = owners.this_process() | {"born": [-9, -9]}
    assert not owners.Observer().is_alive("lease", gone, time.time())
    assert owners.Observer().is_alive("lease", gone | {"machine": "another"}, time.time())
