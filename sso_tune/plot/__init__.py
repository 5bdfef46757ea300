"""Pictures of a search. They need matplotlib, which the ``plot`` extra installs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._colony.colony import Colony
from sso_tune._reading import FinishedTrials, read_run
from sso_tune._tuning.trial import Record
from sso_tune._types import Array

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(
        "sso_tune.plot needs matplotlib. Install sso_tune's 'plot' extra, or run: "
        "pip install matplotlib"
    ) from error

__all__ = ["colony", "curves", "front", "progress"]


_LONGEST_PAUSE = 60.0  # seconds without an open trial; a longer one is a break between two runs
_CURVE_STYLES: dict[str, dict[str, Any]] = {
    "best": {"color": "tab:red", "linewidth": 2, "marker": ".", "zorder": 4},
    "finished": {"color": "tab:blue", "linewidth": 1, "marker": ".", "alpha": 0.6, "zorder": 3},
    "pruned": {"color": "0.6", "linewidth": 0.8, "marker": "o"},
    "failed": {"color": "0.2", "linewidth": 0.8, "marker": "x"},
}

_FRONT_STYLES: dict[str, dict[str, Any]] = {
    "front": {"s": 30, "color": "tab:red", "zorder": 3},
    "dominated": {"s": 16, "color": "tab:blue", "alpha": 0.5, "linewidths": 0},
    "beyond the limits": {"s": 16, "edgecolors": "0.5", "facecolors": "none"},
}


def progress(
    runs: Any, *, x: str = "trial", objective: int | str = 0, ax: Axes | None = None
) -> Axes:
    """Draw each trial's value and the best so far.

    Failed trials are crosses along the worse edge. Pruned, raced-out and infeasible ones are
    hollow, and never count as the best.

    Parameters
    ----------
    runs : Tuner, fitted search or Study; or a list or dict of them
        A dict's keys label the runs.
    x : {"trial", "time"}, default="trial"
        Place each trial by its number, or by when it ended, counted from the start of its run.
        Breaks of over a minute with no trial open are left out.
    objective : int or str, default=0
        Which of several objectives to draw, by its place or name.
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
    tables = {str(name): _read_one(run, objective) for name, run in runs.items()}
    seconds = {name: _elapsed(table.records) for name, table in tables.items() if by_time}
    unit, unit_name = _time_unit(max((times.max() for times in seconds.values()), default=0))
    ax = ax or _new_axes()
    legend = []
    for index, (name, (_, rows, goal)) in enumerate(tables.items()):
        places = seconds[name] / unit if by_time else np.array([row.id for row in rows])
        order = places.argsort(kind="stable")
        places = places[order]
        values = _values_of(rows)[order]
        losses = np.array([goal.final_loss(row) for row in rows], dtype=float)[order]
        counts, best = ~np.isnan(losses), goal.loss(np.fmin.accumulate(losses))
        [line] = ax.step(places, best, where="post", linewidth=2)
        legend.append((line, name))
        color, failed = line.get_color(), np.isnan(values)
        ax.scatter(places[counts], values[counts], s=12, color=color, alpha=0.4, linewidths=0)
        ax.scatter(places[~counts], values[~counts], s=12, edgecolors=color, facecolors="none")
        inset = 0.025 * (index + 1)
        edge = np.full(failed.sum(), 1 - inset if goal.direction == "minimize" else inset)
        [crosses] = ax.plot(
            places[failed], edge, "x", color=color, transform=ax.get_xaxis_transform()
        )
        if failed.any():
            legend.append((crosses, "failed"))
    label = f"time ({unit_name})" if by_time else "trial"
    names = {name for table in tables.values() for name in table.objective.names}
    ax.set(xlabel=label, ymargin=0.05 + 0.03 * len(tables))
    ax.set_ylabel(names.pop() if len(names) == 1 else "value", parse_math=False)
    if by_time:
        ax.update_datalim([(0, 0)], updatey=False)
        ax.autoscale_view()
    else:
        ax.xaxis.set_major_locator(_whole_ticks())
    _legend(ax, legend)
    return ax


def curves(run: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each trial's reports by step, with a dot where a pruned one was stopped.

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
    _, rows, objective = _read_one(run, 0)
    rows = [row for row in rows if row.reports]
    if not rows:
        raise ValueError(
            "There are no curves to draw. Call report() during training, or give optimize() an "
            "objective that yields its value at each step."
        )
    best = objective.best(rows)
    ax = ax or _new_axes()
    lines, drawn = {}, []
    for row in rows:
        steps, values = np.array(sorted((row.reports or {}).items())).T
        values[~(np.abs(values) < 1e100)] = np.nan  # matplotlib overflows on the way to pixels
        finite = np.flatnonzero(~np.isnan(values))
        kind = "best" if row is best else "finished" if row.state == "complete" else row.state
        style = {"markevery": finite[-1:].tolist(), "markersize": 4, **_CURVE_STYLES[kind]}
        [lines[kind]] = ax.plot(steps, values, **style)
        drawn += [values[finite]] if len(finite) else []
    if drawn:
        _frame_the_usual(ax, drawn)
    ax.set(xlabel="step", ylabel="reported value")
    ax.xaxis.set_major_locator(_whole_ticks())
    _legend(ax, [(lines[kind], kind) for kind in _CURVE_STYLES if kind in lines])
    return ax


def front(run: Any, x: int | str = 0, y: int | str = 1, *, ax: Axes | None = None) -> Axes:
    """Draw the trials in two objectives, and mark those that no other dominates.

    Trials beyond the limits are hollow. With more objectives, the front is that of them all.

    Parameters
    ----------
    run : Tuner or Study
    x, y : int or str, default=0 and 1
        The objectives, by place or name.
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
    results = _read(run)
    objective = results.objective
    if not objective.is_several:
        raise ValueError("A front needs two objectives, and this run has one. Use plot.progress.")
    pair = [results.index_of(x, "x"), results.index_of(y, "y")]
    if pair[0] == pair[1]:
        raise ValueError(f"x={x!r} and y={y!r} are the same objective. Give two different ones.")
    complete = [row for row in results.records if row.values]
    members = objective.front(complete)
    ids = {row.id for row in members}
    ax, legend = ax or _new_axes(), []
    for name, rows in (
        ("front", members),
        ("dominated", [row for row in complete if row.is_feasible and row.id not in ids]),
        ("beyond the limits", [row for row in complete if not row.is_feasible]),
    ):
        if rows:
            points = np.array([row.values for row in rows])[:, pair]
            legend.append((ax.scatter(*_xy(points), **_FRONT_STYLES[name]), name))
    if members and len(objective.directions) == 2:
        points = np.array([row.values for row in members])[:, pair]
        ax.step(*_xy(points), where="pre" if pair[0] else "post", color="tab:red", linewidth=1)
    for axis, index in zip((ax.xaxis, ax.yaxis), pair, strict=True):
        name = objective.names[index] if objective.names else f"objective {index}"
        axis.set_label_text(f"{name} ({objective.directions[index]})", parse_math=False)
    _legend(ax, legend)
    return ax


def colony(
    run: Any, x: str | int, y: str | int, *, generation: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw where the search has been, in two parameters on their own scales.

    Trials are coloured by generation and the best is starred. For a `Colony`, the picture is
    the present: its females, its males and the broods that it will ask for next.

    Parameters
    ----------
    run : Tuner, fitted search, Study or Colony
    x, y : str or int
        Parameter names, or for a `Colony` coordinates.
    generation : int, optional
        Draw the search as it was then, with earlier trials in grey. Not for a `Colony`.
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
    trials, rows, objective = _read_one(run, 0)
    rows = _rows_with(rows, x, y)
    last = max(row.generation for row in rows)
    shown = last if generation is None else _checks.whole_number("generation", generation, 0, last)

    ax = ax or _new_axes()
    sides = {"x": str(x), "y": str(y)}
    known = next(trial.distributions for trial in trials if trial.number == rows[0].id)
    points = np.column_stack([_place(ax, side, n, known[n], rows) for side, n in sides.items()])
    ax.update_datalim(points)  # every generation gets the same frame
    generations = np.array([row.generation for row in rows])
    failed = np.isnan(_values_of(rows))
    past = generations <= shown
    legend = []
    if generation is None:
        dots = ax.scatter(
            *_xy(points[~failed]), c=generations[~failed], s=24, vmin=0, vmax=last or 1
        )
        ax.figure.colorbar(dots, ax=ax, label="generation", ticks=_whole_ticks())
    else:
        ax.scatter(*_xy(points[(generations < shown) & ~failed]), s=16, color="0.8")
        ax.scatter(*_xy(points[(generations == shown) & ~failed]), s=24)
        ax.set_title(f"generation {shown}")
    if (failed & past).any():
        legend.append((ax.scatter(*_xy(points[failed & past]), marker="x", color="0.4"), "failed"))
    best = objective.best(row for row in rows if row.generation <= shown)
    if best and objective.loss(best.value) < math.inf:
        spot = points[[row is best for row in rows]]
        star = ax.scatter(*_xy(spot), marker="*", s=220, c="tab:red", edgecolors="w")
        legend.append((star, "best"))
    _legend(ax, legend)
    return ax


def _read(run: Any) -> FinishedTrials:
    results = read_run(run)
    if not results.records:
        raise ValueError("There is nothing to draw yet: no trial has finished.")
    return results


def _read_one(run: Any, objective: Any) -> FinishedTrials:
    results = _read(run)
    return results.only(results.index_of(objective, "objective"))


def _values_of(rows: list[Record]) -> Array:
    """The value to show for each trial: NaN for a failure, and a pruned one's last."""
    return np.array([row.value_or_estimate for row in rows], dtype=float)


def _frame_the_usual(ax: Axes, curves: list[Array]) -> None:
    """Leave out what lies more than twice the usual range beyond it."""
    low = np.quantile([curve.min() for curve in curves], 0.25, method="higher")
    high = np.quantile([curve.max() for curve in curves], 0.75, method="lower")
    values = np.concatenate(curves)
    usual = values[(values >= low - 2 * (high - low)) & (values <= high + 2 * (high - low))]
    if low < high and len(usual) < len(values):
        margin = np.ptp(usual) / 20
        ax.set_ylim(usual.min() - margin, usual.max() + margin)


def _elapsed(rows: list[Record]) -> Array:
    """Seconds from the first start to each row's end."""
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


def _place(ax: Axes, side: str, name: str, distribution: Any, rows: list[Record]) -> list[float]:
    """Set up one axis for a parameter, and return where each row lies on it."""
    axis = getattr(ax, f"{side}axis")
    axis.set_label_text(name, parse_math=False)
    values = [row.params[name] for row in rows]
    choices = getattr(distribution, "choices", None)
    if choices is not None and not all(type(choice) in (int, float) for choice in choices):
        labels = [text if len(text := str(c)) <= 24 else f"{text[:23]}…" for c in choices]
        axis.set_ticks(range(len(choices)), labels, parse_math=False)
        return [distribution.to_internal_repr(value) for value in values]
    if distribution.log if choices is None else 0 < 100 * min(choices) <= max(choices):
        ax.set(**{f"{side}scale": "log"})
    elif all(type(value) is int for value in values):
        axis.set_major_locator(_whole_ticks())
    return values


def _spiders(swarm: Colony, x: Any, y: Any, ax: Axes | None) -> Axes:
    spiders = swarm._spiders
    last = len(spiders.low) - 1
    pair = [_checks.whole_number("x", x, 0, last), _checks.whole_number("y", y, 0, last)]
    ax = ax or _new_axes()
    for name, marker, color, points in (
        ("females", "o", "tab:blue", spiders.positions[: spiders.n_females]),
        ("males", "^", "tab:orange", spiders.positions[spiders.n_females :]),
        ("broods", "*", "tab:red", spiders.wanted[spiders.is_brood]),
    ):
        ax.scatter(*_xy(points[:, pair]), marker=marker, color=color, s=50, label=name)
    ax.update_datalim([spiders.low[pair], spiders.high[pair]])
    ax.autoscale_view()
    ax.set(xlabel=f"x[{pair[0]}]", ylabel=f"x[{pair[1]}]", title=f"generation {swarm.generation}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
    return ax


def _xy(points: Array) -> tuple[Array, Array]:
    return points[:, 0], points[:, 1]


def _whole_ticks() -> MaxNLocator:
    return MaxNLocator(integer=True, steps=[1, 2, 5, 10])


def _new_axes() -> Axes:
    return pyplot.subplots(layout="constrained")[1]


def _legend(ax: Axes, entries: list[tuple[Any, str]]) -> None:
    """Add a legend of plain text. matplotlib would read ``$`` as maths and hide ``_names``."""
    if entries:
        legend = ax.legend([handle for handle, _ in entries], ["-"] * len(entries))
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, parse_math=False)
