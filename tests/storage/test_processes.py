"""Separate processes with one seed on one study."""

import os
import signal
import uuid

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from sso_tune import Tuner
from tests.helpers import PLANE, n_distinct, start_python

POSTGRES = "SSO_TUNE_TEST_POSTGRES"

SAMPLER_WORKER = """
    import sys, time, optuna
    from optuna.storages.journal import JournalFileBackend, JournalStorage
    from sso_tune import SSOSampler
    where, name, strategy, doomed = sys.argv[1:]
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = where if "://" in where else JournalStorage(JournalFileBackend(where))
    sampler = SSOSampler(seed=0, strategy=strategy)
    study = optuna.load_study(study_name=name, storage=storage, sampler=sampler)
    print("ready", flush=True)
    sys.stdin.readline()
    for count in range(15):
        trial = study.ask()
        value = trial.suggest_float("x", 0, 1) + trial.suggest_float("y", 0, 1)  # best in a corner
        if doomed == "True" and count == 4:
            print("mid-trial", flush=True)
            time.sleep(120)
        study.tell(trial, value)
        print(trial.number, value, flush=True)
"""

TUNER_WORKER = """
    import sys
    from sso_tune import Float, Tuner
    import sso_tune._storage.study_store
    print("ready", flush=True)
    sys.stdin.readline()
    space = {"x": Float(-5, 5), "y": Float(-5, 5)}
    tuner = Tuner(space, seed=0, storage=sys.argv[1], strategy=sys.argv[2])
    tuner.optimize(lambda params: params["x"] + params["y"], n_trials=12)
"""


def start_together(code, arguments):
    workers = [start_python(code, *each, stdin=-1) for each in arguments]
    for worker in workers:
        assert worker.stdout.readline() == "ready\n"
    for worker in workers:
        worker.stdin.close()
    return workers


@pytest.mark.parametrize(
    ("kind", "strategy"),
    [("sqlite", "guided"), ("journal", "guided"), ("journal", "paper"), ("postgresql", "guided")],
)
def test_four_workers_survive_the_death_of_one(kind, strategy, tmp_path):
    where = {"sqlite": f"sqlite:///{tmp_path}/s.db?timeout=60", "journal": f"{tmp_path}/s.log"}
    where = where.get(kind, os.environ.get(POSTGRES))
    if where is None:
        pytest.skip(f"no PostgreSQL server: set {POSTGRES} to the URL of one")
    storage = where if "://" in where else JournalStorage(JournalFileBackend(where))
    study = optuna.create_study(storage=storage, study_name=uuid.uuid4().hex)

    arguments = [(where, study.study_name, strategy, index == 0) for index in range(4)]
    doomed, *others = start_together(SAMPLER_WORKER, arguments)
    lines = list(iter(doomed.stdout.readline, "mid-trial\n"))
    doomed.kill()
    lines += [line for worker in others for line in worker.stdout]
    assert [worker.wait() for worker in (doomed, *others)] == [-signal.SIGKILL, 0, 0, 0]

    acknowledged = {int(number): float(value) for number, value in map(str.split, lines)}
    stored = {t.number: t.value for t in study.get_trials(states=[TrialState.COMPLETE])}
    assert (len(stored), stored) == (49, acknowledged)
    assert n_distinct(study.trials) == 50


@pytest.mark.parametrize(("strategy", "queued"), [("guided", 0), ("paper", 6)])
def test_tuners_that_start_together_share_one_study(strategy, queued, db):
    for x in range(queued):
        Tuner(PLANE, storage=db).enqueue({"x": x, "y": 0})
    workers = start_together(TUNER_WORKER, [(db, strategy)] * 3)
    assert [worker.wait() for worker in workers] == [0, 0, 0]
    history = Tuner(PLANE, storage=db).history
    assert sorted(c.id for c in history) == list(range(36))
    assert n_distinct(history) == 36
