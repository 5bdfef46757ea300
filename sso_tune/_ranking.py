"""Rank results, and thin out ranked ones."""

from __future__ import annotations

import numpy as np

from sso_tune._types import Array, Indices


def dense_ranks(keys: Array) -> Array:
    """Each row's place in lexicographic order, from 0; equal rows share one."""
    order = np.lexsort(keys.T[::-1])
    ranks = np.zeros(len(keys))
    ranks[order[1:]] = (keys[order[1:]] != keys[order[:-1]]).any(axis=1).cumsum()
    return ranks


def best_and_sample(ranked: Indices, size: int) -> Indices:
    """Thin out ranked rows to ``size``: half the best, and half an even sample of the rest."""
    if len(ranked) <= size:
        return ranked
    return ranked[np.r_[: size // 2, np.linspace(size // 2, len(ranked) - 1, size // 2, dtype=int)]]


def even_sample(count: int, size: int) -> Indices:
    """Choose at most ``size`` of ``count`` rows, spread evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, size), dtype=int)
