"""Infer from past trials when a parameter applies, and with which bounds and step.

A span is the part of a parameter's axis that one trial could choose from, as ``(low, high, step)``
in unit coordinates. All three numbers are `ABSENT` if the trial did not ask for the parameter.
"""

import graphlib
from dataclasses import dataclass

import numpy as np

from sso_tune._swarm.operators import squared_distances
from sso_tune._types import Array, Mask

# This marks an absent parameter in place of NaN, which would spoil distances.
ABSENT = -1.0
# A parameter's bounds may rise and then fall again as the parameter that decides them grows, but
# they may not vary more than that. This is the limit on the sum of their changes, as a multiple of
# the distance between their lowest and highest values.
_MAX_WIGGLE = 2.5
# A parameter's parent is an earlier parameter that decides its span. The parent is sought among
# this many of a trial's first parameters, and this many just before the parameter itself.
_SUSPECTS = 16
# A step of 0 stands for the step of the axis itself.
WHOLE_AXIS = (0.0, 1.0, 0.0)
# This many of the latest trials must all have a parameter, or all lack it, before a change in its
# presence or bounds is attributed to time and not to another parameter.
_SETTLED = 3


@dataclass(frozen=True)
class SpanRule:
    """Predicts whether a parameter applies at a point, and with which bounds and step.

    The prediction is a span: ``(low, high, step)`` in unit coordinates, or `ABSENT` three times. It
    is copied from the past trial that is nearest in the ``parents`` columns, which are those of the
    parameters that decide the span. Each row of ``keys`` holds past coordinates in those columns,
    and the same row of ``spans`` holds the span that was seen with them.
    """

    parents: list[int]
    keys: Array
    spans: Array
    # This is true if the parent is unordered, so that nearness means nothing. A value of the parent
    # that has not been seen then predicts that the parameter is absent, provided that some past
    # trial lacked the parameter.
    exact: bool = False
    # A provisional rule is relearnt after each trial, because a few more trials may show that the
    # span changed with time and not with a parent.
    provisional: bool = False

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
    """Past trials, oldest first, from which to learn when parameters apply and with which bounds.

    A trial that did not complete might have gone on to ask for more parameters.
    """

    points: Array
    spans: Array  # trials × parameters × (low, high, step)
    complete: Mask
    discrete: Mask
    unordered: Mask

    def rule(self, column: int, earlier: list[int]) -> SpanRule:
        """Return the simplest rule that fits past trials' use of the parameter in ``column``.

        The rule predicts the parameter's span: whether it applies, and with which bounds and step.
        The explanations are tried in this order:

        - One discrete parameter decides the span, as in a branch of the objective.
        - The span changed with time, because the parameter was added late or its range widened.
        - One continuous parameter decides the span, because a bound is computed from it.
        - All the ``earlier`` parameters decide the span together.
        """
        keys, spans = np.fmax(self.points, ABSENT), self.spans[:, column]
        suspects = list(dict.fromkeys(earlier[:_SUSPECTS] + earlier[-_SUSPECTS:]))
        gates = [other for other in suspects if self.discrete[other]]
        parents = self._parent(keys, spans, gates)
        if not parents:
            # A trial that was cut short may not have reached this parameter. No branch explains the
            # absences, so leave out such trials and try again.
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
        """Find the parameter that best explains another parameter's bounds, step and presence.

        ``spans`` holds what is to be explained, with one row for each trial, and ``suspects`` holds
        the columns to consider. A column qualifies if trials with the same value in it always have
        the same span. The best column is the one along which the spans rise and fall least. Return
        it in a list, which is empty if no column qualifies.
        """
        options, least = [], _range(spans)
        for parent in suspects if least else ():
            order = keys[:, parent].argsort(kind="stable")
            same_key = np.diff(keys[order, parent]) == 0
            wiggle = 1.0 if self.unordered[parent] else round(_variation(spans[order]) / least, 6)
            if wiggle <= _MAX_WIGGLE and not np.diff(spans[order], axis=0)[same_key].any():
                options.append((wiggle, -same_key.sum(), parent))
        return [min(options)[-1]] if options else []


def asking_order(columns: list[int], pairs: set[tuple[int, int]]) -> list[int]:
    """Sort ``columns`` so that the first column of each pair comes before the second.

    If the pairs contradict each other, return the columns in their given order.
    """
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
    """Return how widely a parameter's bounds and step differ between trials.

    Each row of ``spans`` is one trial's ``(low, high, step)``. The result is the maximum minus the
    minimum, summed over those three columns. It equals the result of `_variation` if no column
    changes direction, so comparing the two shows whether the bounds moved back and forth.
    """
    return float(np.ptp(spans, axis=0).sum())


def _variation(spans: Array) -> float:
    return float(np.abs(np.diff(spans, axis=0)).sum())
