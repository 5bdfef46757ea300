"""Find the diverged trials that would flatten a plot, and mark them at its edge instead."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sso_tune._types import Array, Mask

OFF_THE_SCALE = "off the scale"
# A jump between neighbouring losses cuts off the worse ones if it is this many times the range of
# the better ones.
_JUMP = 4
# The first trials of a search spread over the space, so they show what an ordinary poor loss is.
# The later trials cannot, since they may have converged.
_N_FIRST = 10
# Matplotlib overflows when it converts larger values to pixels.
LARGEST = 1e100


def are_diverged(losses: Array) -> Mask:
    """Return a mask of the losses, given in the trials' order, that lie far above the others."""
    drawable = losses[np.abs(losses) < LARGEST]
    if not len(drawable):
        return losses >= LARGEST
    ordinary = np.quantile(drawable[:_N_FIRST], 0.5, method="lower")
    levels = np.unique(drawable)
    below, ranges = levels[:-1], levels[:-1] - levels[0]
    cuts = below[(below >= ordinary) & (ranges > 0) & (np.diff(levels) > _JUMP * ranges)]
    return losses > (cuts[0] if len(cuts) else levels[-1])


def mark_at_edge(
    ax: Axes, side: str, places: Array, direction: str, inset: float = 0.025, **style: Any
) -> Line2D:
    """Draw markers along the edge where the values of the axis ``side`` are worst.

    ``places`` are their positions on the other axis. By default, the markers are triangles that
    point out of the plot.
    """
    is_high = direction == "minimize"
    edge = np.full(len(places), 1 - inset if is_high else inset)
    if side == "y":
        points, transform, arrow = (places, edge), ax.get_xaxis_transform(), "^" if is_high else "v"
    else:
        points, transform, arrow = (edge, places), ax.get_yaxis_transform(), ">" if is_high else "<"
    return ax.plot(*points, linestyle="", transform=transform, **{"marker": arrow, **style})[0]
