"""Compute win rates and print Markdown tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def win_rate(ours: ArrayLike, theirs: ArrayLike) -> float:
    """Return the share of (our run, their run) pairs in which our loss is lower.

    A tie counts as half a win.
    """
    mine, other = np.asarray(ours)[:, None], np.asarray(theirs)
    tied = np.isclose(mine, other, rtol=1e-12, atol=0)
    return float(np.where(tied, 0.5, mine < other).mean())


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
