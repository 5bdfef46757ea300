"""Kill real processes at seeded moments, and count the acknowledged results that are lost."""

from __future__ import annotations

import multiprocessing
import random
import sys
import tempfile
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import cache
import optuna
from report import print_table
from sklearn.linear_model import Ridge
from tqdm import trange

from sso_tune import Float, SSOSearchCV, Tuner

SPACE = {"alpha": Float(1e-3, 1e3, log=True), "tol": Float(1e-6, 1e-2, log=True)}


def tuner_worker(path: Path, acknowledge: Connection) -> None:
    tuner = Tuner(SPACE, storage=path, seed=0)
    while True:
        for candidate in tuner.pending + tuner.ask(3):
            tuner.tell(candidate, abs(candidate.params["alpha"] - 1))
            acknowledge.send(candidate.params["alpha"])


def search_worker(path: Path, acknowledge: Connection) -> None:
    """With one fold and one job, a candidate is finished once the next one is being scored."""
    scored: list[float] = []

    def scoring(model: Any, X: Any, y: Any) -> float:
        if scored:
            acknowledge.send(scored.pop())
        scored.append(model.alpha)
        return -abs(model.alpha - 1)

    options = {"n_iter": 10**6, "cv": [([0, 1], [2])], "population_size": 4, "random_state": 0}
    SSOSearchCV(Ridge(), SPACE, scoring=scoring, storage=path, **options).fit(
        [[0], [1], [2]], [0, 1, 2]
    )


def kill_repeatedly(worker: Callable[..., None], path: Path, n_kills: int) -> list[Any]:
    moments, context = random.Random(0), multiprocessing.get_context("fork")
    acknowledged = []
    for _ in trange(n_kills, desc=worker.__name__, leave=False):
        inbox, outbox = context.Pipe(duplex=False)
        process = context.Process(target=worker, args=(path, outbox))
        process.start()
        outbox.close()
        # With no result to wait for, the kill may land while the database is created or opened.
        acknowledged += [inbox.recv() for _ in range(moments.choice([0, 1, 1, 3, 8]))]
        time.sleep(moments.uniform(0, 0.2))
        if not process.is_alive():
            raise RuntimeError("a worker could not resume")
        process.kill()
        process.join()
        with inbox:
            try:
                while True:
                    acknowledged.append(inbox.recv())
            except EOFError:
                pass
    trials = optuna.load_study(study_name=None, storage=f"sqlite:///{path}").trials
    stored = [trial.params["alpha"] for trial in trials if trial.value is not None]
    lost = sum(max(acknowledged.count(a) - stored.count(a), 0) for a in set(acknowledged))
    return [n_kills, len(acknowledged), lost]


if __name__ == "__main__":
    n_kills = 5 if cache.parser(__doc__, parallel=False).parse_args().quick else 60
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        Tuner(SPACE, storage=Path(folder, "imports.db"))  # so that the workers start at once
        rows = [
            [name, *kill_repeatedly(worker, Path(folder, f"{name}.db"), n_kills)]
            for name, worker in (("Tuner", tuner_worker), ("SSOSearchCV", search_worker))
        ]
    print_table("kill -9", ["front end", "kills", "acknowledged results", "lost"], rows)
    sys.exit(any(row[-1] for row in rows))
