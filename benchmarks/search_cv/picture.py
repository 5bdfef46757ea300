"""Draw the held-out score against time for each task of equal_time.py."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot

from benchmarks.search_cv.runs import EARLIEST, Run, leader_at
from benchmarks.search_cv.tasks import TASKS

COLORS = {
    "RandomizedSearchCV": "0.65",
    "FLAML": "tab:green",
    "TPE, pruning folds": "tab:cyan",
    "TPE": "tab:blue",
    "SSOSearchCV": "tab:red",
}
METRICS = {"r2": "R²", "accuracy": "accuracy", "neg_log_loss": "negative log loss"}
SHARES = np.linspace(EARLIEST, 1, 200)


def _median(runs: list[Run]) -> np.ndarray:
    scores = np.median([[leader_at(run, share).held_out for share in SHARES] for run in runs], 0)
    return np.where(np.isfinite(scores), scores, np.nan)


def draw(results: dict[str, dict[str, list[Run]]]) -> Any:
    figure, axes = pyplot.subplots(3, 4, figsize=(11, 6.8), sharex=True, layout="constrained")
    for ax, task in zip(axes.flat, results["SSOSearchCV"], strict=False):
        curves = {name: _median(results[name][task]) for name in COLORS}
        for name, curve in curves.items():
            width = 2.6 if name == "SSOSearchCV" else 1.3
            ax.plot(SHARES, curve, color=COLORS[name], linewidth=width, label=name)
        ends = [run[0] for name in results if name not in COLORS for run in results[name][task]]
        shares, _, scores = np.transpose(ends)
        ax.plot(shares, scores, "x", color="black", markersize=5, label="HalvingRandomSearchCV")
        # A poor early score would flatten the differences that are left at the end.
        high, low = np.nanmax(list(curves.values())), np.nanquantile(list(curves.values()), 0.1)
        ax.set_ylim(low - 0.3 * (high - low), high + 0.1 * (high - low))
        ax.set_xticks([0.25, 0.5, 0.75, 1], ["¼", "½", "¾", "1"])
        ax.set_title(task, fontsize=9)
        ax.set_ylabel(METRICS[TASKS[task].scoring], fontsize=8)
        ax.tick_params(labelsize=8)
        ax.set_xlim(EARLIEST, 1)
        ax.grid(alpha=0.3)
    handles, labels = axes[0, 0].get_legend_handles_labels()
    order = [*reversed(range(len(COLORS))), len(COLORS)]
    figure.legend(
        [handles[i] for i in order], [labels[i] for i in order], loc="outside upper center", ncols=6
    )
    figure.supxlabel("CPU time, as a share of what random search spends on 50 candidates", size=10)
    figure.supylabel("held-out score (median run; higher is better)", size=10)
    return figure
