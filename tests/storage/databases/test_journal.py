import os
import pickle

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalFileSymlinkLock, JournalStorage

from sso_tune import StorageError, Tuner
from sso_tune._storage import trials
from tests.helpers import PLANE, bowl, run_generations


def test_a_path_that_ends_in_journal_is_a_journal_file(tmp_path):
    path = tmp_path / "run.journal"
    tuner = Tuner(PLANE, storage=path, seed=0)
    run_generations(tuner, 1, bowl)
    study = optuna.load_study(
        study_name=None, storage=JournalStorage(JournalFileBackend(str(path)))
    )
    assert study.best_value == tuner.best.value
    assert Tuner(PLANE, storage=str(path)).history == tuner.history
    assert pickle.loads(pickle.dumps(tuner)).history == tuner.history
    assert Tuner(PLANE, warm_start=path).ask(1)[0].params == pytest.approx(tuner.best.params)


@pytest.mark.parametrize(("made_as", "renamed"), [("a.db", "b.journal"), ("a.journal", "b.log")])
def test_an_existing_file_is_known_by_its_content(tmp_path, made_as, renamed):
    asked = Tuner(PLANE, storage=tmp_path / made_as).ask(2)
    assert Tuner(PLANE, storage=(tmp_path / made_as).rename(tmp_path / renamed)).pending == asked


def test_a_torn_line_is_mended_when_the_journal_is_given_as_a_path(tmp_path):
    path = tmp_path / "run.journal"
    Tuner(PLANE, storage=path).ask(2)
    with path.open("ab") as file:
        file.write(b'{"op_code": 6, "work')
    Tuner(PLANE, storage=path).tell([0, 1], [5, 6])
    assert [candidate.value for candidate in Tuner(PLANE, storage=path).history] == [5, 6]


def test_a_missing_journal_is_not_created_by_reading_it(tmp_path):
    with pytest.raises(StorageError, match="does not exist"):
        Tuner(PLANE, warm_start=tmp_path / "old.journal")
    assert list(tmp_path.iterdir()) == []


def test_another_file_of_that_name_is_left_as_it_is(tmp_path):
    path = tmp_path / "lab.journal"
    path.write_text("Monday: mixed the samples.\n")
    with pytest.raises(StorageError):
        Tuner(PLANE, storage=path)
    assert path.read_text() == "Monday: mixed the samples.\n"


def test_telling_one_result_replays_the_file_once_and_decodes_one_trial(tmp_path, monkeypatch):
    file = tmp_path / "tune.yaml"
    file.write_text("space: {x: {low: 0, high: 1}}\nstorage: run.journal")
    Tuner.from_file(file).ask(5)
    replayed, decoded = [], []
    read_logs, decode = JournalFileBackend.read_logs, trials.read

    def counting_read_logs(backend, start):
        logs = list(read_logs(backend, start))
        replayed.extend(logs)
        return logs

    def counting_decode(trial, codec, **options):
        decoded.append(trial.number)
        return decode(trial, codec, **options)

    monkeypatch.setattr(JournalFileBackend, "read_logs", counting_read_logs)
    monkeypatch.setattr(trials, "read", counting_decode)
    Tuner.from_file(file).tell(3, 0.5)
    assert len(replayed) == len((tmp_path / "run.journal").read_text().splitlines())
    assert set(decoded) == {3}


def test_a_lock_stays_valid_when_its_folder_moves(tmp_path, monkeypatch):
    tuner, links = Tuner(PLANE, storage=tmp_path / "run.journal"), set()
    monkeypatch.setattr(
        os, "fsync", lambda _: links.add(os.readlink(tmp_path / "run.journal.lock"))
    )
    tuner.ask(1)
    assert links == {"run.journal"}


@pytest.mark.filterwarnings("ignore:The value of `grace_period`")
def test_a_dead_writers_lock_from_another_path_expires(journal):
    lock = JournalFileSymlinkLock(str(journal), grace_period=1)
    tuner = Tuner(PLANE, storage=JournalStorage(JournalFileBackend(str(journal), lock)))
    os.symlink("/mounted/elsewhere/run.journal", f"{journal}.lock")
    assert tuner.ask(1) == Tuner(PLANE, storage=journal).pending != []
