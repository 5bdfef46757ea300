"""Draw the pictures of docs/results.md into the current folder. Needs the plot extra."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.animation import FuncAnimation

from sso_tune import Colony, Float, Int, Tuner, When, plot

SPACE = {"learning rate": Float(1e-5, 1, log=True), "depth": Int(1, 20)}


def loss(params: dict[str, float]) -> float | None:
    rate, depth = params["learning rate"], params["depth"]
    diverged = rate * depth > 1
    return None if diverged else 0.01 + (math.log10(rate) + 3.3) ** 2 + ((depth - 14) / 5) ** 2


def train(params: dict[str, float]) -> Iterator[float | None]:
    end = loss(params)
    for epoch in range(20):
        yield end and math.log1p(end) + 3 * math.exp(-epoch * params["learning rate"] ** 0.2)


tuners = {strategy: Tuner(SPACE, strategy=strategy, seed=1) for strategy in ("guided", "paper")}
for tuner in tuners.values():
    tuner.optimize(loss, n_trials=50)
pruned = Tuner(SPACE, seed=1)
pruned.optimize(train, n_trials=30)
figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
plot.progress(tuners, ax=left).set_yscale("log")
plot.colony(tuners["guided"], "learning rate", "depth", ax=middle)
plot.curves(pruned, ax=right)
figure.savefig("plots.png")


def error(params: dict[str, Any]) -> float:
    of_optimizer = {"adam": 1, "rmsprop": 3, "sgd": 4}[params["optimizer"]]
    return (math.log10(params["rate"]) + 3) ** 2 + of_optimizer - 4 * params.get("momentum", 0)


space = {"rate": Float(1e-5, 1, log=True), "optimizer": ["adam", "rmsprop", "sgd"]}
tuner = Tuner(space | {"momentum": When(Float(0, 0.99), optimizer="sgd")}, seed=1)
tuner.optimize(error, n_trials=40)
plot.effects(tuner).savefig("effects.png")

colony = Colony([(-5, 5)] * 2, population_size=30, strategy="paper", seed=3)
figure, ax = pyplot.subplots(figsize=(4.8, 5.2), layout="constrained")


def draw_round(_: int) -> None:
    ax.clear()
    ax.plot(2.5, -2, "k+", markersize=18)  # the optimum
    plot.colony(colony, 0, 1, ax=ax)
    colony.tell(np.linalg.norm(colony.ask() - [2.5, -2], axis=1))


FuncAnimation(figure, draw_round, 24, init_func=list).save("colony.gif", "pillow", fps=3, dpi=80)
print("wrote plots.png, effects.png and colony.gif")
