"""What a run optimises, and how its values become the losses that the search minimises."""

import dataclasses
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._pruning.curves import Curve
from sso_tune._search.history import Constraints, History, Observation
from sso_tune._space.choices import identity
from sso_tune._tuning.trial import STANDARD_ERROR, VALUES, Record

# Limits give the lowest and the highest allowed value of each metric, by name.
Limits = Mapping[str, tuple[float | None, float | None]]
Losses = tuple[float, ...]
# An objective gets this name if the run has limits and the user did not name the objective.
UNNAMED = "value"
# The standard error of an estimate from folds is measured on good candidates. Far from those, the
# folds that were run may favour one side of the space, so the error is multiplied by this factor.
# The error of an estimate from instances already grows with the estimate.
_FOLD_ERROR_INFLATION = 5.0
# Constraints are clipped to this size, because JSON has no infinity.
_HUGE = sys.float_info.max


class Objective:
    """Holds a run's directions and limits, compares results and converts them for the search."""

    def __init__(
        self, *directions: Any, names: Sequence[str] = (), limits: Limits | None = None
    ) -> None:
        """Take one direction for each objective, as a word or as Optuna's ``StudyDirection``."""
        self.directions = [
            _checks.option("direction", getattr(given, "name", given), ("minimize", "maximize"))
            for given in directions
        ]
        self.direction, self.is_several = self.directions[0], len(directions) > 1
        self.limits = dict(limits or {})
        # There are no names if the results are plain numbers.
        self.names = list(names) or ([UNNAMED] if limits else [])

    @property
    def required_names(self) -> list[str]:
        """Return the names of the metrics that every result must have."""
        return list(dict.fromkeys([*self.names, *self.limits]))

    @property
    def has_own_names(self) -> bool:
        return self.names not in ([], [UNNAMED])

    def loss(self, value: Any, index: int = 0) -> Any:
        """Convert a value or an array of values to losses. The same call converts losses back."""
        return -value if self.directions[index] == "maximize" else value

    def losses(self, values: Sequence[float]) -> Losses:
        return tuple(self.loss(value, index) for index, value in enumerate(values))

    def curve(self, reports: Mapping[int, float] | None) -> Curve | None:
        return Curve.of(reports, self.loss(1.0))

    def measured(self, record: Record) -> Record:
        """Return the record with its objective values and constraints derived from its metrics."""
        if not (self.names and record.values):
            return dataclasses.replace(record, constraints=()) if record.constraints else record
        metrics = dict(zip(self.names, record.values, strict=False)) | (record.metrics or {})
        constraints = self._constraints(metrics)
        # A trial that Optuna finished has no metrics, but may have constraints.
        if record.metrics is None and len(record.constraints) == len(constraints):
            constraints = record.constraints
        values = tuple(metrics[name] for name in self.names)
        return dataclasses.replace(record, values=values, metrics=metrics, constraints=constraints)

    def _constraints(self, metrics: Mapping[str, Any]) -> Constraints:
        """Return how far the metrics exceed each limit, as constraints numbered in Optuna's way.

        A missing metric counts as exceeding its limits.
        """
        excesses = [
            sign * (metrics[name] - end) if name in metrics else math.inf
            for name, ends in self.limits.items()
            for sign, end in zip((-1, 1), ends, strict=True)
            if end is not None
        ]
        return tuple((str(i), min(max(x, -_HUGE), _HUGE)) for i, x in enumerate(excesses))

    def final_loss(self, record: Record) -> float | None:
        """Return the loss of a trial that may be the best, or ``None`` for any other trial."""
        return self.loss(record.value) if record.may_be_best else None

    def best(self, records: Iterable[Record]) -> Record | None:
        """Return the record with the lowest final loss. The lowest id wins a tie."""
        eligible = (record for record in records if self.final_loss(record) is not None)
        return min(eligible, key=lambda record: (self.loss(record.value), record.id), default=None)

    def better_outside(self, records: Iterable[Record], best: Record | None) -> Record | None:
        """Return the record outside today's space that would replace ``best``, if there is one."""
        freed = (dataclasses.replace(r, is_outside=False) for r in records if r.is_outside)
        winner = self.best([*freed, *filter(None, [best])])
        return None if winner is best else winner

    def front(self, records: Iterable[Record]) -> list[Record]:
        """Return the Pareto front of the feasible records, sorted by the first objective.

        With several objectives, the results of the same settings count once, by their means.
        """
        eligible = [
            (self.losses(r.values), (r.id, r.number), r)
            for r in (pooled(records) if self.is_several else records)
            if r.values and r.may_be_best
        ]
        kept: list[tuple[Losses, Record]] = []
        # In sorted order, no record can dominate an earlier one, so a single pass is enough.
        for losses, _, record in sorted(eligible):
            if not any(other != losses and is_no_worse(other, losses) for other, _ in kept):
                kept.append((losses, record))
        return [record for _, record in kept]

    def standing(self, values: Sequence[float], constraints: Constraints) -> Losses:
        """Return the losses by which a result is judged to be an improvement.

        If the run has limits on its metrics, the first loss is the total amount by which the result
        exceeds them. The other losses of an infeasible result are infinite, so such a result can
        improve only by coming closer to the limits.
        """
        if not self.limits:
            return self.losses(values)
        violation = sum(max(excess, 0) for _, excess in constraints)
        return violation, *(math.inf if violation else loss for loss in self.losses(values))

    def observation(self, record: Record, imputed: float | None = None) -> Observation:
        """Return what the search learns from a finished trial.

        ``imputed``, if given, is used as the trial's value.
        """
        curve, is_pruned = self.curve(record.reports), record.state == "pruned"
        stand_in = record.estimate if imputed is None else imputed
        values = record.values if stand_in is None else (stand_in,)
        if values is None:
            return Observation.pruned(curve, record.constraints) if is_pruned else Observation()
        details = record.details or {}
        error = float(details.get(STANDARD_ERROR, math.inf))
        error *= 1 if VALUES in details else _FOLD_ERROR_INFLATION
        return Observation(
            self.losses(values), None, record.constraints, record.cost, is_pruned, curve, error
        )

    def history(self, records: Iterable[Record]) -> History:
        """Return a `History` without settings, which ranks the results as the search does."""
        history = History(0, len(self.directions))
        for record in records:
            history.add(np.empty(0), self.observation(record))
        return history


def is_no_worse(losses: Losses, others: Losses) -> bool:
    return all(mine <= theirs for mine, theirs in zip(losses, others, strict=True))


def pooled(records: Iterable[Record]) -> list[Record]:
    """Return one complete record for each setting: its first, with the means of all its results."""
    by_setting: defaultdict[frozenset[Any], list[Record]] = defaultdict(list)
    for record in (record for record in records if record.values):
        by_setting[frozenset((n, identity(v)) for n, v in record.params.items())].append(record)
    return [group[0] if len(group) == 1 else _with_means(group) for group in by_setting.values()]


def _with_means(group: list[Record]) -> Record:
    first = min(group, key=lambda record: record.id)
    values = _means([dict(enumerate(record.values or ())) for record in group])
    return dataclasses.replace(
        first,
        values=tuple(values.values()),
        constraints=tuple(_means([dict(record.constraints) for record in group]).items()),
        metrics=first.metrics and first.metrics | _means([r.metrics or {} for r in group]),
    )


def _means(rows: list[dict[Any, Any]]) -> dict[Any, float]:
    """Return the mean of each entry that is a number in all the rows."""
    shared = (key for key in rows[0] if all(isinstance(r.get(key), int | float) for r in rows))
    return {key: sum(row[key] for row in rows) / len(rows) for key in shared}
