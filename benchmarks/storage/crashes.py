"""Kill real processes at seeded moments, and count the acknowledged results that are lost."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import JournalFileBackend, JournalFileSymlinkLock, JournalStorage
from sklearn.linear_model import Ridge
from sqlalchemy import NullPool
from tqdm import trange

from benchmarks.shared import cache
from benchmarks.shared.report import print_table
from sso_tune import Float, SSOAutoSearch, SSOSearchCV, Tuner
from sso_tune._sklearn.shared.scores import folds_of_details
from sso_tune._storage.trials import read_partial_results, read_result_note

SPACE = {"alpha": Float(1e-3, 1e3, log=True), "tol": Float(1e-6, 1e-2, log=True)}
N_RACED_FOLDS = 4
# A new study starts after this many kills, so that some kills land while a study is created.
KILLS_PER_STUDY = 25


# A result holds the two settings, the fold (None for a trial's value) and the score.
Result = tuple[float, float, int | None, float]
Worker = Callable[[str, str, Connection], None]


def value_of(alpha: float, tol: float) -> float:
    """Return a rugged function of the settings, so that the search keeps moving."""
    return math.sin(1e3 * alpha) + math.sin(1e7 * tol)


def connect(where: str) -> Any:
    if not where.endswith(".log"):
        return where
    # A killed writer's lock is released after this many seconds; Optuna's default is 30.
    lock = JournalFileSymlinkLock(where, grace_period=1)
    return JournalStorage(JournalFileBackend(where, lock))


def tuner_worker(where: str, name: str, acknowledge: Connection) -> None:
    tuner = Tuner(SPACE, storage=connect(where), study_name=name, seed=0)
    while True:
        for candidate in tuner.pending + tuner.ask(3):
            value = value_of(**candidate.params)
            tuner.tell(candidate, value)
            acknowledge.send((candidate.params["alpha"], candidate.params["tol"], None, value))


def threads_worker(where: str, name: str, acknowledge: Connection) -> None:
    """Tell results from two threads while a third keeps opening the storage.

    Beside them runs a second process that tells too. It would write at the same time as they do if
    opening the storage cancelled their locks.
    """
    sending = multiprocessing.get_context("fork").Lock()

    def keep_telling() -> None:
        while True:
            tuner = Tuner(SPACE, storage=connect(where), study_name=name, strategy="adaptive")
            for candidate in tuner.ask(3):
                value = value_of(**candidate.params)
                tuner.tell(candidate, value)
                with sending:
                    acknowledge.send((*map(candidate.params.get, SPACE), None, value))

    os.setpgrp()
    if os.fork() == 0:
        keep_telling()
    for _ in range(2):
        threading.Thread(target=keep_telling).start()
    while True:
        Tuner(SPACE, storage=connect(where), study_name=name)


def search_worker(where: str, name: str, acknowledge: Connection, *, race: bool = False) -> None:
    """Run SSOSearchCV, and acknowledge each score when the next fit is being scored.

    With one job, the score has been stored by then. That holds for a candidate with a single fold,
    and for each fold of a raced candidate.
    """
    scored: list[Result] = []

    def scoring(model: Any, X: Any, y: Any) -> float:
        if scored:
            acknowledge.send(scored.pop())
        fold = int(y[0])
        # The folds disagree a little, so that some candidates are raced out and some finish.
        disagreement = math.sin(1e4 * model.alpha * (1 + fold)) if race else 0.0
        value = value_of(model.alpha, model.tol) + disagreement
        scored.append((model.alpha, model.tol, fold if race else None, value))
        return value

    rows = range(N_RACED_FOLDS)
    folds = [([other for other in rows if other != row], [row]) for row in rows]
    options = {"n_iter": 10**6, "cv": folds if race else folds[:1], "race": race}
    options |= {"population_size": 4, "random_state": 0, "study_name": name}
    search = SSOSearchCV(Ridge(), SPACE, scoring=scoring, storage=connect(where), **options)
    search.fit([[row] for row in rows], list(rows))


def racing_worker(where: str, name: str, acknowledge: Connection) -> None:
    search_worker(where, name, acknowledge, race=True)


def auto_worker(where: str, name: str, acknowledge: Connection) -> None:
    """Run SSOAutoSearch, and acknowledge each fold when the next fit is being scored.

    As in a race, the fold has been stored by then.
    """
    scored: list[Result] = []

    def scoring(model: Any, X: Any, y: Any) -> float:
        if scored:
            acknowledge.send(scored.pop())
        fold = int(y[0])
        value = value_of(model.alpha, model.tol) + math.sin(1e4 * model.alpha * (1 + fold))
        # Only fits of candidates count. A probe has a seed, and so has the check on resuming.
        if model.random_state is None:
            scored.append((model.alpha, model.tol, fold, value))
        return value

    rows = range(N_RACED_FOLDS)
    folds = [([other for other in rows if other != row], [row]) for row in rows]
    options = {"seconds": None, "n_iter": 10**6, "cv": folds, "study_name": name}
    search = SSOAutoSearch(Ridge(), SPACE, scoring=scoring, storage=connect(where), **options)
    search.fit([[row] for row in rows], list(rows))


WORKERS = {
    "Tuner": tuner_worker,
    "threads": threads_worker,
    "SSOSearchCV": search_worker,
    "racing": racing_worker,
    "SSOAutoSearch": auto_worker,
}


def kill_once(worker: Worker, where: str, name: str, moments: random.Random) -> list[Result]:
    """Start a worker, kill it, and return the results that it acknowledged."""
    context = multiprocessing.get_context("fork")
    inbox, outbox = context.Pipe(duplex=False)
    process = context.Process(target=worker, args=(where, name, outbox))
    process.start()
    # The worker gets a process group, so that a kill reaches any process that it has started.
    os.setpgid(process.pid, process.pid)
    outbox.close()
    # With no result to wait for, the kill may land while the database is created or opened.
    acknowledged = [inbox.recv() for _ in range(moments.choice([0, 1, 3, 3, 8]))]
    time.sleep(moments.uniform(0, 0.2))
    if not process.is_alive():
        raise RuntimeError("a worker could not resume")
    os.killpg(process.pid, signal.SIGKILL)
    process.join()
    with inbox, contextlib.suppress(EOFError):
        while True:
            acknowledged.append(inbox.recv())
    return acknowledged


def stored_results(where: str, name: str) -> set[Result]:
    """Return the results that the study holds.

    SQLite is read from a copy, so that the next worker still has to recover from the crash.
    """
    with tempfile.TemporaryDirectory() as folder:
        if where.startswith("sqlite"):
            path = Path(where.removeprefix("sqlite:///"))
            for part in path.parent.glob(f"{path.name}*"):
                shutil.copy(part, folder)
            where = f"sqlite:///{folder}/{path.name}"
        storage = connect(where)
        if isinstance(storage, str):
            storage = optuna.storages.RDBStorage(where, engine_kwargs={"poolclass": NullPool})
        trials = optuna.load_study(study_name=name, storage=storage).trials
    return {result for trial in trials for result in results_in(trial)}


def results_in(trial: optuna.trial.FrozenTrial) -> list[Result]:
    """Return a trial's value, if it has one, and the scores of its folds.

    A finished trial has its folds in its result. A running trial has the folds stored so far.
    """
    if trial.state.is_finished():
        folds = folds_of_details(read_result_note(trial).get("details"))
    else:
        folds = read_partial_results(trial)
    scores = [(index, fold["test_scores"]) for index, fold in folds.items()]
    scores += [(None, trial.value)] if trial.values else []
    # The baseline's trial has no parameters, so the estimator's defaults fill them in.
    params = Ridge().get_params() | trial.params
    return [(params["alpha"], params["tol"], *score) for score in scores]


def kill_repeatedly(worker: Worker, place: str, n_kills: int) -> list[int]:
    """Return the numbers of kills, of acknowledged results and of lost results.

    The study is read after every kill, because a later worker could make up for a lost result.
    """
    moments = random.Random(0)
    acknowledged: defaultdict[str, set[Result]] = defaultdict(set)
    lost: set[tuple[str, Result]] = set()
    run = uuid.uuid4().hex
    for kill in trange(n_kills, desc=worker.__name__, leave=False):
        name = f"{run}-{kill // KILLS_PER_STUDY}"
        where = place.replace("{name}", name)
        acknowledged[name].update(kill_once(worker, where, name, moments))
        if acknowledged[name]:
            lost |= {(name, result) for result in acknowledged[name] - stored_results(where, name)}
    return [n_kills, sum(map(len, acknowledged.values())), len(lost)]


def main() -> None:
    parser = cache.parser(__doc__, parallel=False)
    parser.add_argument("--postgres", help="the URL of a database to add studies to")
    parser.add_argument("--only", choices=WORKERS, help="one front end")
    arguments = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.filterwarnings("ignore", "Starting a new study|The value of `grace_period`")
    with tempfile.TemporaryDirectory() as folder:
        # This triggers the lazy imports, so that the forked workers start at once.
        Tuner(SPACE, storage=Path(folder, "imports.db"))
        places = {
            "SQLite": (f"sqlite:///{folder}/{{name}}.db", 175),
            "journal": (f"{folder}/{{name}}.log", 175),
            "PostgreSQL": (arguments.postgres, 150),
        }
        rows = [
            [kind, front_end, *kill_repeatedly(worker, place, 5 if arguments.quick else n_kills)]
            for kind, (place, n_kills) in places.items()
            if place
            for front_end, worker in WORKERS.items()
            if arguments.only in (None, front_end)
        ]
    print_table("kill -9", ["storage", "front end", "kills", "acknowledged results", "lost"], rows)
    sys.exit(any(row[-1] for row in rows))


if __name__ == "__main__":
    main()
