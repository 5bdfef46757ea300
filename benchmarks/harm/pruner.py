"""Synthetic trainings that could mislead a pruner.

The budget of a run is the steps of 30 typical trainings.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sso_tune import Float, Int, Tuner

BUDGET, N_SEEDS = 30, 100
SPACE = {name: Float(0, 1) for name in "abcd"}


class Training(NamedTuple):
    reports: Any
    value: float
    # The regret says how much worse the settings really are than the best possible ones.
    regret: float
    # The steps are given only if they are not 0, 1, 2 and so on.
    steps: Any = None


class Family(NamedTuple):
    train: Callable[..., Training]
    n_steps: int
    direction: str = "minimize"
    more_space: tuple[tuple[str, Any], ...] = ()


def misfit(a: float, b: float, c: float, d: float) -> float:
    return (a - 0.25) ** 2 + 0.6 * (b - 0.8) ** 2 + 0.3 * abs(c - 0.35) + 0.05 * (d - 0.7) ** 2


def fold_scores(rng: np.random.Generator, **params: float) -> Training:
    effects = np.array([0.03, 0.01, -0.02, 0.0, -0.02])
    scores = 0.95 - 0.4 * misfit(**params) + effects + rng.normal(0, 0.004, 5)
    return Training(scores, scores.mean(), misfit(**params))


def annealed_lengths(rng: np.random.Generator, epochs: int, **params: float) -> Training:
    rates = 0.1 * (1 + np.cos(np.pi * np.arange(1, epochs + 1) / epochs))
    losses = 0.2 * misfit(**params) + 0.7 / (1 + 3 * rates.cumsum()) + 0.5 * rates**0.7
    return Training(losses + rng.normal(0, 0.002, epochs), losses[-1], losses[-1])


def root_of_the_best(rng: np.random.Generator, **params: float) -> Training:
    """The better a model fits, the sooner it overfits."""
    floor, epochs = 0.2 + misfit(**params), np.arange(30)
    errors = floor + np.exp(-epochs / 2) + 0.0015 / floor**1.5 * epochs + rng.normal(0, 0.002, 30)
    return Training(errors, math.sqrt(errors.min()), misfit(**params))


def flat_start(rng: np.random.Generator, **params: float) -> Training:
    """Rewards take off late, and later for the careful settings that end best."""
    onset, height = 8 + 18 * (1 - params["a"]), 100 * math.exp(-3 * misfit(**params))
    rewards = height / (1 + np.exp((onset - np.arange(40)) / 1.5)) + rng.normal(0, 1.5, 40)
    return Training(rewards, rewards[-1], 100 - height)


def steps_restart_in_each_fold(rng: np.random.Generator, **params: float) -> Training:
    curves = 0.2 * misfit(**params) + np.array([[0.05], [0], [-0.05]]) + np.exp(-np.arange(8) / 2)
    return Training(curves.ravel(), curves[:, -1].mean(), misfit(**params), [*range(8)] * 3)


def reports_a_loss_returns_an_accuracy(rng: np.random.Generator, **params: float) -> Training:
    losses = 0.3 + misfit(**params) + 1.5 / (1 + np.arange(25)) + rng.normal(0, 0.01, 25)
    return Training(losses, 1 - 0.3 * misfit(**params) + rng.normal(0, 0.002), misfit(**params))


def warm_restarts(rng: np.random.Generator, **params: float) -> Training:
    """The loss jumps whenever the learning rate is reset, and the more for a large rate."""
    epochs = np.arange(36)
    cycle = (0.1 + 0.5 * (1 - params["a"])) * (1 - epochs % 12 / 11) ** 2
    losses = misfit(**params) + 0.6 * np.exp(-epochs / 8) + cycle + rng.normal(0, 0.005, 36)
    return Training(losses, losses[-1], misfit(**params))


def slow_and_steady(rng: np.random.Generator, **params: float) -> Training:
    """The best settings are behind for most of the training."""
    speed = 0.03 + 0.6 * params["a"] ** 2
    decay = np.exp(-speed * np.arange(30))
    losses = misfit(**params) + (decay - decay[-1]) / (1 - decay[-1]) + rng.normal(0, 0.004, 30)
    return Training(losses, losses[-1], misfit(**params))


def spikes(rng: np.random.Generator, **params: float) -> Training:
    """Any trial may have a wild epoch and recover."""
    losses = misfit(**params) + np.exp(-np.arange(25) / 4) + rng.normal(0, 0.005, 25)
    losses[:-1] += (rng.random(24) < 0.06) * rng.lognormal(0, 1.5, 24)
    return Training(losses, losses[-1], misfit(**params))


def early_stopping(rng: np.random.Generator, **params: float) -> Training:
    """A trial stops itself soon after it has converged, and its best accuracy counts."""
    n_epochs = int(8 + 40 * (1 - params["a"]) ** 2 + rng.integers(4))
    chances = (0.95 - 0.5 * misfit(**params)) * (1 - np.exp(-5 * np.arange(1, n_epochs) / n_epochs))
    accuracies = rng.binomial(5000, chances) / 50
    return Training(accuracies, accuracies.max(), misfit(**params))


def a_few_diverge_late(rng: np.random.Generator, **params: float) -> Training:
    """Settings beyond the best learning rate lead at first, and then blow up."""
    epochs = np.arange(30)
    losses = misfit(**params) + np.exp(-epochs * (0.2 + params["b"]) / 2) + rng.normal(0, 0.005, 30)
    losses += max(params["b"] - 0.85, 0) * np.maximum(epochs - 18, 0) ** 2
    return Training(losses, losses[-1], misfit(**params) + 9 * max(params["b"] - 0.85, 0))


def training_loss(rng: np.random.Generator, **params: float) -> Training:
    """A trial reports its training loss, which regularisation raises.

    It returns a validation loss.
    """
    losses = 0.5 * misfit(**params) + 0.2 * params["b"] + 1 / (1 + np.arange(25))
    value = 0.3 + misfit(**params) + rng.normal(0, 0.003)
    return Training(losses + rng.normal(0, 0.003, 25), value, misfit(**params))


def rate_drops_late(rng: np.random.Generator, **params: float) -> Training:
    """A large rate is noisy until it is cut, near the end, and then wins."""
    epochs = np.arange(30)
    jitter = 0.25 * params["b"] * (epochs < 22) * (1 + 0.1 * rng.normal(size=30))
    losses = misfit(**params) + np.exp(-epochs / 3) + jitter
    return Training(losses, losses[-1], misfit(**params))


def mean_of_the_last(rng: np.random.Generator, **params: float) -> Training:
    """The rewards are very noisy, and a trial returns the mean of the last ten."""
    level = 200 * (1 - 0.8 * misfit(**params))
    rewards = level * (1 - np.exp(-np.arange(40) / 8)) + rng.normal(0, 12, 40)
    return Training(rewards, rewards[-10:].mean(), misfit(**params))


def steps_count_batches(rng: np.random.Generator, **params: float) -> Training:
    """Steps count batches, so their spacing depends on the batch size."""
    per_epoch = round(2000 / 2 ** (3 + 4 * params["d"]))
    losses = misfit(**params) + 1 / (1 + np.arange(20)) + rng.normal(0, 0.005, 20)
    return Training(losses, losses[-1], misfit(**params), range(0, 20 * per_epoch, per_epoch))


def double_descent(rng: np.random.Generator, **params: float) -> Training:
    """Large models get worse in mid-training, and end best."""
    epochs = np.arange(36)
    hump = 0.4 * params["b"] ** 2 * np.exp(-(((epochs - 15) / 6) ** 2))
    losses = misfit(**params) + np.exp(-epochs / 2) + hump + rng.normal(0, 0.004, 36)
    return Training(losses, losses[-1], misfit(**params))


def warm_up(rng: np.random.Generator, **params: float) -> Training:
    """The learning rate rises slowly at first, for up to a third of the training."""
    progress = np.minimum(np.arange(1, 31) / (1 + 9 * params["b"]), 1).cumsum()
    losses = misfit(**params) + 2 * np.exp(-progress / 4) + rng.normal(0, 0.005, 30)
    return Training(losses, losses[-1], misfit(**params))


def coarse_accuracy(rng: np.random.Generator, **params: float) -> Training:
    """With 200 validation rows, reports jump in steps and often tie."""
    chances = (0.95 - 0.5 * misfit(**params)) * (1 - 0.5 * np.exp(-np.arange(25) / 4))
    accuracies = np.round(200 * chances + rng.normal(0, 1, 25)) / 200
    return Training(accuracies, accuracies[-1], misfit(**params))


def frozen_at_first(rng: np.random.Generator, **params: float) -> Training:
    """Only the head is trained for a third of the time, and two settings matter only later."""
    epochs, head = np.arange(24), misfit(**params | {"a": 0.25, "c": 0.35})
    thawed = 1 - np.exp(-np.maximum(epochs - 8, 0) / 3)
    losses = (1 - thawed) * (0.6 + head) + thawed * misfit(**params) + np.exp(-epochs)
    return Training(losses + rng.normal(0, 0.004, 24), losses[-1], misfit(**params))


def overfits(rng: np.random.Generator, **params: float) -> Training:
    """Weak regularisation leads at first, and then falls behind."""
    times = np.arange(1, 31) / 30
    early = misfit(**params | {"b": 0.8}) - 0.1 * (0.8 - params["b"])
    losses = (1 - times) * early + times * misfit(**params) + np.exp(-12 * times)
    return Training(losses + rng.normal(0, 0.004, 30), losses[-1], misfit(**params))


def running_mean(rng: np.random.Generator, **params: float) -> Training:
    """A trial reports its mean loss since the start, which lags, and returns its last loss."""
    epochs = np.arange(30)
    losses = misfit(**params) + np.exp(-epochs * (0.2 + params["c"])) + rng.normal(0, 0.003, 30)
    return Training(losses.cumsum() / (1 + epochs), losses[-1], misfit(**params))


def perplexity(rng: np.random.Generator, **params: float) -> Training:
    entropies = 3 + 2 * misfit(**params) + 7 * np.exp(-np.arange(30) * (0.2 + 0.3 * params["a"]))
    perplexities = np.exp(entropies + rng.normal(0, 0.005, 30))
    return Training(perplexities, perplexities[-1], misfit(**params))


def augmentation_stops(rng: np.random.Generator, **params: float) -> Training:
    """Strong augmentation hides its gain until it is turned off, for the last five epochs."""
    epochs = np.arange(30)
    losses = misfit(**params) + 1 / (1 + epochs) + 0.4 * params["c"] ** 2 * (epochs < 25)
    return Training(losses + rng.normal(0, 0.004, 30), losses[-1], misfit(**params))


def grokking(rng: np.random.Generator, **params: float) -> Training:
    """Every trial rests on a plateau, and leaves it at a time that depends on one setting."""
    epochs, onset = np.arange(30), 6 + 14 * params["d"]
    losses = misfit(**params) + np.exp(-epochs) + 0.5 / (1 + np.exp(epochs - onset))
    return Training(losses + rng.normal(0, 0.004, 30), losses[-1], misfit(**params))


TUNED_ON = {
    "a score for each fold": Family(fold_scores, 5, "maximize"),
    "lengths under a cosine schedule": Family(
        annealed_lengths, 35, more_space=(("epochs", Int(10, 100, log=True)),)
    ),
    "the root of the best report": Family(root_of_the_best, 30),
    "rewards that start flat": Family(flat_start, 40, "maximize"),
    "steps that restart in each fold": Family(steps_restart_in_each_fold, 24),
    "reports a loss, returns an accuracy": Family(
        reports_a_loss_returns_an_accuracy, 25, "maximize"
    ),
    "the best start slowest": Family(slow_and_steady, 30),
    "spikes that pass": Family(spikes, 25),
    "reports the training loss": Family(training_loss, 25),
    "the rate drops late": Family(rate_drops_late, 30),
    "double descent": Family(double_descent, 36),
    "a frozen first phase": Family(frozen_at_first, 24),
    "overfits, and returns its last": Family(overfits, 30),
    "a sudden gain after a plateau": Family(grokking, 30),
}
# No rule of the library was changed to suit these families.
UNSEEN = {
    "warm restarts": Family(warm_restarts, 36),
    "trials that stop themselves": Family(early_stopping, 25, "maximize"),
    "a few diverge late": Family(a_few_diverge_late, 30),
    "a mean of noisy rewards": Family(mean_of_the_last, 40, "maximize"),
    "steps count batches": Family(steps_count_batches, 20),
    "a warm-up of varying length": Family(warm_up, 30),
    "a small validation set": Family(coarse_accuracy, 25, "maximize"),
    "a running mean of the loss": Family(running_mean, 30),
    "perplexities that start huge": Family(perplexity, 30),
    "augmentation that stops late": Family(augmentation_stops, 30),
}


def run(family: Family, is_on: bool, seed: int) -> float:
    """Return the regret of the best trial that finished within the budget."""
    tuner = Tuner(SPACE | dict(family.more_space), direction=family.direction, seed=seed)
    rng, steps_left, regrets = np.random.default_rng(seed), BUDGET * family.n_steps, {}
    while True:
        [candidate] = tuner.ask(1)
        training = family.train(rng, **candidate.params)
        steps = training.steps or range(len(training.reports))
        for step, report in zip(steps, training.reports, strict=True):
            if (steps_left := steps_left - 1) < 0:
                return regrets[tuner.best.id]
            if is_on and tuner.report(candidate, report, step=step):
                break
        else:
            tuner.tell(candidate, training.value)
            regrets[candidate.id] = training.regret
