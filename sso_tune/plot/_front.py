"""Plot the trials in two objectives, with their Pareto front."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sso_tune._tuning.objective import pooled
from sso_tune._types import Array
from sso_tune.plot._drawing import (
    add_legend,
    new_axes,
    read_results,
    xy,
)
from sso_tune.plot._outliers import OFF_THE_SCALE, are_diverged, mark_at_edge

_FRONT_STYLES: dict[str, dict[str, Any]] = {
    "front": {"s": 30, "color": "tab:red", "zorder": 3},
    "dominated": {"s": 16, "color": "tab:blue", "alpha": 0.5, "linewidths": 0},
    "beyond the limits": {"s": 16, "edgecolors": "0.5", "facecolors": "none"},
}


def front(run: Any, x: int | str = 0, y: int | str = 1, *, ax: Axes | None = None) -> Axes:
    """Draw the trials in two objectives, and mark those that no other dominates.

    Trials beyond the limits are drawn hollow. If the run has more than two objectives, the marked
    trials are the Pareto front of all the objectives. Trials far worse than the rest, such as
    diverged ones, are triangles along the edge.

    Parameters
    ----------
    run : Tuner or Study
    x, y : int or str, default=0 and 1
        The objectives, by index or name.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sso_tune import Float, Tuner, plot
    >>> tuner = Tuner({"x": Float(1, 9)}, direction={"error": "minimize", "mb": "minimize"})
    >>> tuner.optimize(lambda params: {"error": 1 / params["x"], "mb": params["x"]}, 20)
    >>> plot.front(tuner).get_xlabel()
    'error (minimize)'
    """
    results = read_results(run)
    objective = results.objective
    if not objective.is_several:
        raise ValueError("A front needs two objectives, and this run has one. Use plot.progress.")
    pair = [results.index_of(x, "x"), results.index_of(y, "y")]
    if pair[0] == pair[1]:
        raise ValueError(f"x={x!r} and y={y!r} are the same objective. Give two different ones.")
    complete = pooled(results.finished)
    members = objective.front(complete)
    ids = {row.id for row in members}
    values = np.array([row.values for row in complete]).reshape(-1, len(objective.directions))
    directions = [objective.directions[index] for index in pair]
    losses = values[:, pair] * [1 if direction == "minimize" else -1 for direction in directions]
    is_off = np.column_stack([are_diverged(column) for column in losses.T])
    shown = np.where(is_off, np.nan, values[:, pair])
    point_of = {row.id: point for row, point in zip(complete, shown, strict=True)}
    ax = ax or new_axes()
    legend: list[tuple[Any, str]] = []
    for name, rows in (
        ("front", members),
        ("dominated", [row for row in complete if row.is_feasible and row.id not in ids]),
        ("beyond the limits", [row for row in complete if not row.is_feasible]),
    ):
        if rows:
            points = np.array([point_of[row.id] for row in rows])
            legend.append((ax.scatter(*xy(points), **_FRONT_STYLES[name]), name))
    if members and len(objective.directions) == 2:
        points = np.array([point_of[row.id] for row in members])
        ax.step(*xy(points), where="pre" if pair[0] else "post", color="tab:red", linewidth=1)
    if is_off.any():
        legend.append((_mark_diverged(ax, shown, directions), OFF_THE_SCALE))
    for axis, index in zip((ax.xaxis, ax.yaxis), pair, strict=True):
        name = objective.names[index] if objective.names else f"objective {index}"
        axis.set_label_text(f"{name} ({objective.directions[index]})", parse_math=False)
    add_legend(ax, legend)
    return ax


def _mark_diverged(ax: Axes, points: Array, directions: list[str]) -> Line2D:
    """Mark at the edge each point that has NaN in place of a diverged value.

    A point that diverged in both objectives is placed at the worst x that is drawn.
    """
    (x, y), is_off = xy(points), np.isnan(points)
    worst_x = (np.fmax if directions[0] == "minimize" else np.fmin).reduce(x)
    places = np.where(is_off[:, 0], worst_x, x)[is_off[:, 1]]
    ax.margins(0.08)
    beside = mark_at_edge(ax, "x", y[is_off[:, 0] & ~is_off[:, 1]], directions[0], color="0.4")
    above = mark_at_edge(ax, "y", places, directions[1], color="0.4")
    return above if len(places) else beside
