"""Store finished trials as arrays, and define the rule by which they are ranked."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sso_tune._pruning.curves import Curve
from sso_tune._pruning.extrapolation import N_COMPLETED, Completed, Extrapolator, is_informative
from sso_tune._ranking import count_dominators, dense_ranks
from sso_tune._swarm import operators
from sso_tune._types import Array, Indices

COMPLETE, PRUNED, INFEASIBLE, FAILED = range(4)
# Constraints are (name, value) pairs. A constraint is met if its value is at most 0.
Constraints = tuple[tuple[str, float], ...]


class Observation(NamedTuple):
    """The outcome of a trial. An observation with all defaults is a failure."""

    losses: tuple[float, ...] | None = None
    # A pruned trial has its last step here, and the loss that it reported at that step.
    pruned_at: tuple[float, float] | None = None
    constraints: Constraints = ()
    # The cost is that of a complete evaluation, in any positive unit.
    cost: float | None = None
    # This is true if the losses were estimated from part of an evaluation.
    estimated: bool = False
    curve: Curve | None = None
    # This is the standard error of estimated losses, or infinity if it is unknown.
    error: float = math.inf
    # This is true for settings that the space no longer has. They inform the model, but are never
    # the ones to beat.
    is_outside: bool = False

    def outside(self, *, is_exact: bool) -> Observation:
        """Mark the settings as outside the space. ``is_exact`` says that their point shows how."""
        if is_exact or self.losses is None:
            return self._replace(is_outside=True)
        return self._replace(is_outside=True, estimated=True, error=math.inf)

    @classmethod
    def pruned(cls, curve: Curve | None, constraints: Constraints = ()) -> Observation:
        if curve is None:
            return cls(None, (-1, math.inf), constraints)
        latest = math.inf if curve.is_broken else float(curve.losses[-1])
        return cls(None, (curve.length - 1, latest), constraints, curve=curve)

    def standing(self) -> tuple[float, float, float]:
        """Return a sort key: the trial's tier, and two numbers that order trials within the tier.

        Complete trials come first, then pruned, infeasible and failed trials.
        """
        if self.losses is None and self.pruned_at is None:
            return FAILED, 0, 0
        violation = sum(max(value, 0.0) for _, value in self.constraints)
        if violation > 0:
            return INFEASIBLE, violation, self.losses[0] if self.losses else math.inf
        if self.pruned_at is not None:
            return PRUNED, -self.pruned_at[0], self.pruned_at[1]
        assert self.losses is not None
        return (PRUNED, 1, self.losses[0]) if self.is_outside else (COMPLETE, self.losses[0], 0)


class History:
    """The finished trials, in the order in which the search learnt of them.

    The arrays have spare capacity: only their first ``len(self)`` rows are filled.
    """

    def __init__(self, n_dims: int, n_objectives: int) -> None:
        self.points = np.empty((0, n_dims))
        # A row's losses are NaN if its trial was pruned or failed.
        self.losses = np.empty((0, n_objectives))
        self.standings = np.empty((0, 3))
        # This is each row's position in its round. A round is a group of trials that were all
        # proposed before the first of their results arrived.
        self.places_in_round: list[int] = []
        # There is a (row, cost) pair for each row that has a cost.
        self.costs: list[tuple[int, float]] = []
        # This maps each row whose losses are estimates to their standard error.
        self.estimated: dict[int, float] = {}
        self.constraints: dict[int, dict[str, float]] = {}
        self.outside: set[int] = set()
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
        if outcome.is_outside:
            self.outside.add(row)
        elif (curve := outcome.curve) is not None:
            tier, loss, _ = self.standings[row].tolist()
            if tier == COMPLETE and is_informative(loss, curve):
                self._completed[row] = Completed(loss, row, curve)
            # Reports in another metric may be mirrored, so minus infinity has no forecast either.
            elif tier == PRUNED and not (curve.is_broken or curve.mirrored.is_broken):
                self._unfinished_curves[row] = curve
        self._size += 1

    def forecasts(self, rows: Indices) -> tuple[Array, Array]:
        """Return the forecast final loss of each pruned row, and each forecast's uncertainty.

        The uncertainty is the standard deviation of the logarithm of the forecast's distance from
        the best loss. A row without a forecast gets the loss NaN and the uncertainty 0. Only the
        completed trials among ``rows`` inform the forecasts, so later results do not change them.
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
        raced = self.estimated.keys() - self.outside
        return len(raced.intersection(rows.tolist())) / len(rows) if raced else 0

    def scalar_losses(self, rows: Indices) -> Array:
        """Return one number per row that orders the rows, with +inf for a failure.

        The numbers are the losses (or forecasts) if those are enough to order the rows. Otherwise
        they are ranks, which can be compared only within one call.
        """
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
    """Return two sort keys for each row of multi-objective losses.

    Rows that are dominated by the fewest others come first. Among equals, the best row in any one
    objective comes first, and then the least crowded rows.
    """
    if not len(losses):
        return np.empty((0, 2))
    ranks = np.column_stack([np.sort(column).searchsorted(column) for column in losses.T])
    dominators = count_dominators(ranks, ranks)
    squared = operators.squared_distances(ranks.astype(float), ranks.astype(float))
    squared[dominators != dominators[:, None]] = np.inf
    np.fill_diagonal(squared, np.inf)
    room = np.where((ranks == 0).any(axis=1), np.inf, squared.min(axis=1))
    return np.column_stack([dominators, -room])
