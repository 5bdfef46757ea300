"""Run one sampler with one pruner on a task, with a budget of training steps."""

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
    """Run one study, and return its best losses and its number of trials.

    The best loss of a complete trial is read each time that the study has spent the steps of
    another full training.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    task = (TASKS | LONGER)[task_name]
    # The seed depends on the task, or else all tasks would share the same lucky start.
    seed = zlib.crc32(f"{task_name} {seed}".encode())
    study = optuna.create_study(
        # Hyperband assigns trials to brackets by the name of the study.
        study_name=f"run {seed}",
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
        # Optuna's pruners warn about a step at which every report is NaN.
        warnings.simplefilter("ignore")
        study.optimize(task.objective, callbacks=[count])
    affordable = np.searchsorted(spent, np.arange(1, BUDGET + 1) * task.n_steps, side="right") - 1
    return {"best": np.array(best)[affordable].tolist(), "n_trials": len(best) - 1}
