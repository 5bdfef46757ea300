"""Finished trials as arrays, and the one rule by which they are ranked."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sso_tune._pruning.curves import Curve
from sso_tune._pruning.extrapolation import N_COMPLETED, Completed, Extrapolator, is_informative
from sso_tune._ranking import dense_ranks
from sso_tune._swarm import operators
from sso_tune._types import Array, Indices

COMPLETE, PRUNED, INFEASIBLE, FAILED = range(4)
Constraints = tuple[tuple[str, float], ...]  # by name; feasible at or below 0


class Observation(NamedTuple):
    """How a trial ended. The default is a failure."""

    losses: tuple[float, ...] | None = None
    pruned_at: tuple[float, float] | None = None  # the last step, and the loss reported there
    constraints: Constraints = ()
    cost: float | None = None  # of a whole evaluation, in any positive unit
    estimated: bool = False  # the losses, from part of an evaluation
    curve: Curve | None = None
    error: float = math.inf  # the standard error of estimated losses, if it is known

    @classmethod
    def pruned(cls, curve: Curve | None, constraints: Constraints = ()) -> Observation:
        if curve is None:
            return cls(None, (-1, math.inf), constraints)
        latest = math.inf if curve.is_broken else float(curve.losses[-1])
        return cls(None, (curve.length - 1, latest), constraints, curve=curve)

    def standing(self) -> tuple[float, float, float]:
        """The tier, then two keys that order it."""
        if self.losses is None and self.pruned_at is None:
            return FAILED, 0, 0
        violation = sum(max(value, 0.0) for _, value in self.constraints)
        if violation > 0:
            return INFEASIBLE, violation, self.losses[0] if self.losses else math.inf
        if self.pruned_at is not None:
            return PRUNED, -self.pruned_at[0], self.pruned_at[1]
        assert self.losses is not None
        return COMPLETE, self.losses[0], 0


class History:
    """The finished trials in the order of learning. The first ``len(self)`` rows are filled."""

    def __init__(self, n_dims: int, n_objectives: int) -> None:
        self.points = np.empty((0, n_dims))
        self.losses = np.empty((0, n_objectives))  # NaN unless the trial ran to its end
        self.standings = np.empty((0, 3))
        self.places_in_round: list[int] = []  # a round of feedback holds results awaited together
        self.costs: list[tuple[int, float]] = []  # the rows that have one, with it
        self.estimated: dict[int, float] = {}  # these rows' standard errors
        self.constraints: dict[int, dict[str, float]] = {}
        self._completed: dict[int, Completed] = {}
        self._unfinished_curves: dict[int, Curve] = {}
        self._extrapolator: tuple[list[Completed], Extrapolator] | None = None
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def add(self, point: Array, outcome: Observation, *, begins_round: bool = True) -> None:
        row = self._size
        self.places_in_round.append(self.places_in_round[-1] + 1 if row and not begins_round else 0)
        if row == len(self.points):
            self.points, self.losses, self.standings = (
                np.concatenate([table, np.empty((row // 2 + 32, table.shape[1]))])
                for table in (self.points, self.losses, self.standings)
            )
        self.points[row] = point
        self.losses[row] = np.nan if outcome.losses is None else outcome.losses
        self.standings[row] = outcome.standing()
        if outcome.cost is not None:
            self.costs.append((row, outcome.cost))
        if outcome.estimated:
            self.estimated[row] = outcome.error
        if outcome.constraints:
            self.constraints[row] = dict(outcome.constraints)
        if (curve := outcome.curve) is not None:
            tier, loss, _ = self.standings[row].tolist()
            if tier == COMPLETE and is_informative(loss, curve):
                self._completed[row] = Completed(loss, row, curve)
            elif tier == PRUNED and not curve.is_broken:
                self._unfinished_curves[row] = curve
        self._size += 1

    def forecasts(self, rows: Indices) -> tuple[Array, Array]:
        """Where pruned trials would have ended (NaN for other rows), and the standard deviations.

        Only the completed trials among the rows are used, so later results change nothing.
        """
        losses, deviations = np.full(len(rows), np.nan), np.zeros(len(rows))
        curves, listed = self._unfinished_curves, rows.tolist() if self._unfinished_curves else []
        places = [place for place, row in enumerate(listed) if row in curves]
        completed = sorted(self._completed[row] for row in self._completed.keys() & listed)
        if places and completed:
            del completed[N_COMPLETED:]
            if self._extrapolator is None or self._extrapolator[0] != completed:
                self._extrapolator = completed, Extrapolator(completed)
            if self._extrapolator[1].knows_direction:
                found = self._extrapolator[1].forecast([curves[listed[place]] for place in places])
                losses[places], deviations[places] = found
        return losses, deviations

    def share_estimated(self, rows: Indices) -> float:
        return len(self.estimated.keys() & rows.tolist()) / len(rows) if self.estimated else 0

    def scalar_losses(self, rows: Indices) -> Array:
        """Numbers that order these rows, +inf for failures: the losses where those suffice."""
        keys = self.standings[rows]
        if self._unfinished_curves:
            forecasts = self.forecasts(rows)[0]
            known = forecasts < np.inf
            keys[known, 0], keys[known, 1] = COMPLETE, forecasts[known]
            keys[known, 2] = 0
        complete, failed = keys[:, 0] == COMPLETE, keys[:, 0] == FAILED
        if self.losses.shape[1] > 1:
            keys[complete, 1:] = _pareto_keys(self.losses[rows[complete]])
        elif (complete | failed).all():
            return np.where(failed, np.inf, keys[:, 1])
        return np.where(failed, np.inf, dense_ranks(keys))


def _pareto_keys(losses: Array) -> Array:
    """Sort keys: the least dominated first, then the front's ends and the least crowded."""
    if not len(losses):
        return np.empty((0, 2))
    ranks = np.column_stack([np.sort(column).searchsorted(column) for column in losses.T])
    no_worse = np.logical_and.reduce([column <= column[:, None] for column in ranks.T])
    dominators = (no_worse & ~no_worse.T).sum(axis=1)
    squared = operators.squared_distances(ranks.astype(float), ranks.astype(float))
    squared[dominators != dominators[:, None]] = np.inf
    np.fill_diagonal(squared, np.inf)
    room = np.where((ranks == 0).any(axis=1), np.inf, squared.min(axis=1))
    return np.column_stack([dominators, -room])
