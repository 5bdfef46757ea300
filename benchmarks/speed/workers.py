"""Measure how busy each search keeps its workers when fits differ in length, and the gain."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cocoex
import joblib
import numpy as np
import optuna
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.model_selection import RandomizedSearchCV, cross_val_score

from benchmarks.shared import cache
from benchmarks.shared.report import print_table, win_rate
from sso_tune import Float, SSOSearchCV

# The seconds that a fit takes are log-normal, with this median and sigma.
MEDIAN, SIGMA, FOLDS = 0.1, 1.5, 5
X = np.zeros((FOLDS, 1))
NAMES = "abcde"
# These BBOB functions include one or two from each of its five groups.
FUNCTIONS = (1, 3, 8, 10, 15, 21)


def durations(count: int, seed: int = 0) -> np.ndarray:
    return MEDIAN * np.exp(SIGMA * np.random.default_rng(seed).standard_normal(count))


def sleep_in_turn(counter: str) -> None:
    """Sleep for the next duration of a fixed sequence.

    Every search gets the same durations in the same order, and so the same slow fits at its end.
    """
    with open(counter, "ab", buffering=0) as file:
        file.write(b".")
        turn = file.tell()
    time.sleep(durations(turn)[-1])


class Sleeper(BaseEstimator):
    def __init__(self, a: float = 0, b: float = 0, counter: str = "") -> None:
        self.a, self.b, self.counter = a, b, counter

    def fit(self, X: Any, y: Any = None) -> Sleeper:
        if self.counter:
            sleep_in_turn(self.counter)
        else:
            time.sleep(1)
        return self

    def score(self, X: Any, y: Any = None) -> float:
        return -abs(self.a - 0.3) - abs(self.b - 0.8)


def cv_search(kind: type, backend: str, **options: Any) -> Callable[[str, int, int], None]:
    def run(counter: str, n_fits: int, n_jobs: int) -> None:
        space = {"a": stats.uniform(), "b": stats.uniform()}
        shared = {"n_iter": n_fits // FOLDS, "n_jobs": n_jobs, "refit": False, "random_state": 0}
        with joblib.parallel_config(backend=backend):
            kind(Sleeper(counter=counter), space, cv=FOLDS, **shared, **options).fit(X)

    return run


def optuna_threads(counter: str, n_fits: int, n_jobs: int) -> None:
    def objective(trial: optuna.Trial) -> float:
        params = {name: trial.suggest_float(name, 0, 1) for name in "ab"}
        return cross_val_score(Sleeper(**params, counter=counter), X, cv=FOLDS).mean()

    optuna.create_study(direction="maximize").optimize(objective, n_fits // FOLDS, n_jobs=n_jobs)


# The peers get threads, their best case: scikit-learn 1.9 pickles a record of every fit of the
# search with each one, which at these sizes would leave its processes idle.
# A search by generations gets a fifth of the fits. The others need a long run to dilute the idle
# time at their end, but it waits after every generation anyway.
SEARCHES = {
    "RandomizedSearchCV": (cv_search(RandomizedSearchCV, "threading"), 1),
    "Optuna's TPE, n_jobs": (optuna_threads, 1),
    "SSOSearchCV, asynchronous": (cv_search(SSOSearchCV, "loky", asynchronous=True), 1),
    "SSOSearchCV": (cv_search(SSOSearchCV, "loky"), 0.2),
}


def utilisation(search: Callable[[str, int, int], None], n_fits: int, n_jobs: int) -> float:
    # This first search starts the worker processes, which are then kept.
    search("", FOLDS * n_jobs, n_jobs)
    with tempfile.TemporaryDirectory() as folder:
        counter, started = str(Path(folder, "turns")), time.perf_counter()
        search(counter, n_fits, n_jobs)
        wall = time.perf_counter() - started
        return float(durations(os.path.getsize(counter)).sum() / (n_jobs * wall))


def at_equal_time(function: int, seed: int, n_jobs: int, asynchronous: bool, seconds: float) -> Any:
    """Return the best loss among the candidates that finished in time, and their number."""
    problem = cocoex.BareProblem("bbob", function, len(NAMES), 1)
    lengths, folds_done = iter(durations(100_000, seed)), {}
    deadline = time.perf_counter() + seconds

    class Model(BaseEstimator):
        def __init__(self, a: Any = 0, b: Any = 0, c: Any = 0, d: Any = 0, e: Any = 0) -> None:
            self.a, self.b, self.c, self.d, self.e = a, b, c, d, e

        def fit(self, X: Any, y: Any = None) -> Model:
            time.sleep(max(min(next(lengths), deadline - time.perf_counter()), 0))
            return self

        def score(self, X: Any, y: Any = None) -> float:
            point = tuple(getattr(self, name) for name in NAMES)
            if time.perf_counter() < deadline:
                folds_done.setdefault(point, []).append(None)
            return -float(problem(np.array(point)))

    options = {"n_jobs": n_jobs, "asynchronous": asynchronous, "random_state": seed, "cv": FOLDS}
    space = {name: Float(-5, 5) for name in NAMES}
    with joblib.parallel_config(backend="threading"):
        SSOSearchCV(Model(), space, n_iter=10**6, timeout=seconds, refit=False, **options).fit(X)
    losses = [problem(np.array(point)) for point, done in folds_done.items() if len(done) >= FOLDS]
    return min(losses), len(losses)


def quality(n_jobs: int, seeds: range, seconds: float) -> list[Any]:
    jobs = [(f, seed, n_jobs, mode) for mode in (True, False) for f in FUNCTIONS for seed in seeds]
    # The searches mostly sleep, so several share a core.
    runs = joblib.Parallel(6)(joblib.delayed(at_equal_time)(*job, seconds) for job in jobs)
    losses, counts = np.reshape(runs, (2, len(FUNCTIONS), len(seeds), 2)).transpose(3, 0, 1, 2)
    wins = np.mean([win_rate(ours, theirs) for ours, theirs in zip(*losses, strict=True)])
    return [n_jobs, *(round(count.mean()) for count in counts), float(wins)]


def main() -> None:
    quick = cache.parser(__doc__, parallel=False).parse_args().quick
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sizes, fits_per_worker = ((4,), 25) if quick else ((8, 32), 250)
    rows = []
    for n_jobs in sizes:
        shares = [
            utilisation(search, int(share * fits_per_worker * n_jobs), n_jobs)
            for search, share in SEARCHES.values()
        ]
        rows.append([n_jobs, *shares, shares[2] / shares[0]])
    print_table("Utilisation", ["workers", *SEARCHES, "asynchronous / Randomized"], rows)
    seeds, seconds = (range(1), 3) if quick else (range(3000, 3005), 10)
    print_table(
        f"After {seconds} seconds",
        ["workers", "candidates, asynchronous", "by generations", "asynchronous wins"],
        [quality(n_jobs, seeds, seconds) for n_jobs in sizes],
    )


if __name__ == "__main__":
    main()
