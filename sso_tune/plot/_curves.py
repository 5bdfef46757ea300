"""Plot the learning curves of the trials."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sso_tune._types import Array
from sso_tune.plot._drawing import (
    add_legend,
    new_axes,
    read_objective,
    whole_ticks,
)
from sso_tune.plot._outliers import LARGEST

_CURVE_STYLES: dict[str, dict[str, Any]] = {
    "best": {"color": "tab:red", "linewidth": 2, "marker": ".", "zorder": 4},
    "finished": {"color": "tab:blue", "linewidth": 1, "marker": ".", "alpha": 0.6, "zorder": 3},
    "pruned": {"color": "0.6", "linewidth": 0.8, "marker": "o"},
    "failed": {"color": "0.2", "linewidth": 0.8, "marker": "x"},
}


def curves(run: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each trial's learning curve, with a dot where a pruned trial was stopped.

    Curves far worse than most, such as diverged ones, run off the edge.

    Parameters
    ----------
    run : Tuner or Study
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sso_tune import Float, Tuner, plot
    >>> tuner = Tuner({"x": Float(-5, 5)}, seed=0)
    >>> tuner.optimize(lambda params: (params["x"] ** 2 + 9 / t for t in range(1, 21)), 20)
    >>> plot.curves(tuner).get_xlabel()
    'step'
    """
    trials = read_objective(run, 0)
    rows, objective = trials.finished, trials.objective
    rows = [row for row in rows if row.reports]
    if not rows:
        raise ValueError(
            "There are no curves to draw. Call report() during training, or give optimize() an "
            "objective that yields its value at each step."
        )
    best = objective.best(rows)
    ax = ax or new_axes()
    lines, drawn = {}, []
    for row in rows:
        steps, values = np.array(sorted((row.reports or {}).items())).T
        values[~(np.abs(values) < LARGEST)] = np.nan
        finite = np.flatnonzero(~np.isnan(values))
        kind = "best" if row is best else "finished" if row.state == "complete" else row.state
        style = {"markevery": finite[-1:].tolist(), "markersize": 4, **_CURVE_STYLES[kind]}
        [lines[kind]] = ax.plot(steps, values, **style)
        drawn += [values[finite]] if len(finite) else []
    if drawn:
        _frame_the_usual(ax, drawn, objective.direction)
    ax.set(xlabel="step", ylabel="reported value")
    ax.xaxis.set_major_locator(whole_ticks())
    add_legend(ax, [(lines[kind], kind) for kind in _CURVE_STYLES if kind in lines])
    return ax


def _frame_the_usual(ax: Axes, curves: list[Array], direction: str) -> None:
    """Limit the y-axis so that outlying curves do not flatten the others.

    The usual range runs from the best value of all to the upper quartile of the curves' worst
    values. Values that are worse than that by more than twice its width are left out.
    """
    sign = 1 if direction == "minimize" else -1
    losses = sign * np.concatenate(curves)
    low = losses.min()
    high = np.quantile([(sign * curve).max() for curve in curves], 0.75, method="lower")
    usual = sign * losses[losses <= high + 2 * (high - low)]
    if low < high and len(usual) < len(losses):
        margin = np.ptp(usual) / 20
        ax.set_ylim(usual.min() - margin, usual.max() + margin)
