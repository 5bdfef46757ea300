"""The searchers, each of which tunes a task for a given CPU time. The tuner's own time counts."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optuna
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import get_scorer
from sklearn.model_selection import HalvingRandomSearchCV, RandomizedSearchCV

from benchmarks.search_cv.tasks import N_FOLDS, RealTask
from benchmarks.search_cv.work_clock import WorkClock
from sso_tune import Float, Int, SSOSearchCV

Params = dict[str, Any]


class Result(NamedTuple):
    # The time since the search began is in units of the work clock.
    spent: float
    params: Params
    # A fold that failed or was not run has the score NaN.
    scores: list[float]


class _OutOfTime(KeyboardInterrupt):
    """Raised to end a search at its CPU budget, when its own limit is in wall time."""


class _Draws:
    """A range with the ``rvs`` method that scikit-learn's searches need."""

    def __init__(self, values: Float | Int) -> None:
        self._values = values

    def rvs(self, random_state: np.random.RandomState) -> float:
        values, is_integer = self._values, isinstance(self._values, Int)
        margin = 0.5 if is_integer else 0.0
        ends = np.array([values.low - margin, values.high + margin])
        drawn = random_state.uniform(*(np.log(ends) if values.log else ends))
        drawn = math.exp(drawn) if values.log else float(drawn)
        return round(drawn) if is_integer else drawn


def for_sklearn(space: Params) -> Params:
    return {name: v if isinstance(v, list) else _Draws(v) for name, v in space.items()}


def _fold_scores(table: dict[str, Any], row: int) -> list[float]:
    return [float(table[f"split{index}_test_score"][row]) for index in range(N_FOLDS)]


def randomized(task: RealTask, budget: float, seed: int) -> list[Result]:
    """Run RandomizedSearchCV one candidate at a time, because it has no time limit."""
    clock, rng, results = WorkClock(task), np.random.RandomState(seed), []
    options = {"n_iter": 1, "cv": task.cv, "scoring": task.scoring, "refit": False}
    while clock() < budget:
        search = RandomizedSearchCV(
            task.estimator, for_sklearn(task.space), random_state=rng, **options
        )
        # The search raises ValueError if every fit failed.
        with contextlib.suppress(ValueError):
            table = search.fit(*task.train).cv_results_
            results.append(Result(clock(), table["params"][0], _fold_scores(table, 0)))
    return results


def halving(task: RealTask, n_candidates: int, seed: int) -> Result:
    """Run HalvingRandomSearchCV, which has a result only when it ends.

    It fits on subsamples of the folds, so its best candidate is scored again on the full folds.
    """
    clock = WorkClock(task)
    search = HalvingRandomSearchCV(
        task.estimator,
        for_sklearn(task.space),
        n_candidates=n_candidates,
        min_resources="exhaust",
        cv=task.cv,
        scoring=task.scoring,
        refit=False,
        return_train_score=False,
        random_state=seed,
    ).fit(*task.train)
    spent, best = clock(), search.best_params_
    return Result(spent, best, [task.fold_score(best, index) for index in range(N_FOLDS)])


def _suggest(trial: optuna.Trial, name: str, values: Any) -> Any:
    if isinstance(values, list):
        return trial.suggest_categorical(name, values)
    suggest = trial.suggest_int if isinstance(values, Int) else trial.suggest_float
    return suggest(name, values.low, values.high, log=values.log)


def tpe(task: RealTask, budget: float, seed: int, *, prune: bool = False) -> list[Result]:
    """Run Optuna's TPE. With ``prune``, the default pruner sees the mean score after each fold."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    clock, results = WorkClock(task), []

    def objective(trial: optuna.Trial) -> float:
        params = {name: _suggest(trial, name, values) for name, values in task.space.items()}
        scores = [math.nan] * N_FOLDS
        try:
            for index in range(N_FOLDS):
                scores[index] = task.fold_score(params, index)
                if prune and index + 1 < N_FOLDS:
                    trial.report(float(np.mean(scores[: index + 1])), index)
                    if trial.should_prune():
                        raise optuna.TrialPruned
            return float(np.mean(scores))
        finally:
            results.append(Result(clock(), params, scores))

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    while clock() < budget:
        study.optimize(objective, n_trials=1)
    return results


def flaml(task: RealTask, budget: float, seed: int) -> list[Result]:
    """Run FLAML's default searcher, BlendSearch, and tell it which settings are cheap."""
    from flaml import BlendSearch, tune

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    clock, results = WorkClock(task), []

    def domain(values: Any) -> Any:
        if isinstance(values, list):
            return tune.choice(values)
        if isinstance(values, Int):
            return (tune.lograndint if values.log else tune.randint)(values.low, values.high + 1)
        return (tune.loguniform if values.log else tune.uniform)(values.low, values.high)

    def objective(params: Params) -> dict[str, float]:
        scores = [task.fold_score(params, index) for index in range(N_FOLDS)]
        results.append(Result(clock(), dict(params), scores))
        if results[-1].spent > budget:
            raise _OutOfTime
        return {"score": float(np.nan_to_num(np.mean(scores), nan=-1e6))}

    shared = {"metric": "score", "mode": "max", "num_samples": -1}
    space = {name: domain(values) for name, values in task.space.items()}
    search = BlendSearch(
        space=space,
        low_cost_partial_config=task.cheap,
        seed=seed,
        time_budget_s=budget * clock.seconds_per_unit,
        **shared,
    )
    with contextlib.suppress(_OutOfTime):
        tune.run(objective, search_alg=search, verbose=0, **shared)
    return results


def ours(task: RealTask, budget: float, seed: int) -> list[Result]:
    """Run SSOSearchCV.

    Its study records when each trial ended in wall time. The scorer reads both the wall clock and
    the work clock, so that those times can be converted.
    """
    clock, scorer = WorkClock(task), get_scorer(task.scoring)
    readings = [(time.time(), clock())]

    def timed_scorer(*arguments: Any) -> float:
        score = scorer(*arguments)
        if readings[-1][1] > budget:
            raise _OutOfTime
        readings.append((time.time(), clock()))
        return score

    search = SSOSearchCV(
        task.estimator,
        task.space,
        n_iter=None,
        timeout=10 * budget * clock.seconds_per_unit,
        cv=task.cv,
        scoring=timed_scorer,
        refit=False,
        random_state=seed,
    )
    with contextlib.suppress(_OutOfTime):
        search.fit(*task.train)
    readings.append((time.time(), clock()))
    endings = (trial.datetime_complete for trial in search.to_study().trials)
    ends = [ending.timestamp() for ending in endings if ending]
    table = search.cv_results_
    return [
        Result(float(np.interp(end, *np.transpose(readings))), params, _fold_scores(table, row))
        for row, (end, params) in enumerate(zip(ends, table["params"], strict=True))
    ]


PEERS: dict[str, Callable[[RealTask, float, int], list[Result]]] = {
    "TPE": tpe,
    "TPE, pruning folds": lambda *arguments: tpe(*arguments, prune=True),
    "FLAML": flaml,
    "RandomizedSearchCV": randomized,
}
