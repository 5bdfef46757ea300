"""Draw the paper's Figure 4: the best value so far against evaluations, centred and shifted."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot

from benchmarks.paper.runs import CURVE_STEP, Run, Runs

SHOWN = ("f1", "f3", "f5", "f10", "f15", "f19")
STYLES = {
    "paper": ("tab:red", "-"),
    "literal": ("tab:red", ":"),
    "program": ("tab:orange", "-"),
    "adaptive": ("tab:purple", "-"),
    "ABC": ("tab:green", "--"),
    "PSO": ("tab:blue", "--"),
}


def _median(runs: list[Run]) -> np.ndarray:
    """Return the median curve, up to the end of the shortest run.

    Runs differ in length because the number of broods varies.
    """
    length = min(len(run.curve) for run in runs)
    return np.median([run.curve[:length] for run in runs], axis=0)


def draw(found: dict[str, Runs]) -> Any:
    figure = pyplot.figure(figsize=(10.5, 7.5), layout="constrained")
    axes = figure.subplots(3, 4, sharex=True).reshape(len(SHOWN), len(found))
    for name, pair in zip(SHOWN, axes, strict=True):
        pair[1].sharey(pair[0])
        for ax, (title, of_layout) in zip(pair, found.items(), strict=True):
            for method, runs in of_layout.get(name, {}).items():
                curve, (color, dashes) = _median(runs), STYLES[method]
                thousands = np.arange(1, len(curve) + 1) * CURVE_STEP / 1000
                ax.semilogy(thousands, curve, dashes, color=color, label=method)
            ax.set_title(f"{name}, {title.lower()}", fontsize=10)
            ax.tick_params(labelsize=8)
            ax.grid(alpha=0.3)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.supxlabel("thousands of evaluations", size=10)
    figure.supylabel("best value so far (median run; lower is better)", size=10)
    return figure
