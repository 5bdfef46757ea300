"""Helpers that the plots share, for reading results and for making axes and legends."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sso_tune._analysis.reading import read_trials
from sso_tune._analysis.trials import TrialHistory
from sso_tune._tuning.trial import Record
from sso_tune._types import Array


def read_results(run: Any) -> TrialHistory:
    results = read_trials(run)
    if not results.finished:
        raise ValueError("There is nothing to draw yet: no trial has finished.")
    return results


def read_objective(run: Any, objective: Any) -> TrialHistory:
    results = read_results(run)
    return results.only(results.index_of(objective, "objective"))


def values_of(rows: list[Record]) -> Array:
    """Return the value to draw for each trial.

    A failed trial has NaN, and a pruned trial has its estimate or its last report.
    """
    return np.array([row.value_or_estimate for row in rows], dtype=float)


def xy(points: Array) -> tuple[Array, Array]:
    return points[:, 0], points[:, 1]


def whole_ticks() -> MaxNLocator:
    return MaxNLocator(integer=True, steps=[1, 2, 5, 10])


def set_up_axis(ax: Axes, side: str, name: str, distribution: Any) -> Callable[[Any], float]:
    """Set up one axis for a parameter, and return the function that places a value along it."""
    axis = getattr(ax, f"{side}axis")
    axis.set_label_text(name, parse_math=False)
    choices = getattr(distribution, "choices", None)
    if choices is not None and not all(type(choice) in (int, float) for choice in choices):
        labels = [text if len(text := str(c)) <= 24 else f"{text[:23]}…" for c in choices]
        is_crowded = side == "x" and sum(map(len, labels)) > 30
        slant = {"rotation": 30, "ha": "right"} if is_crowded else {}
        axis.set_ticks(range(len(choices)), labels, parse_math=False, **slant)
        return distribution.to_internal_repr
    if distribution.log if choices is None else 0 < 100 * min(choices) <= max(choices):
        ax.set(**{f"{side}scale": "log"})
    elif all(type(value) is int for value in choices or [distribution.low]):
        axis.set_major_locator(whole_ticks())
    return float


def new_axes() -> Axes:
    return pyplot.subplots(layout="constrained")[1]


def add_legend(ax: Axes, entries: list[tuple[Any, str]]) -> None:
    """Add a legend whose labels are shown literally.

    By default, matplotlib reads ``$`` as maths and hides labels that begin with an underscore.
    """
    if entries:
        legend = ax.legend([handle for handle, _ in entries], ["-"] * len(entries))
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, parse_math=False)
