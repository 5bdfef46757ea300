"""Plot how the objective changes along each parameter that matters."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sso_tune._analysis.effects import ParameterEffect
from sso_tune._analysis.effects import effects as find_effects
from sso_tune._analysis.model import fit_model
from sso_tune._analysis.trials import TrialHistory
from sso_tune._ranking import GOLDEN
from sso_tune._space.choices import is_number
from sso_tune.plot._drawing import read_results, set_up_axis, values_of
from sso_tune.plot._outliers import are_diverged, mark_at_edge

_COLUMNS, _PANEL = 3, (3.6, 2.9)  # inches


def effects(run: Any, *, objective: int | str = 0) -> Figure:
    """Draw a panel for each parameter that matters: the trials, and the model's curve.

    The curve holds the other parameters at their values in the best trial, so most trials lie on
    its worse side. Its band is two standard deviations wide on each side. A title gives the share
    and the best values as `summary` does. Diverged trials are triangles. Trials that were
    stopped, broke a limit or lie outside today's space are hollow.

    Parameters
    ----------
    run : Tuner, fitted search or Study
    objective : int or str, default=0
        Which of several objectives to draw, by its index or name.

    Returns
    -------
    matplotlib.figure.Figure
        If no parameter can be seen to matter yet, the figure says so.

    Examples
    --------
    >>> from sso_tune import Float, Tuner, plot
    >>> tuner = Tuner({"x": Float(-5, 5), "idle": Float(0, 1)}, seed=0)
    >>> tuner.optimize(lambda params: (params["x"] - 2) ** 2, n_trials=25)
    >>> [ax.get_xlabel() for ax in plot.effects(tuner).axes]
    ['x']
    """
    trials = read_results(run)
    index = trials.index_of(objective, "objective")
    model = fit_model(trials, index)
    found = find_effects(trials, model, index) if model else []
    n_columns, n_rows = min(len(found), _COLUMNS) or 1, math.ceil(len(found) / _COLUMNS) or 1
    size = _PANEL[0] * n_columns + 0.4, _PANEL[1] * n_rows
    figure = pyplot.figure(figsize=size, layout="constrained")
    if not found:
        figure.text(0.5, 0.5, "No parameter can be seen to matter yet.", ha="center")
    first, alone = None, trials.only(index)
    for place, effect in enumerate(found):
        ax = figure.add_subplot(n_rows, n_columns, place + 1, sharey=first)
        first = first or ax
        _draw(ax, effect, alone)
        if place % n_columns == 0:
            ax.set_ylabel([*alone.objective.names, "value"][0], parse_math=False)
    return figure


def _draw(ax: Axes, effect: ParameterEffect, trials: TrialHistory) -> None:
    rows, direction = trials.searched, trials.objective.direction
    values = values_of(rows)
    is_off = are_diverged(trials.objective.loss(values))
    has_it = np.array([effect.name in row.params for row in rows])
    counts = np.array([row.may_be_best for row in rows])
    place = set_up_axis(ax, "x", effect.name, trials.distributions[effect.name])
    x = np.full(len(rows), np.nan)
    x[has_it] = [place(row.params[effect.name]) for row in rows if effect.name in row.params]
    curve_x = np.array(list(map(place, effect.values)), float)
    is_numeric = all(map(is_number, effect.values))
    if not is_numeric:
        # The trials of a choice are spread out sideways, beside the model's mark.
        x += 0.3 * (np.arange(len(x)) * GOLDEN % 1) - 0.35
    alpha = float(np.clip(8 / math.sqrt(len(rows)), 0.15, 0.6))
    for chosen, style in (
        (counts, {"color": "tab:blue", "linewidths": 0}),
        (~counts, {"edgecolors": "0.5", "facecolors": "none"}),
    ):
        ax.scatter(x[chosen & ~is_off], values[chosen & ~is_off], s=14, alpha=alpha, **style)
    mark_at_edge(ax, "y", x[is_off & has_it], direction, color="tab:blue")
    # The band may be far wider than the results, so only they and the curve set the scale.
    if is_numeric and effect.is_ordered:
        ax.plot(curve_x, effect.means, color="tab:red", linewidth=2)
        limits = ax.dataLim.frozen()
        ax.fill_between(
            curve_x, effect.lows, effect.highs, color="tab:red", alpha=0.15, linewidth=0
        )
    else:
        ax.plot(curve_x, effect.means, "D", color="tab:red", markersize=5)
        limits = ax.dataLim.frozen()
        ax.vlines(curve_x, effect.lows, effect.highs, color="tab:red", alpha=0.4, linewidth=4)
    ax.dataLim.set(limits)
    title = f"{effect.share:.0%}, {effect.in_words()}"
    ax.set_title(
        title if len(title) <= 44 else f"{title[:43]}…", fontsize="medium", parse_math=False
    )
