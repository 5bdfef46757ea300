"""Storage that breaks: the error is a StorageError, and what was acknowledged stays."""

import contextlib
import os
import pickle
import shutil
import sqlite3

import optuna
import pytest
import sqlalchemy
from optuna.storages.journal import JournalFileBackend
from sklearn.svm import SVC

from sso_tune import Float, StorageError, Tuner
from tests.helpers import PLANE, bowl, full_disk
from tests.sklearn.models import X, Y, search
from tests.storage.backends import Backend, start_proxy


@pytest.fixture
def journal(tmp_path):
    return Backend("journal", str(tmp_path / "run.log"))


def uses_of(tuner):
    yield from (tuner.ask, tuner.to_study, tuner.to_frame, lambda: tuner.best)
    yield from (lambda: tuner.tell(0, 1), lambda: tuner.optimize(bowl, 1))
    yield from (lambda: tuner.observe({"x": 0, "y": 0}, 1), lambda: tuner.enqueue({"x": 0, "y": 0}))


def assert_every_use_fails(tuner):
    for use in uses_of(tuner):
        with pytest.raises(StorageError):
            use()


@pytest.mark.slow
def test_a_proxy_that_goes_away(db):
    server, backend = start_proxy(f"sqlite:///{db}")
    with server:
        try:
            tuner = Tuner(PLANE, storage=backend.connect())
            tuner.ask(1)
        finally:
            server.kill()
    assert_every_use_fails(tuner)
    with pytest.raises(StorageError):
        search(storage=backend.connect()).fit(X, Y)


@pytest.mark.parametrize(
    "backend", ["sqlite path", "sqlite url", "sqlite object", "journal"], indirect=True
)
def test_a_file_that_is_overwritten(backend):
    tuner = Tuner(PLANE, storage=backend.connect())
    tuner.ask(1)
    with open(backend.where, "w") as file:
        file.write("something else\n" * 500)
    assert_every_use_fails(tuner)


@pytest.mark.parametrize("backend", ["postgresql", "mariadb"], indirect=True)
def test_a_server_that_hangs_up_between_trials_is_called_again(backend):
    tuner = Tuner(PLANE, storage=backend.connect())
    [candidate] = tuner.ask(1)
    engine = sqlalchemy.create_engine(backend.where, poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        if backend.kind == "postgresql":
            connection.exec_driver_sql(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                "WHERE datname = current_database() AND pid <> pg_backend_pid()"
            )
        else:
            others = (
                "information_schema.processlist WHERE db = database() AND id <> connection_id()"
            )
            for (id_,) in connection.exec_driver_sql(f"SELECT id FROM {others}").all():
                with contextlib.suppress(sqlalchemy.exc.OperationalError):  # it has left already
                    connection.exec_driver_sql(f"KILL {id_}")
    tuner.tell(candidate, 1)
    assert backend.study().best_value == 1


@pytest.mark.parametrize("backend", ["mariadb"], indirect=True)
def test_choices_too_long_for_mariadb_are_refused_before_any_result(backend):
    tuner = Tuner({"word": [f"word {i}" for i in range(9000)]}, storage=backend.connect())
    with pytest.raises(StorageError, match="too long"):
        tuner.ask(1)
    assert tuner.history == []


@pytest.mark.parametrize(
    "damage", ["'{'", "'[]'", """'{"format_version": 2, "parts": ["x", 9]}'"""]
)
@pytest.mark.parametrize("table", ["study_system_attributes", "trial_system_attributes"])
def test_a_damaged_attribute(db, table, damage):
    Tuner(PLANE, storage=db).ask(1)
    with contextlib.closing(sqlite3.connect(db)) as connection, connection:
        connection.execute(f"UPDATE {table} SET value_json = {damage}")
    with pytest.raises(StorageError):
        Tuner(PLANE, storage=db)


def test_a_pickle_loads_without_its_file_and_does_not_create_one(db):
    pickled = pickle.dumps(
        [Tuner(PLANE, storage=db), search(n_iter=1, storage=db, study_name="s").fit(X, Y)]
    )
    db.unlink()
    tuner, fitted = pickle.loads(pickled)
    assert_every_use_fails(tuner)
    with pytest.raises(StorageError, match="does not exist"):
        fitted.to_study()
    assert not db.exists()


def test_a_backup_that_has_given_out_the_same_id_again_is_not_written_to(db):
    old = Tuner(PLANE, storage=db, seed=0)
    shutil.copy(db, db.with_name("backup"))
    [candidate] = old.ask(1)
    shutil.copy(db.with_name("backup"), db)
    new = Tuner(PLANE, storage=db, seed=1)
    new.ask(1)
    with pytest.raises(StorageError, match="deleted or replaced"):
        old.tell(candidate, 1)
    assert new.history == []


def test_a_journal_whose_insides_have_changed_is_used_unmended_with_a_warning(journal):
    class Rearranged(JournalFileBackend):
        def __init__(self, path):
            self.inner = JournalFileBackend(path)

        def read_logs(self, log_number_from):
            return self.inner.read_logs(log_number_from)

        def append_logs(self, logs):
            self.inner.append_logs(logs)

    with pytest.warns(UserWarning, match="will not be mended.*Upgrade sso_tune"):
        tuner = Tuner(PLANE, storage=optuna.storages.JournalStorage(Rearranged(journal.where)))
    tuner.tell(tuner.ask(1), [0.5])
    assert journal.study().best_value == 0.5


def test_a_journal_write_torn_at_any_byte_can_be_made_again(journal):
    tuner = Tuner(PLANE, storage=journal.connect(), strategy="paper")
    [first] = tuner.ask(1)
    before = os.path.getsize(journal.where)
    tuner.tell(first, 0.5)
    length = os.path.getsize(journal.where) - before
    cuts = [*range(1, length - 4, 7), *range(length - 4, length)]
    for cut in cuts:
        [candidate] = tuner.ask(1)
        with pytest.raises(StorageError), full_disk(os.path.getsize(journal.where) + cut):
            tuner.tell(candidate, 0.5)
        tuner.tell(candidate, 0.5)
    assert [trial.value for trial in journal.study().trials] == [0.5] * (1 + len(cuts))


@pytest.mark.parametrize("written_over_by_optuna", [False, True])
def test_another_process_s_torn_write_is_mended(journal, written_over_by_optuna):
    tuner = Tuner(PLANE, storage=journal.connect())
    asked = tuner.ask(2)
    study = journal.study()
    with open(journal.where, "ab") as file:
        file.write(b'{"op_code":6,"worker_id":"dead","trial_id":0,"sta')
    if written_over_by_optuna:
        study.tell(0, 1.0)
    else:
        tuner.tell(asked[0], 1.0)
    tuner.tell(asked[1], 2.0)
    assert [trial.value for trial in journal.study().trials] == [1, 2]


@pytest.mark.parametrize("backend", ["postgresql", "mariadb"], indirect=True)
def test_a_server_that_refuses_a_write_can_be_told_again(backend):
    tuner = Tuner(PLANE, storage=backend.connect())
    [candidate] = tuner.ask(1)
    engine = sqlalchemy.create_engine(backend.where, poolclass=sqlalchemy.NullPool)
    with engine.begin() as connection:
        connection.exec_driver_sql("ALTER TABLE trial_values ADD CONSTRAINT no CHECK (value < 0)")
    try:
        with pytest.raises(StorageError):
            tuner.tell(candidate, 1)
    finally:
        with engine.begin() as connection:
            connection.exec_driver_sql("ALTER TABLE trial_values DROP CONSTRAINT no")
    tuner.tell(candidate, 1)
    assert backend.study().best_value == 1


@pytest.mark.parametrize("ending", [b"my notes\n", b"my notes", b'{"op_code":8}\r{"op_code":8}\r'])
def test_a_journal_that_ends_in_something_else_is_left_alone(journal, ending):
    tuner = Tuner(PLANE, storage=journal.connect())
    [candidate] = tuner.ask(1)
    with open(journal.where, "ab") as file:
        file.write(ending)
    with pytest.raises(StorageError, match="last line"):
        tuner.tell(candidate, 1)
    with open(journal.where, "rb") as file:
        assert file.read().endswith(ending)


def test_a_journal_file_that_was_made_again_is_not_written_to(journal):
    old = Tuner(PLANE, storage=journal.connect(), seed=0)
    [candidate] = old.ask(1)
    os.remove(journal.where)
    new = Tuner(PLANE, storage=journal.connect(), seed=0)
    new.ask(3)
    with pytest.raises(StorageError, match="replaced"):
        old.tell(candidate, 1)
    assert new.history == []


def test_a_write_that_is_silently_dropped_is_not_acknowledged():
    class Forgetful(optuna.storages.InMemoryStorage):
        def set_trial_state_values(self, *_):
            return True

    tuner = Tuner(PLANE, storage=Forgetful())
    with pytest.raises(StorageError, match="does not show it"):
        tuner.tell(tuner.ask(1), [1])


@pytest.mark.parametrize("n_written", [0, 1])
def test_an_ask_that_is_half_written_is_read_whole_and_not_as_a_smaller_dict(n_written):
    class Dying(optuna.storages.InMemoryStorage):
        def set_trial_param(self, trial_id, *arguments):
            if len(self.get_trial_params(trial_id)) == n_written:
                raise KeyboardInterrupt
            super().set_trial_param(trial_id, *arguments)

    space, storage = [{"a": [1], "b": [2]}, {"a": [1]}, {}], Dying()
    tuner = Tuner(space, storage=storage)
    tuner.observe({}, 0)
    tuner.observe({"a": 1}, 0)
    with pytest.raises(KeyboardInterrupt):
        tuner.ask(1)
    other = Tuner(space, storage=storage)
    assert [c.params for c in other.pending] == [{"a": 1, "b": 2}]
    storage.__class__ = optuna.storages.InMemoryStorage
    other.tell(2, 1.0)
    assert other.to_study().trials[2].params == {"a": 1, "b": 2}


def test_a_harmless_setting_of_a_choice_loses_no_result(db):
    Tuner({"model": [SVC(C=2), SVC()]}, storage=db).optimize(lambda p: p["model"].C, 1)
    tuner = Tuner({"model": [SVC(C=2, verbose=True), SVC(verbose=True)]}, storage=db)
    tuner.optimize(lambda params: params["model"].C, 5)
    assert sorted((c.value, c.params["model"].C) for c in tuner.history) == [(1, 1), (2, 2)]


def test_a_result_outside_the_space_is_left_out_with_a_warning(db):
    study = Tuner({"x": Float(0, 1)}, storage=db).to_study()
    study.optimize(lambda trial: trial.suggest_float("x", 5, 6), 1)
    with pytest.warns(UserWarning, match=r"Trials \[0\].*left out"):
        assert Tuner({"x": Float(0, 1)}, storage=db).history == []
