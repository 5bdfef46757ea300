"""Draw the win rates and the convergence curves for samplers.py."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

COLORS = {
    "guided": "tab:red",
    "TPE": "tab:blue",
    "CMA-ES": "tab:green",
    "GP": "tab:purple",
    "random": "0.6",
}
TITLES = {"tables": "Recorded neural-network trainings", "bbob": "BBOB functions, 5-D and 10-D"}
TRIALS = np.arange(1, 101)


def draw(results: dict[str, Any], rate: Callable[..., float], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    _win_rates(results, rate).savefig(folder / "win-rates.png", dpi=110)
    _convergence(results).savefig(folder / "convergence.png", dpi=100)


def _win_rates(results: dict[str, Any], rate: Callable[..., float]) -> Any:
    figure, axes = pyplot.subplots(
        1, len(results), figsize=(9, 3.4), sharey=True, squeeze=False, layout="constrained"
    )
    for ax, (name, runs) in zip(axes[0], results.items(), strict=True):
        for peer in (peer for peer in list(COLORS)[1:] if peer in runs):
            rates = [rate(runs["guided"], runs[peer], n) for n in TRIALS[4:]]
            ax.plot(TRIALS[4:], rates, color=COLORS[peer], label=f"against {peer}", linewidth=2)
        ax.axhline(0.5, color="black", linewidth=0.8, linestyle="--")
        ax.set(title=TITLES[name], xlabel="trials", ylim=(0, 1), xlim=(0, 100))
        ax.grid(alpha=0.3)
    axes[0, 0].set_ylabel("SSOSampler's win rate")
    axes[0, 0].legend(loc="lower right", ncols=2)
    return figure


def _convergence(results: dict[str, Any]) -> Any:
    """Plot the loss on every table, and on the first 10-D function of each BBOB group."""
    firsts = [f"bbob/{function}/10" for function in (1, 6, 10, 15, 20)]
    panels = [
        (task, runs)
        for runs in results.values()
        for task in runs["guided"]
        if task.startswith("table") or task in firsts
    ]
    figure, axes = pyplot.subplots(3, 4, figsize=(13, 8), layout="constrained")
    for ax, (task, runs) in zip(axes.flat, panels, strict=False):
        shown = {searcher: runs[searcher][task] for searcher in COLORS if searcher in runs}
        floor = min(curves.min() for curves in shown.values()) if task.startswith("table") else 0
        for searcher, curves in shown.items():
            low, median, high = np.quantile(curves - floor, [0.25, 0.5, 0.75], axis=0)
            label = "SSOSampler" if searcher == "guided" else searcher
            ax.plot(TRIALS, median, color=COLORS[searcher], label=label)
            ax.fill_between(TRIALS, low, high, color=COLORS[searcher], alpha=0.12, linewidth=0)
        ax.set(title=task.removeprefix("table/"), yscale="log")
    axes[0, 0].legend()
    figure.supxlabel("trials")
    figure.supylabel("loss above the best known (median and quartiles)")
    return figure
