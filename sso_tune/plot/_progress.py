"""Plot each trial's value, and the best value so far."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sso_tune import _checks
from sso_tune._analysis.trials import TrialHistory
from sso_tune._tuning.trial import Record
from sso_tune._types import Array, Mask
from sso_tune.plot._drawing import (
    add_legend,
    new_axes,
    read_objective,
    values_of,
    whole_ticks,
)
from sso_tune.plot._outliers import OFF_THE_SCALE, are_diverged, mark_at_edge

# If no trial is pending for more than this many seconds, the pause counts as a break in the run,
# and is left out of the time axis.
_LONGEST_PAUSE = 60.0


def progress(
    runs: Any, *, x: str = "trial", objective: int | str = 0, ax: Axes | None = None
) -> Axes:
    """Draw each trial's value and the best so far.

    Failed trials are crosses along the edge of the plot where values are worst. Trials far worse
    than the rest, such as diverged ones, are triangles along that edge. Trials that were pruned,
    were dropped by racing or are infeasible are hollow, and never count as the best.

    Parameters
    ----------
    runs : Tuner, fitted search or Study; or a list or dict of them
        A dict's keys label the runs.
    x : {"trial", "time"}, default="trial"
        Place each trial by its number, or by when it ended, counted from the start of its run.
        Breaks of over a minute with no trial pending are left out.
    objective : int or str, default=0
        Which of several objectives to draw, by its index or name.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sso_tune import Float, Tuner, plot
    >>> tuner = Tuner({"x": Float(-5, 5)}, seed=0)
    >>> tuner.optimize(lambda params: params["x"] ** 2, n_trials=20)
    >>> plot.progress({"my run": tuner}).set_yscale("log")
    """
    by_time = _checks.option("x", x, ("trial", "time")) == "time"
    if not isinstance(runs, Mapping):
        several = isinstance(runs, list | tuple)
        runs = {f"run {i + 1}": r for i, r in enumerate(runs)} if several else {"best so far": runs}
    tables = {str(name): read_objective(run, objective) for name, run in runs.items()}
    seconds = {name: _elapsed(table.finished) for name, table in tables.items() if by_time}
    unit, unit_name = _time_unit(max((times.max() for times in seconds.values()), default=0))
    ax = ax or new_axes()
    legend, off_the_scale = [], _off_the_scale(tables)
    for index, (name, table) in enumerate(tables.items()):
        rows, goal = table.finished, table.objective
        places = seconds[name] / unit if by_time else np.array([row.id for row in rows], float)
        order = places.argsort(kind="stable")
        places = places[order]
        values, is_off = values_of(rows)[order], off_the_scale[name][order]
        losses = np.array([goal.final_loss(row) for row in rows], dtype=float)[order]
        counts, best = ~np.isnan(losses), goal.loss(np.fmin.accumulate(losses))
        failed = np.isnan(values)
        best[np.isin(best, values[is_off])] = np.nan
        values[is_off] = np.nan
        [line] = ax.step(places, best, where="post", linewidth=2)
        legend.append((line, name))
        color = line.get_color()
        ax.scatter(places[counts], values[counts], s=12, color=color, alpha=0.4, linewidths=0)
        ax.scatter(places[~counts], values[~counts], s=12, edgecolors=color, facecolors="none")
        inset = 0.025 * (index + 1)
        crosses = mark_at_edge(
            ax, "y", places[failed], goal.direction, inset, color=color, marker="x"
        )
        if failed.any():
            legend.append((crosses, "failed"))
        if is_off.any():
            arrows = mark_at_edge(ax, "y", places[is_off], goal.direction, inset, color=color)
            legend.append((arrows, OFF_THE_SCALE))
    label = f"time ({unit_name})" if by_time else "trial"
    names = {name for table in tables.values() for name in table.objective.names}
    ax.set(xlabel=label, ymargin=0.05 + 0.03 * len(tables))
    ax.set_ylabel(names.pop() if len(names) == 1 else "value", parse_math=False)
    if by_time:
        ax.update_datalim([(0, 0)], updatey=False)
        ax.autoscale_view()
    else:
        ax.xaxis.set_major_locator(whole_ticks())
    add_legend(ax, legend)
    return ax


def _off_the_scale(tables: Mapping[str, TrialHistory]) -> dict[str, Mask]:
    """Return a mask of each run's diverged trials, except those that fit beside another run's."""
    losses = {
        name: table.objective.loss(values_of(table.finished)) for name, table in tables.items()
    }
    kept = (some[~are_diverged(some)] for some in losses.values())
    worst = max((np.fmax.reduce(some, initial=-np.inf) for some in kept), default=np.inf)
    return {name: some > worst for name, some in losses.items()}


def _elapsed(rows: list[Record]) -> Array:
    """Return the seconds from the start of the run to the end of each trial, without breaks."""
    ends = np.array([row.ended for row in rows], dtype=float)
    starts = np.fmin(np.array([row.started for row in rows], dtype=float), ends)
    order = starts.argsort(kind="stable")
    pauses = starts[order][1:] - np.fmax.accumulate(ends[order])[:-1]
    ends[order[1:]] -= np.where(pauses > _LONGEST_PAUSE, pauses, 0).cumsum()
    return ends - starts[order[0]]


def _time_unit(longest: float) -> tuple[float, str]:
    if longest > 3 * 3600:
        return 3600, "hours"
    return (60, "minutes") if longest > 300 else (1, "seconds")
