import contextlib
import math
import pickle
import random
import shutil
import signal
import socket
import sqlite3
import time
import traceback

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy import stats

from sso_tune import Choice, Float, Int, StorageError, Tuner
from tests.forking import ForkedPython
from tests.helpers import (
    MIXED,
    PLANE,
    bowl,
    full_disk,
    run_generations,
    run_python,
    settings,
    suggest_plane,
)


def test_what_is_stored_is_an_ordinary_study(db):
    tuner = Tuner(MIXED, direction="maximize", storage=db, study_name="mine", seed=0)
    tuner.tell(tuner.ask(4)[:3], [1.0, None, -math.inf])
    study = optuna.load_study(study_name="mine", storage=f"sqlite:///{db}")
    assert [t.state.name for t in study.trials] == ["COMPLETE", "FAIL", "COMPLETE", "RUNNING"]
    assert (study.best_params, study.best_value) == (tuner.best.params, 1)
    assert study.trials[0].distributions == {
        "x": FloatDistribution(-5, 5),
        "n": IntDistribution(1, 100, log=True),
        "kind": CategoricalDistribution(["a", "b", "c"]),
    }
    assert tuner.to_study().trials == study.trials


def test_to_study_without_storage_is_a_copy_that_can_be_continued():
    tuner = Tuner(PLANE, seed=0)
    run_generations(tuner, 1, bowl)
    tuner.ask(1)
    tuner.enqueue({"x": 3, "y": -1})
    study = tuner.to_study()
    study.optimize(lambda trial: bowl(suggest_plane(trial)), 2)
    assert settings(study.trials[:11]) == settings(tuner.history + tuner.pending)
    assert (study.best_value, len(tuner.history)) == (0, 10)


@pytest.mark.slow
def test_objects_come_back_as_the_users_own_in_a_new_process(db):
    code = """
        import sys
        from sklearn.svm import SVC
        from sso_tune import Tuner
        def relu(x): return max(x, 0)
        choices = [(64, 64), "(64, 64)", {"a": {1, 2}}, SVC(C=2), SVC(C=2), relu, lambda x: 1,
                   lambda x: 2, object(), 1, 1.0, True, None, float("nan"), b"x"]
        tuner = Tuner({"thing": choices}, storage=sys.argv[1])
        is_it = lambda own, thing: own == thing if type(own) is dict else own is thing  # a copy
        place = lambda params: [is_it(own, params["thing"]) for own in choices].index(True)
        tuner.optimize(place, n_trials=8)
        print(len(tuner.history), all(place(c.params) == c.value for c in tuner.history))
    """
    assert [run_python(code, db), run_python(code, db)] == ["8 True", "15 True"]
    assert pickle.dumps(0)[:2] + b"\x95" not in db.read_bytes()


@pytest.mark.slow
def test_every_kind_of_space_survives_reopening(db):
    space = [
        {
            "a": Float(1e-3, 1, log=True, step=1e-3),
            "b": stats.norm(),
            "c": ["auto"],
            "d": range(9, 0, -2),
        },
        {"a": Int(2, 64, log=True, step=2), "b": stats.poisson(3), "c": Float(0, 1, step=1 / 3)},
        {"a": np.linspace(0, 1, 100), "c": Choice(["x", 2], ordered=True), "d": list(range(99))},
        {},
    ]
    tuner = Tuner(space, storage=db, seed=0)
    tuner.observe({"a": 1, "b": 9.5, "c": "auto", "d": 3}, 0)
    run_generations(tuner, 2, len)
    assert repr(Tuner(space, storage=db).history) == repr(tuner.history)
    assert len(tuner.history) == 21


@pytest.mark.parametrize("name", ["my run.db", "résumé.db", "what?.db", "100%25.db", "{a}#.db"])
def test_awkward_paths_name_exactly_that_file(tmp_path, name):
    Tuner(PLANE, storage=str(tmp_path / name)).observe({"x": 0, "y": 0}, 1)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert Tuner(PLANE, storage=tmp_path / name).best.value == 1


def test_a_stored_tuner_pickles_and_outlives_a_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tuner = Tuner({"shape": [[1], [2]]}, storage="run.db")
    monkeypatch.chdir("/")
    pickle.loads(pickle.dumps(tuner)).observe({"shape": [2]}, 1)
    assert tuner.best.params == {"shape": [2]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"direction": "maximize"}, "direction was minimize, and is now maximize"),
        (
            {"space": {**MIXED, "x": Float(1, 4, log=True)}},
            r"'x' was Float\(-5.0, 5.0\), and is now Float\(1.0, 4.0, log=True\)",
        ),
        ({"space": {**MIXED, "kind": Float(0, 1)}}, "'kind' was"),
        ({"space": {**MIXED, "new": [1]}}, "'new' was absent"),
        ({"space": {"x": MIXED["x"]}}, "'n' was .* now absent"),
    ],
)
def test_a_changed_problem_is_refused_and_the_file_is_untouched(db, change, message):
    Tuner(MIXED, storage=db).ask(1)
    before = db.read_bytes()
    with pytest.raises(ValueError, match=f"{message}.*study_name"):
        Tuner(**{"space": MIXED, "storage": db, **change})
    assert db.read_bytes() == before
    assert Tuner(**{"space": MIXED, "storage": db, "study_name": "new", **change}).pending == []


def test_a_plain_optuna_study_is_taken_over_only_if_it_fits(db):
    study = optuna.create_study(storage=f"sqlite:///{db}", study_name="old")
    study.optimize(lambda trial: bowl(suggest_plane(trial)), 3)
    study.enqueue_trial({"x": 1, "y": 2})
    with pytest.raises(ValueError, match="space of its trial 0"):
        Tuner({**PLANE, "x": Float(-9, 9)}, storage=db, study_name="old")
    tuner = Tuner(PLANE, storage=db, study_name="old")
    tuner.optimize(bowl, 1)
    assert settings(tuner.history) == settings(study.trials)
    assert study.trials[3].params == {"x": 1, "y": 2}


@pytest.mark.parametrize("table", ["study_system_attributes", "trial_system_attributes"])
def test_a_newer_format_is_refused_by_name(db, table):
    Tuner(PLANE, storage=db).ask(1)
    with contextlib.closing(sqlite3.connect(db)) as connection, connection:
        connection.execute(
            f"UPDATE {table} SET value_json = json_set(value_json, '$.format_version', 7)"
        )
    with pytest.raises(ValueError, match=r"format version 7.*Upgrade"):
        Tuner(PLANE, storage=db)


def test_a_file_that_is_not_ours_is_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes\n" * 50)
    with contextlib.closing(sqlite3.connect(tmp_path / "shop.db")) as connection:
        connection.execute("CREATE TABLE orders (id)")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    causes = {
        "notes.txt": "not a database",
        "shop.db": "not one of Optuna's",
        "a/b.db": "folder",
        "": "folder",
    }
    for name, cause in causes.items():
        with pytest.raises(StorageError, match=cause):
            Tuner(PLANE, storage=tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_failed_write_leaves_the_file_alone_and_can_be_tried_again(db):
    tuner = Tuner(PLANE, storage=db)
    candidates = tuner.ask(2)
    before = db.read_bytes()
    with pytest.raises(StorageError, match=r"Could not write.*run\.db.*again"), full_disk():
        tuner.tell(candidates, [1, 2])
    assert (db.read_bytes(), tuner.history, tuner.pending) == (before, [], candidates)
    tuner.tell(candidates, [1, 2])
    assert [c.value for c in Tuner(PLANE, storage=db).history] == [1, 2]


def test_a_batch_that_fails_midway_can_be_told_again():
    class Flaky(optuna.storages.InMemoryStorage):
        broken = True

        def set_trial_state_values(self, trial_id, *args):
            if self.broken and trial_id == 1:
                raise OSError("connection lost")
            return super().set_trial_state_values(trial_id, *args)

    storage = Flaky()
    tuner = Tuner(PLANE, storage=storage)
    candidates = tuner.ask(3)
    with pytest.raises(StorageError, match="connection lost"):
        tuner.tell(candidates, [1, 2, 3])
    storage.broken = False
    tuner.tell(candidates, [1, 2, 3])
    assert [c.value for c in tuner.history] == [1, 2, 3]


def test_optimize_holds_on_to_a_result_that_could_not_be_stored(db):
    tuner = Tuner(PLANE, storage=db)
    with pytest.raises(StorageError) as caught, contextlib.ExitStack() as later:
        tuner.optimize(lambda _: later.enter_context(full_disk()) or 0.25, 5)
    assert "tell(0, 0.25)" in caught.value.__notes__[0]
    tuner.optimize(bowl, 0)
    assert Tuner(PLANE, storage=db).best.value == 0.25


@pytest.mark.parametrize(
    "url",
    [
        "postgresql+psycopg2://me:hunter2@127.0.0.1:{port}/db",
        "postgresql+psycopg2://me@127.0.0.1:{port}/db?password=hunter2",
        "postgresql+psycopg2://me:{{hunter2}}@127.0.0.1:{port}/db",
        "nosuchdriver://me:hun%40ter2@127.0.0.1:{port}/db",
        "postgresql:/me:hunter2@127.0.0.1:{port}/db",
    ],
)
def test_a_password_never_shows(url, caplog):
    with socket.socket() as closed_port:
        closed_port.bind(("127.0.0.1", 0))
        with pytest.raises(StorageError, match=r"127\.0\.0\.1") as caught:
            Tuner(PLANE, storage=url.format(port=closed_port.getsockname()[1]))
    assert "ter2" not in "".join(traceback.format_exception(caught.value)) + caplog.text


@pytest.mark.slow
def test_no_acknowledged_result_is_lost_to_kill_9(db):
    code = """
        import sys
        from sso_tune import Float, Tuner
        tuner = Tuner({"x": Float(-5, 5), "y": Float(-5, 5)}, seed=0, storage=sys.argv[1])
        while True:
            for candidate in tuner.pending + tuner.ask(2):
                tuner.tell(candidate.id, candidate.params["x"])
                print(candidate.id, candidate.params["x"], flush=True)
    """
    moments, acknowledged = random.Random(0), {}
    for _ in range(4):
        with ForkedPython(code, db) as process:
            lines = [process.stdout.readline() for _ in range(moments.randint(1, 6))]
            time.sleep(moments.uniform(0, 0.1))
            process.kill()
            lines += process.stdout.readlines()
        assert process.returncode == -signal.SIGKILL
        acknowledged |= {int(id_): float(value) for id_, value in map(str.split, lines)}
        # Reading a copy leaves the recovery from the crash to the next worker.
        for path in db.parent.glob("run.db*"):
            shutil.copy(path, path.with_name(path.name.replace("run", "copy")))
        stored = {c.id: c.value for c in Tuner(PLANE, storage=db.with_name("copy.db")).history}
        assert acknowledged.items() <= stored.items()


def test_a_read_that_straddles_another_process_s_ask_invents_no_settings(db):
    reader = Tuner(PLANE, storage=db)
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{db}")
    draft = {"format_version": 2, "number": 7, "planned": {"x": 1.0, "y": 1.0}}
    study.add_trial(
        optuna.create_trial(
            state=optuna.trial.TrialState.RUNNING,
            params={"x": -5.0},
            distributions={"x": FloatDistribution(-5, 5)},
            system_attrs={"sso_tune:trial": draft},
        )
    )
    assert reader.pending == []
    optuna.Trial(study, study.trials[0]._trial_id).suggest_float("y", -5, 5)
    assert settings(reader.pending) == settings(study.trials)


@pytest.mark.slow
def test_a_retraction_reaches_a_running_tuner_and_a_new_one(backend):
    first, second = (Tuner(PLANE, storage=backend.connect(), seed=0) for _ in range(2))
    asked = first.ask(3)
    first.tell(asked, [1, -9, 3])
    assert second.best.id == 1
    first.retract(1)
    assert (second.best.id, [candidate.id for candidate in second.pending]) == (0, [1])
    second.tell(1, 2)
    for tuner in (first, second, Tuner(PLANE, storage=backend.connect())):
        assert [(c.id, c.value) for c in tuner.history] == [(0, 1), (2, 3), (1, 2)]
    assert [trial.value for trial in backend.study().trials] == [1, -9, 3, 2]


def test_of_two_retractions_at_once_the_later_counts(db):
    tuner = Tuner(PLANE, storage=db)
    tuner.observe({"x": 1, "y": 1}, 5)
    rival = Tuner(PLANE, storage=db)._run
    tuner.retract(0)
    rival.store.reopen(rival.record(0).reopened(1, started=1.0))  # it has not seen the first
    tuner.tell(0, 7)
    tuner.optimize(lambda params: 9, n_trials=1)
    resumed = Tuner(PLANE, storage=db)
    assert ([(c.id, c.value) for c in resumed.history], resumed.pending) == ([(0, 7), (3, 9)], [])


def test_optuna_sees_all_the_parameters_of_open_asks(backend):
    asked = Tuner(MIXED, storage=backend.connect(), seed=0).ask(4)
    for candidate, trial in zip(asked, backend.study().trials, strict=True):
        assert trial.params == pytest.approx(candidate.params)


@pytest.mark.parametrize("storage", ["run.db", "run.journal"])
def test_results_told_by_separate_jobs_keep_their_order_of_arrival(tmp_path, storage):
    file = tmp_path / "tune.yaml"
    file.write_text(f"space: {{x: {{low: 0, high: 1}}}}\nstorage: {storage}")
    first = Tuner.from_file(file)
    first.ask(6)
    first.cancel([0, 5])
    for id_, value in [(4, math.nan), (3, 7), (2, 5)]:
        Tuner.from_file(file).tell(id_, value)
    first.tell(1, 6)
    for tuner in (first, Tuner.from_file(file)):
        assert [candidate.id for candidate in tuner.history] == [4, 3, 2, 1]
