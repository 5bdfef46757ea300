"""Run one sampler on one task, with results arriving one by one, in batches or out of order."""

from __future__ import annotations

import heapq
import warnings
from collections.abc import Callable

import numpy as np
import optuna

from benchmarks.shared import model_tasks, tasks
from benchmarks.shared.ablation import ABLATIONS, ablated
from sso_tune import SSOSampler

PEERS: dict[str, Callable[..., optuna.samplers.BaseSampler]] = {
    "TPE": optuna.samplers.TPESampler,
    "CMA-ES": lambda seed: optuna.samplers.CmaEsSampler(seed=seed, warn_independent_sampling=False),
    "GP": optuna.samplers.GPSampler,
    "random": optuna.samplers.RandomSampler,
}


def make_task(name: str, seed: int) -> tasks.Task:
    """Build a task from its name. For example, ``"bbob/3/5"`` calls ``tasks.bbob("3", "5")``."""
    kind, *arguments = name.split("/")
    return (getattr(tasks, kind, None) or getattr(model_tasks, kind))(*arguments, seed=seed)


def make_sampler(name: str, seed: int) -> optuna.samplers.BaseSampler:
    if name in PEERS:
        return PEERS[name](seed=seed)
    return SSOSampler(seed=seed) if name in ABLATIONS else SSOSampler(seed=seed, strategy=name)


def run_study(searcher: str, task_name: str, rhythm: str, n_trials: int, seed: int) -> list[float]:
    """Run one study, and return the best score after each trial."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    task = make_task(task_name, seed)
    study = optuna.create_study(
        sampler=make_sampler(searcher, seed), directions=["minimize"] * task.n_objectives
    )
    with ablated(searcher), warnings.catch_warnings():
        # Models with bad settings warn that they do not converge.
        warnings.simplefilter("ignore")
        if rhythm == "async8":
            _run_workers(study, task, n_trials, 8, np.random.default_rng(seed))
        else:
            _run_batches(study, task, n_trials, {"serial": 1, "batch10": 10}[rhythm])
    return task.curve(study.get_trials(deepcopy=False))


def _run_batches(study: optuna.Study, task: tasks.Task, n_trials: int, size: int) -> None:
    for _ in range(n_trials // size):
        results = [(trial := study.ask(), task.objective(trial)) for _ in range(size)]
        for trial, value in results:
            study.tell(trial, value)


def _run_workers(
    study: optuna.Study, task: tasks.Task, n_trials: int, n_workers: int, rng: np.random.Generator
) -> None:
    """Run the trials on simulated workers, with log-normal durations."""
    running: list[tuple[float, int, float]] = []
    now = 0.0
    for _ in range(n_trials):
        if len(running) == n_workers:
            now, number, value = heapq.heappop(running)
            study.tell(number, value)
        trial = study.ask()
        heapq.heappush(running, (now + rng.lognormal(), trial.number, task.objective(trial)))
    for _, number, value in running:
        study.tell(number, value)
