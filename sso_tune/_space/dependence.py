"""Work out from past trials when a parameter applies, and with which bounds and step."""

import graphlib
from dataclasses import dataclass

import numpy as np

from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array, Mask

ABSENT = -1.0  # stands for NaN, which would spoil distances
_MAX_WIGGLE = 2.5  # a span may rise and fall again along its parent, but no more
_SUSPECTS = 16  # of the first parameters, and as many of those just before
WHOLE_AXIS = (0.0, 1.0, 0.0)  # a step of 0 is that of the axis itself
_SETTLED = 3  # trials that must have, or lack, a parameter before time is taken for the cause


@dataclass(frozen=True)
class SpanRule:
    """Predicts a span, ``(low, high, step)`` or `ABSENT`, from the nearest example."""

    parents: list[int]
    keys: Array
    spans: Array
    exact: bool = False  # with an unordered parent, nearest means nothing
    provisional: bool = False  # a few more trials may show that time is the cause

    @property
    def narrows(self) -> bool:
        return bool(((self.spans != WHOLE_AXIS) & (self.spans != ABSENT)).any())

    def predict(self, points: Array) -> Array:
        if not self.parents:
            return np.broadcast_to(self.spans[0], (len(points), 3))
        asked = np.fmax(points[:, self.parents], ABSENT)
        nearest = squared_distances(asked, self.keys).argmin(axis=1)
        spans = self.spans[nearest]
        if self.exact and (self.spans == ABSENT).any():
            spans[(self.keys[nearest] != asked).any(axis=1)] = ABSENT
        return spans


@dataclass(frozen=True)
class Examples:
    """Past trials, oldest first. An incomplete one might have gone on to ask for more."""

    points: Array
    spans: Array  # trials × parameters × (low, high, step)
    complete: Mask
    discrete: Mask
    unordered: Mask

    def rule(self, column: int, earlier: list[int]) -> SpanRule:
        """The simplest explanation of one parameter's spans.

        In order: one discrete parameter (a branch), time (a late parameter, a widened range),
        one continuous parameter (a bound computed from it), or all the ``earlier`` together.
        """
        keys, spans = np.fmax(self.points, ABSENT), self.spans[:, column]
        suspects = list(dict.fromkeys(earlier[:_SUSPECTS] + earlier[-_SUSPECTS:]))
        gates = [other for other in suspects if self.discrete[other]]
        parents = self._parent(keys, spans, gates)
        if not parents:  # a cut-off trial's silence counts only where a branch accounts for it
            certain = self.complete | (spans[:, 0] != ABSENT)
            if not certain.any():
                return SpanRule([], keys[:1, []], np.array([WHOLE_AXIS]))
            keys, spans = keys[certain], spans[certain]
            parents = self._parent(keys, spans, gates)
        steady = _variation(spans) <= _range(spans) * 1.001
        settled = len(set((spans[-_SETTLED:, 0] == ABSENT).tolist())) == 1
        if not (parents or (steady and settled)):
            parents = self._parent(keys, spans, suspects) or earlier
        if not parents:
            return SpanRule([], keys[:1, []], spans[-1:])
        distinct, newest = np.unique(keys[::-1, parents], axis=0, return_index=True)
        exact = len(parents) == 1 and bool(self.unordered[parents[0]])
        return SpanRule(parents, distinct, spans[::-1][newest], exact, steady and not settled)

    def _parent(self, keys: Array, spans: Array, suspects: list[int]) -> list[int]:
        """The parameter, if any, along which the spans vary most simply and never disagree."""
        options, least = [], _range(spans)
        for parent in suspects if least else ():
            order = keys[:, parent].argsort(kind="stable")
            same_key = np.diff(keys[order, parent]) == 0
            wiggle = 1.0 if self.unordered[parent] else round(_variation(spans[order]) / least, 6)
            if wiggle <= _MAX_WIGGLE and not np.diff(spans[order], axis=0)[same_key].any():
                options.append((wiggle, -same_key.sum(), parent))
        return [min(options)[-1]] if options else []


def asking_order(columns: list[int], pairs: set[tuple[int, int]]) -> list[int]:
    """Sort columns so that each pair is in order. If the pairs disagree, change nothing."""
    sorter = graphlib.TopologicalSorter[int](dict.fromkeys(columns, ()))
    for first, second in pairs:
        sorter.add(second, first)
    try:
        sorter.prepare()
    except graphlib.CycleError:
        return columns
    place = {column: index for index, column in enumerate(columns)}
    ready: set[int] = set()
    order = []
    while ready := ready | set(sorter.get_ready()):
        order.append(column := min(ready, key=place.__getitem__))
        ready.remove(column)
        sorter.done(column)
    return order


def _range(spans: Array) -> float:
    """The variation of a steady rise or fall."""
    return float(np.ptp(spans, axis=0).sum())


def _variation(spans: Array) -> float:
    return float(np.abs(np.diff(spans, axis=0)).sum())
