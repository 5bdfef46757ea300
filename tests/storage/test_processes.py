"""Separate processes with one seed on one study."""

import signal

import optuna
import pytest
from optuna.trial import TrialState

from sso_tune import Tuner
from tests.forking import ForkedPython
from tests.helpers import PLANE, n_distinct
from tests.storage.backends import with_every_way_to_connect

pytestmark = pytest.mark.slow

SAMPLER_WORKER = """
    import sys, time, optuna
    from sso_tune import SSOSampler
    from tests.storage.backends import Backend
    kind, where, strategy, doomed = sys.argv[1:]
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = Backend(kind, where).for_optuna()
    sampler = SSOSampler(seed=0, strategy=strategy)
    study = optuna.load_study(study_name=None, storage=storage, sampler=sampler)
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
    from tests.storage.backends import Backend
    import sso_tune._storage.study_store
    storage = Backend(*sys.argv[1:3]).connect()
    print("ready", flush=True)
    sys.stdin.readline()
    space = {"x": Float(-5, 5), "y": Float(-5, 5)}
    tuner = Tuner(space, seed=0, storage=storage, strategy=sys.argv[3])
    for _ in range(3):
        for candidate in tuner.ask(4):
            tuner.tell(candidate, candidate.params["x"] + candidate.params["y"])
            print(candidate.id)
"""


def start_together(code, arguments):
    workers = [ForkedPython(code, *each) for each in arguments]
    for worker in workers:
        assert worker.stdout.readline() == "ready\n"
    for worker in workers:
        worker.stdin.close()
    return workers


@pytest.mark.parametrize(
    ("backend", "strategy"),
    [
        ("sqlite url", "guided"),
        ("journal", "guided"),
        ("journal", "paper"),
        ("postgresql", "guided"),
        ("mariadb", "guided"),
    ],
    indirect=["backend"],
)
def test_four_workers_survive_the_death_of_one(backend, strategy):
    study = optuna.create_study(storage=backend.for_optuna())
    arguments = [(*backend, strategy, index == 0) for index in range(4)]
    doomed, *others = start_together(SAMPLER_WORKER, arguments)
    lines = list(iter(doomed.stdout.readline, "mid-trial\n"))
    doomed.kill()
    lines += [line for worker in others for line in worker.stdout]
    assert [worker.wait() for worker in (doomed, *others)] == [-signal.SIGKILL, 0, 0, 0]

    acknowledged = {int(number): float(value) for number, value in map(str.split, lines)}
    stored = {t.number: t.value for t in study.get_trials(states=[TrialState.COMPLETE])}
    assert (len(stored), stored) == (49, acknowledged)
    assert n_distinct(study.trials) == 50


def test_tuners_that_start_together_share_a_new_study(backend):
    assert_three_tuners_share(backend, "guided")


@with_every_way_to_connect
def test_tuners_that_start_together_share_a_queue(backend):
    first = Tuner(PLANE, storage=backend.connect())
    for x in range(24):
        first.enqueue({"x": x / 10, "y": 0})
    assert_three_tuners_share(backend, "paper")


def assert_three_tuners_share(backend, strategy):
    workers = start_together(TUNER_WORKER, [(*backend, strategy)] * 3)
    given = [int(id_) for worker in workers for id_ in worker.stdout.read().split()]
    assert [worker.wait() for worker in workers] == [0, 0, 0]
    history = Tuner(PLANE, storage=backend.connect()).history
    assert sorted(given) == sorted(c.id for c in history) == list(range(36))
    assert n_distinct(history) == 36
