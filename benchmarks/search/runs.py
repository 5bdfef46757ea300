"""Run one searcher on one task: trial by trial, in generations, in a wide space or with noise."""

from __future__ import annotations

import functools
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optuna
from scipy.stats import rankdata

import sso_tune
from benchmarks.search.peers import AX, AxPeer, OptunaPeer
from benchmarks.shared import cv_tasks, measured_tasks, tasks, yahpo_tasks
from benchmarks.shared.ablation import ablated
from benchmarks.shared.studies import PEERS
from benchmarks.shared.tasks import Params, suggest
from sso_tune import Float, Tuner


class Setting(NamedTuple):
    # A run is judged after these numbers of trials.
    looks: tuple[int, int]
    generation_size: int = 1
    # This many parameters without any effect are added to the space.
    n_inert: int = 0
    is_noisy: bool = False
    # The first trial is enqueued, with the setting that has this rank among 100 random ones.
    default_rank: int | None = None


SETTINGS = {
    "reactions": Setting((25, 50), generation_size=5),
    "programs": Setting((20, 50)),
    "first": Setting((15, 30)),
    "serial": Setting((30, 100)),
    "32": Setting((96, 192), generation_size=32),
    "100": Setting((300, 500), generation_size=100),
    "wide": Setting((50, 150), n_inert=40),
    "noisy": Setting((50, 150), is_noisy=True),
    "good-default": Setting((10, 50), default_rank=0),
    "poor-default": Setting((10, 50), default_rank=50),
}


def problem(task: str) -> tuple[list[Params], Callable[[Params], float]]:
    """Return the space and the loss of a task such as ``lcbench/3945`` or ``bbob/3/5``."""
    kind, *arguments = task.split("/")
    makers = {"program": measured_tasks.program, "reaction": measured_tasks.reaction}
    if make := (makers | {"cv": cv_tasks.cv}).get(kind):
        return make(*arguments)
    if kind != "bbob":
        network = yahpo_tasks.network(kind)
        return network.space, functools.partial(network.error_rate, *arguments)
    loss, names = tasks.bbob_loss(*arguments), [f"x{i}" for i in range(int(arguments[1]))]
    space = dict.fromkeys(names, Float(-5, 5))
    return [space], lambda params: loss(np.array([params[name] for name in names]))


@functools.cache
def noise_level(task: str) -> float:
    """Return half the gap between the 1% and the 25% quantile of random search's losses."""
    space, loss = problem(task)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    losses = [loss(suggest(study.ask(), space)) for _ in range(500)]
    return float(np.quantile(losses, 0.25) - np.quantile(losses, 0.01)) / 2


@functools.cache
def ranked_defaults(task: str) -> list[Params]:
    """Order 100 random settings by how well they do on the other tasks of the same scenario."""
    kind = task.partition("/")[0]
    others = [other for other in yahpo_tasks.TASKS if other.startswith(kind) and other != task]
    study = optuna.create_study(
        sampler=optuna.samplers.RandomSampler(seed=zlib.crc32(task.encode()))
    )
    settings = [suggest(study.ask(), problem(task)[0]) for _ in range(100)]
    ranks = sum(rankdata(list(map(problem(other)[1], settings))) for other in others)
    return [settings[index] for index in np.argsort(ranks)]


def run_setting(searcher: str, task: str, setting_name: str, seed: int) -> list[dict[str, float]]:
    """Return, for each look, the true loss of the best trial and of any recommendation."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    setting = SETTINGS[setting_name]
    # The seed depends on the task, or else all tasks would share the same lucky start.
    seed = zlib.crc32(f"{task} {seed}".encode())
    space, loss = problem(task)
    inert = {f"inert{i}": Float(0, 1) for i in range(setting.n_inert)}
    space = [branch | inert for branch in space]
    search = _make(searcher, space, seed)
    if setting.default_rank is not None:
        search.enqueue(ranked_defaults(task)[setting.default_rank])
    deviation = noise_level(task) if setting.is_noisy else 0
    rng = np.random.default_rng(seed)
    tried: list[Params] = []
    true_losses: list[float] = []
    told_losses: list[float] = []
    looks = []
    with ablated(searcher), warnings.catch_warnings(action="ignore"):
        # Ax takes half a second for each trial, so it runs only to the early look.
        while len(told_losses) < setting.looks[0 if searcher == AX else 1]:
            candidates = search.ask(setting.generation_size)
            exact = [loss(candidate.params) for candidate in candidates]
            told = (exact + deviation * rng.standard_normal(len(exact))).tolist()
            search.tell(candidates, told)
            tried += [candidate.params for candidate in candidates]
            true_losses += exact
            told_losses += told
            if len(told_losses) in setting.looks:
                best = int(np.argmin(told_losses))
                looks.append({"best": true_losses[best]})
                if task in cv_tasks.TASKS:
                    looks[-1]["held out"] = cv_tasks.held_out_loss(
                        *task.split("/")[1:], tried[best]
                    )
                if setting.is_noisy and isinstance(search, Tuner):
                    pick = sso_tune.recommend(search)
                    looks[-1].update(pick=loss(pick.params), value=pick.value, error=pick.error)
    return looks


def _make(searcher: str, space: list[Params], seed: int) -> Any:
    if searcher == AX:
        return AxPeer(space, seed)
    return OptunaPeer(searcher, space, seed) if searcher in PEERS else Tuner(space, seed=seed)
