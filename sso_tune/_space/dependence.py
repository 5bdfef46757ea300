"""Work out from past trials when a parameter applies, and between which bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array, Mask

ABSENT = -1.0  # stands for NaN, which would spoil distances
_MAX_WIGGLE = 2.5  # a span may rise and fall again along its parent, but no more
_SETTLED = 3  # trials that must have, or lack, a parameter before time is taken for the cause


@dataclass(frozen=True)
class Rule:
    """A point gets the span, ``(low, high)`` or `ABSENT`, of its nearest example."""

    parents: list[int]
    keys: Array
    spans: Array
    exact: bool = False  # with an unordered parent, nearest means nothing

    @property
    def narrows(self) -> bool:
        return bool(((self.spans[:, 0] > 0) | (np.abs(self.spans[:, 1]) < 1)).any())

    def predict(self, points: Array) -> Array:
        if not self.parents:
            return np.broadcast_to(self.spans[0], (len(points), 2))
        asked = np.fmax(points[:, self.parents], ABSENT)
        nearest = squared_distances(asked, self.keys).argmin(axis=1)
        spans = self.spans[nearest]
        if self.exact and (self.spans == ABSENT).any():
            spans[(self.keys[nearest] != asked).any(axis=1)] = ABSENT
        return spans


def learn_rule(
    points: Array, spans: Array, earlier: list[int], discrete: Mask, unordered: Mask
) -> Rule:
    """The simplest explanation of one parameter's ``spans``; rows run from oldest to newest.

    In order: one discrete parameter (a branch), time (a late parameter, a widened range), one
    continuous parameter (a bound computed from it), or else all the ``earlier`` together.
    """
    keys = np.fmax(points, ABSENT)
    least = float(np.ptp(spans, axis=0).sum())  # the variation of a steady rise or fall
    parents = _parents(keys, spans, earlier, discrete, unordered, least) if least else []
    if not parents:
        return Rule([], keys[:1, []], spans[-1:])
    distinct, newest = np.unique(keys[::-1, parents], axis=0, return_index=True)
    return Rule(parents, distinct, spans[::-1][newest], len(parents) == 1 and unordered[parents[0]])


def _parents(
    keys: Array, spans: Array, earlier: list[int], discrete: Mask, unordered: Mask, least: float
) -> list[int]:
    options = []
    for parent in earlier:
        order = keys[:, parent].argsort(kind="stable")
        same_key = np.diff(keys[order, parent]) == 0
        wiggle = 1.0 if unordered[parent] else round(_variation(spans[order]) / least, 6)
        if wiggle <= _MAX_WIGGLE and not np.diff(spans[order], axis=0)[same_key].any():
            options.append((not discrete[parent], wiggle, -same_key.sum(), parent))
    if options and not min(options)[0]:
        return [min(options)[-1]]
    steady = _variation(spans) <= least * 1.001
    if steady and len(set((spans[-_SETTLED:, 0] == ABSENT).tolist())) == 1:
        return []
    return [min(options)[-1]] if options else earlier


def _variation(spans: Array) -> float:
    return float(np.abs(np.diff(spans, axis=0)).sum())
