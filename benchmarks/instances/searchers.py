"""Tune one task with a fixed number of runs, each of which is one setting on one instance."""

from __future__ import annotations

import contextlib
import itertools
import tempfile
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from benchmarks.instances.tasks import Task, make_task
from benchmarks.shared.tasks import Params, suggest
from sso_tune import Float, Int, Tuner


class _OutOfRuns(BaseException):
    pass


def _raced(task: Task, n_runs: int, seed: int) -> Params:
    tuner = Tuner(task.space, seed=seed)
    with contextlib.suppress(_OutOfRuns):
        tuner.optimize(_limited(task, n_runs), instances=range(task.n_instances))
    return tuner.best.params


def _on_all_instances(task: Task, n_runs: int, seed: int) -> Params:
    tuner, indices = Tuner(task.space, seed=seed), range(task.n_instances)
    tuner.optimize(lambda p: np.mean([task.loss(p, i) for i in indices]), n_runs // len(indices))
    return tuner.best.params


def _wilcoxon(task: Task, n_runs: int, seed: int) -> Params:
    """Run TPE as Optuna's tutorial does, and pick the best setting that ran on all instances."""
    pruner = optuna.pruners.WilcoxonPruner(p_threshold=0.1)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed), pruner=pruner)
    loss, rng = _limited(task, n_runs), np.random.default_rng(seed)
    complete: list[tuple[float, Params]] = []

    def objective(trial: optuna.Trial) -> float:
        params, losses = suggest(trial, task.space), []
        for index in rng.permutation(task.n_instances).tolist():
            losses.append(loss(params, index))
            trial.report(losses[-1], index)
            if len(losses) == task.n_instances:
                complete.append((float(np.mean(losses)), params))
            elif trial.should_prune():
                break
        return float(np.mean(losses))

    with contextlib.suppress(_OutOfRuns):
        study.optimize(objective)
    return min(complete, key=lambda pair: pair[0])[1]


def _smac(task: Task, n_runs: int, seed: int) -> Params:
    """Run SMAC's algorithm configuration, with its intensifier, on a space without branches."""
    import ConfigSpace
    import smac

    [space] = task.space
    described = ConfigSpace.ConfigurationSpace(seed=seed)
    for name, kind in space.items():
        assert isinstance(kind, Float | Int)
        make = ConfigSpace.Integer if isinstance(kind, Int) else ConfigSpace.Float
        described.add(make(name, (kind.low, kind.high), log=kind.log))

    def target(config: Any, instance: str, seed: int = 0) -> float:
        return task.loss(dict(config), int(instance))

    features = {str(index): [float(index)] for index in range(task.n_instances)}
    with tempfile.TemporaryDirectory() as folder:
        scenario = smac.Scenario(
            described,
            output_directory=Path(folder),
            deterministic=True,
            n_trials=n_runs,
            instances=list(features),
            instance_features=features,
            seed=seed % 2**31,
        )
        return dict(
            smac.AlgorithmConfigurationFacade(scenario, target, logging_level=40).optimize()
        )


def _limited(task: Task, n_runs: int) -> Callable[[Params, int], float]:
    counter = itertools.count()

    def loss(params: Params, index: int) -> float:
        if next(counter) == n_runs:
            raise _OutOfRuns
        return task.loss(params, index)

    return loss


SEARCHERS = {"raced": _raced, "all": _on_all_instances, "Wilcoxon": _wilcoxon, "SMAC": _smac}


def run_searcher(searcher: str, name: str, n_runs: int, seed: int) -> float:
    """Return the true mean loss of the setting that a searcher ends with."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    seed = zlib.crc32(f"{name} {seed}".encode())
    task = make_task(name, seed)
    with warnings.catch_warnings(action="ignore"):
        return task.true_mean(SEARCHERS[searcher](task, n_runs, seed))
