"""Rank results, and choose samples of them."""

from __future__ import annotations

import numpy as np

from sso_tune._types import Array, Indices

# This is the inverse of the golden ratio. The fractional parts of its multiples fill the unit
# interval evenly.
GOLDEN = 0.6180339887


def dense_ranks(keys: Array) -> Array:
    """Return each row's rank in lexicographic order, from 0. Equal rows share a rank."""
    order = np.lexsort(keys.T[::-1])
    ranks = np.zeros(len(keys))
    ranks[order[1:]] = (keys[order[1:]] != keys[order[:-1]]).any(axis=1).cumsum()
    return ranks


def count_dominators(losses: Array, rivals: Array) -> Indices:
    """Count, for each row of losses, the rivals that are better somewhere and worse nowhere."""
    pairs = list(zip(losses.T[:, :, None], rivals.T, strict=True))
    no_worse = np.logical_and.reduce([theirs <= ours for ours, theirs in pairs])
    return (no_worse & np.logical_or.reduce([theirs < ours for ours, theirs in pairs])).sum(axis=1)


def best_and_sample(ranked: Indices, size: int) -> Indices:
    """Choose at most ``size`` of the rows in ``ranked``, which lists the best row first.

    If there are too many rows, half of the sample is the best rows, and the other half is spread
    evenly over the rest.
    """
    if len(ranked) <= size:
        return ranked
    return ranked[np.r_[: size // 2, np.linspace(size // 2, len(ranked) - 1, size // 2, dtype=int)]]


def even_sample(count: int, size: int) -> Indices:
    """Choose at most ``size`` of ``count`` rows, spread evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, size), dtype=int)
