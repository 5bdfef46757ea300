"""Plot the settings that a search has tried, or the current positions of a colony."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sso_tune import _checks
from sso_tune._colony.colony import Colony
from sso_tune._tuning.trial import Record
from sso_tune.plot._drawing import (
    add_legend,
    new_axes,
    read_objective,
    set_up_axis,
    values_of,
    whole_ticks,
    xy,
)


def colony(
    run: Any, x: str | int, y: str | int, *, generation: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw where the search has been, in two parameters on their own scales.

    Trials are coloured by generation and the best is starred. For a `Colony`, the plot shows its
    current state: the female and male spiders, and the offspring (broods) that it will ask to have
    evaluated next.

    Parameters
    ----------
    run : Tuner, fitted search, Study or Colony
    x, y : str or int
        Parameter names, or for a `Colony` coordinates.
    generation : int, optional
        Draw the search as it was in this generation, with earlier trials in grey. A `Colony`
        does not support this option.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sso_tune import Float, Tuner, plot
    >>> tuner = Tuner({"lr": Float(1e-5, 1, log=True), "depth": range(1, 9)}, seed=0)
    >>> tuner.optimize(lambda params: params["lr"] * params["depth"], n_trials=20)
    >>> plot.colony(tuner, "lr", "depth").get_xscale()
    'log'
    """
    if isinstance(run, Colony):
        if generation is not None:
            raise ValueError("A Colony keeps no past: leave out generation, and draw as it runs.")
        return _spiders(run, x, y, ax)
    trials = read_objective(run, 0)
    rows, objective = _rows_with(trials.finished, x, y), trials.objective
    last = max(row.generation for row in rows)
    shown = last if generation is None else _checks.whole_number("generation", generation, 0, last)

    ax = ax or new_axes()
    sides = {"x": str(x), "y": str(y)}
    known = trials.own_distributions[rows[0].id] | trials.distributions
    places = [(name, set_up_axis(ax, side, name, known[name])) for side, name in sides.items()]
    points = np.array([[place(row.params[name]) for name, place in places] for row in rows], float)
    # The axes cover all the trials, so that the plot of every generation has the same limits.
    ax.update_datalim(points)
    generations = np.array([row.generation for row in rows])
    failed = np.isnan(values_of(rows))
    past = generations <= shown
    legend = []
    if generation is None:
        dots = ax.scatter(
            *xy(points[~failed]), c=generations[~failed], s=24, vmin=0, vmax=last or 1
        )
        ax.figure.colorbar(dots, ax=ax, label="generation", ticks=whole_ticks())
    else:
        ax.scatter(*xy(points[(generations < shown) & ~failed]), s=16, color="0.8")
        ax.scatter(*xy(points[(generations == shown) & ~failed]), s=24)
        ax.set_title(f"generation {shown}")
    if (failed & past).any():
        legend.append((ax.scatter(*xy(points[failed & past]), marker="x", color="0.4"), "failed"))
    best = objective.best(row for row in rows if row.generation <= shown)
    if best and objective.loss(best.value) < math.inf:
        spot = points[[row is best for row in rows]]
        star = ax.scatter(*xy(spot), marker="*", s=220, c="tab:red", edgecolors="w")
        legend.append((star, "best"))
    add_legend(ax, legend)
    return ax


def _rows_with(rows: list[Record], *names: Any) -> list[Record]:
    known = list(dict.fromkeys(name for row in rows for name in row.params))
    for name in names:
        if name not in known:
            raise ValueError(
                f"No trial has a parameter {name!r}; there are {_checks.brief(known)}."
                + _checks.did_you_mean(name, known)
            )
    both = [row for row in rows if all(name in row.params for name in names)]
    if not both:
        raise ValueError(f"No trial has both of {names}. Choose two from one branch.")
    return both


def _spiders(swarm: Colony, x: Any, y: Any, ax: Axes | None) -> Axes:
    spiders = swarm._spiders
    last = len(spiders.low) - 1
    pair = [_checks.whole_number("x", x, 0, last), _checks.whole_number("y", y, 0, last)]
    ax = ax or new_axes()
    for name, marker, color, points in (
        ("females", "o", "tab:blue", spiders.positions[: spiders.n_females]),
        ("males", "^", "tab:orange", spiders.positions[spiders.n_females :]),
        ("broods", "*", "tab:red", spiders.wanted[spiders.is_brood]),
    ):
        ax.scatter(*xy(points[:, pair]), marker=marker, color=color, s=50, label=name)
    ax.update_datalim([spiders.low[pair], spiders.high[pair]])
    ax.autoscale_view()
    ax.set(xlabel=f"x[{pair[0]}]", ylabel=f"x[{pair[1]}]", title=f"generation {swarm.generation}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
    return ax
