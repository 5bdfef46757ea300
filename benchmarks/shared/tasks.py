"""Tuning tasks, written as Optuna objectives. A lower score is always better."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cocoex
import hpo_benchmarks
import numpy as np
from optuna import Trial
from optuna.trial import FrozenTrial, TrialState

from sso_tune import Choice, Int

Params = dict[str, Any]
Trials = Sequence[FrozenTrial]


def best_so_far(trials: Trials) -> list[float]:
    """Return the score of the best feasible trial, after each trial.

    The best trial is chosen by its value. Its score is its ``score`` attribute if it has one, and
    its value otherwise.
    """
    curve, best, score = [], math.inf, math.inf
    for trial in trials:
        usable = trial.state == TrialState.COMPLETE and trial.user_attrs.get("feasible", True)
        if usable and trial.values[0] < best:
            best = trial.values[0]
            score = trial.user_attrs.get("score", best)
        curve.append(score)
    return curve


@dataclass
class Task:
    objective: Callable[[Trial], Any]
    curve: Callable[[Trials], list[float]] = best_so_far
    n_objectives: int = 1


def suggest(trial: Trial, space: list[Params]) -> Params:
    """Ask an Optuna trial for settings from one of our spaces."""
    branch = trial.suggest_categorical("branch", range(len(space))) if len(space) > 1 else 0
    return {name: _suggest_one(trial, name, kind) for name, kind in space[branch].items()}


def _suggest_one(trial: Trial, name: str, kind: Any) -> Any:
    if isinstance(kind, Choice) and kind.ordered:
        return kind.values[trial.suggest_int(name, 0, len(kind.values) - 1)]
    if isinstance(kind, list | Choice):
        values = getattr(kind, "values", kind)
        return trial.suggest_categorical(name, values) if len(values) > 1 else values[0]
    ask = trial.suggest_int if isinstance(kind, Int) else trial.suggest_float
    return ask(name, kind.low, kind.high, log=kind.log)


@functools.cache
def load_table(family: str, dataset: str) -> Any:
    return getattr(hpo_benchmarks, family)(dataset)


def look_up(trial: Trial, family: str, dataset: str) -> tuple[np.ndarray, dict[str, Any]]:
    """Suggest a network, and return its recorded losses and its row of the table.

    There is one loss for each seed that the network was trained with.
    """
    recorded = load_table(family, dataset)
    key = ""
    for name, values in recorded.search_space.items():
        if isinstance(values[0], str):
            key += str(values.index(trial.suggest_categorical(name, values)))
        else:
            key += str(trial.suggest_int(name, 0, len(values) - 1))
    # The table's public call returns the result of only one seed, chosen at random.
    row = recorded._dataset[key]
    [(metric, direction)] = recorded.directions.items()
    sign = -1.0 if direction == "maximize" else 1.0
    return sign * np.asarray(row[metric]), row


def _sizes(family: str, dataset: str) -> list[float]:
    return [row["model_size"][0] for row in load_table(family, dataset)._dataset.values()]


def table(family: str, dataset: str, *, seed: int) -> Task:
    return Task(lambda trial: float(look_up(trial, family, dataset)[0].mean()))


def noisy_table(family: str, dataset: str, *, seed: int) -> Task:
    """Return a task that shows the search the loss of one training seed at a time.

    The chosen trial is judged by its mean loss over all the seeds.
    """
    rng = np.random.default_rng(seed)

    def objective(trial: Trial) -> float:
        losses, _ = look_up(trial, family, dataset)
        trial.set_user_attr("score", float(losses.mean()))
        return float(rng.choice(losses))

    return Task(objective)


def _constrain(trial: Trial, violations: Sequence[float]) -> None:
    for index, violation in enumerate(violations):
        trial.set_constraint(str(index), violation)
    trial.set_user_attr("feasible", bool(max(violations) <= 0))


def small_table(family: str, dataset: str, *, seed: int) -> Task:
    """Return a task in which only the smallest quarter of the networks is feasible."""
    limit = float(np.quantile(_sizes(family, dataset), 0.25))

    def objective(trial: Trial) -> float:
        losses, row = look_up(trial, family, dataset)
        size = row["model_size"][0]
        _constrain(trial, [size - limit])
        return float(losses.mean())

    return Task(objective)


def _negative_hypervolume(reference: tuple[float, float]) -> Callable[[Trials], list[float]]:
    def area(trials: Trials) -> float:
        total, ceiling = 0.0, reference[1]
        for first, second in sorted(trial.values for trial in trials):
            if first < reference[0] and second < ceiling:
                total += (reference[0] - first) * (ceiling - second)
                ceiling = second
        return total

    return lambda trials: [-area(trials[: n + 1]) for n in range(len(trials))]


def loss_and_size(family: str, dataset: str, *, seed: int) -> Task:
    """Return a task that minimises the logarithms of a network's loss and of its size.

    The reference point of the hypervolume is a loss of 1 at the largest size.
    """

    def objective(trial: Trial) -> tuple[float, float]:
        losses, row = look_up(trial, family, dataset)
        size = row["model_size"][0]
        return math.log(losses.mean()), math.log(size)

    reference = (0.0, math.log(max(_sizes(family, dataset))))
    return Task(objective, _negative_hypervolume(reference), n_objectives=2)


def zdt(number: str, *, seed: int) -> Task:
    """Return ZDT1 (a convex front) or ZDT2 (a concave one), with 10 parameters."""
    power = {"1": 0.5, "2": 2.0}[number]

    def objective(trial: Trial) -> tuple[float, float]:
        x = [trial.suggest_float(f"x{i}", 0, 1) for i in range(10)]
        g = 1 + sum(x[1:])
        return x[0], g * (1 - (x[0] / g) ** power)

    return Task(objective, _negative_hypervolume((1.1, 11.0)), n_objectives=2)


def _suggest_point(trial: Trial, n: int) -> np.ndarray:
    return np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(n)])


def bbob_loss(function: str, n: str) -> Callable[[np.ndarray], float]:
    problem = cocoex.BareProblem("bbob", int(function), int(n), 1)
    return lambda x: float(problem(x) - problem.best_value())


def bbob(function: str, n: str, *, seed: int) -> Task:
    loss = bbob_loss(function, n)
    return Task(lambda trial: loss(_suggest_point(trial, int(n))))


def solved_bbob(function: str, n: str, *, seed: int) -> Task:
    """Return a BBOB task whose losses under 1e-8 are scored as equal.

    The search still sees the exact losses.
    """
    task = bbob(function, n, seed=seed)
    return Task(task.objective, lambda trials: [max(loss, 1e-8) for loss in best_so_far(trials)])


def noisy_bbob(function: str, n: str, *, seed: int) -> Task:
    """Return a BBOB task with log-normal noise of about 30%.

    The chosen trial is judged by its loss without the noise.
    """
    loss, rng = bbob_loss(function, n), np.random.default_rng(seed)

    def objective(trial: Trial) -> float:
        exact = loss(_suggest_point(trial, int(n)))
        trial.set_user_attr("score", exact)
        return exact * math.exp(0.3 * rng.normal())

    return Task(objective)


def padded_bbob(function: str, n: str, *, seed: int) -> Task:
    """Return a BBOB task with 30 parameters, of which only ``n`` matter."""
    loss = bbob_loss(function, n)
    used = np.random.default_rng(int(function)).permutation(30)[: int(n)]
    return Task(lambda trial: loss(_suggest_point(trial, 30)[used]))


def tied_bbob(function: str, n: str, *, seed: int) -> Task:
    """Return a BBOB task rounded so that losses within a factor of two tend to be equal."""
    loss = bbob_loss(function, n)
    return Task(lambda trial: math.floor(math.log2(1 + loss(_suggest_point(trial, int(n))))))


def constrained_bbob(function: str, n: str, *, seed: int) -> Task:
    suite = cocoex.Suite("bbob-constrained", "instances:1", f"dimensions:{n}")
    problem = suite.get_problem_by_function_dimension_instance(int(function), int(n), 1)

    # The default argument keeps the suite alive, because a deleted suite frees its problems.
    def objective(trial: Trial, _owner: object = suite) -> float:
        x = _suggest_point(trial, int(n))
        _constrain(trial, problem.constraint(x).tolist())
        return float(problem(x))

    return Task(objective)
