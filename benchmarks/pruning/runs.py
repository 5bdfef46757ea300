"""One run of a sampler and a pruner on a task, with a budget of training steps."""

from __future__ import annotations

import math
import warnings
import zlib
from typing import Any

import numpy as np
import optuna
from optuna import pruners

import sso_tune
from benchmarks.pruning.tasks import LONGER, TASKS

BUDGET = 40  # full trainings


def make_pruner(name: str, n_steps: int) -> pruners.BasePruner:
    if name == "SSOPruner":
        return sso_tune.SSOPruner()
    if name == "Hyperband":
        return pruners.HyperbandPruner(max_resource=n_steps)
    others = {"median": pruners.MedianPruner, "halving": pruners.SuccessiveHalvingPruner}
    return others.get(name, pruners.NopPruner)()


def run_pruned(sampler: str, pruner: str, task_name: str, seed: int) -> dict[str, Any]:
    """The best loss of a finished trial after each full training's worth of steps."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    task = (TASKS | LONGER)[task_name]
    seed = zlib.crc32(f"{task_name} {seed}".encode())  # or all tasks would share a lucky start
    study = optuna.create_study(
        study_name=f"run {seed}",  # Hyperband draws its brackets from the name
        sampler=(optuna.samplers.TPESampler if sampler == "TPE" else sso_tune.SSOSampler)(
            seed=seed
        ),
        pruner=make_pruner(pruner, task.n_steps),
        direction="minimize" if task.sign > 0 else "maximize",
    )
    spent, best = [0], [math.inf]

    def count(study: optuna.Study, trial: optuna.trial.FrozenTrial) -> None:
        spent.append(spent[-1] + len(trial.intermediate_values))
        finished = trial.state == optuna.trial.TrialState.COMPLETE
        best.append(min(best[-1], task.sign * trial.values[0]) if finished else best[-1])
        if spent[-1] >= BUDGET * task.n_steps:
            study.stop()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Optuna's pruners warn of steps at which all is NaN
        study.optimize(task.objective, callbacks=[count])
    affordable = np.searchsorted(spent, np.arange(1, BUDGET + 1) * task.n_steps, side="right") - 1
    return {"best": np.array(best)[affordable].tolist(), "n_trials": len(best) - 1}
