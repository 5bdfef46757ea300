"""What a run optimises. Every layer below this one minimises losses."""

from collections.abc import Iterable, Mapping
from typing import Any

from sso_tune import _checks
from sso_tune._pruning.curves import Curve
from sso_tune._search.history import Observation
from sso_tune._tuning.trial import Record


class Objective:
    """Knows the directions, which result is better, and what the search learns from one."""

    def __init__(self, *directions: Any) -> None:
        """Check a direction for each objective: a word, or Optuna's ``StudyDirection``."""
        self.directions = [
            _checks.option("direction", getattr(given, "name", given), ("minimize", "maximize"))
            for given in directions
        ]
        self.direction = self.directions[0]

    def loss(self, value: Any, index: int = 0) -> Any:
        """Turn a value or an array of them into losses, or back."""
        return -value if self.directions[index] == "maximize" else value

    def curve(self, reports: Mapping[int, float] | None) -> Curve | None:
        return Curve.of(reports, self.loss(1.0))

    def final_loss(self, record: Record) -> float | None:
        """The loss of a trial that may be the best: one that is complete and feasible."""
        is_feasible = all(value <= 0 for _, value in record.constraints)
        return self.loss(record.value) if record.values and is_feasible else None

    def best(self, records: Iterable[Record]) -> Record | None:
        """The record with the lowest final loss, and of equals the earliest."""
        eligible = (record for record in records if self.final_loss(record) is not None)
        return min(eligible, key=lambda record: (self.loss(record.value), record.id), default=None)

    def observation(self, record: Record, imputed: float | None = None) -> Observation:
        """What the search learns from a finished trial. ``imputed`` stands in for its value."""
        curve, is_pruned = self.curve(record.reports), record.state == "pruned"
        stand_in = record.estimate if imputed is None else imputed
        values = record.values if stand_in is None else (stand_in,)
        if values is None:
            return Observation.pruned(curve, record.constraints) if is_pruned else Observation()
        losses = tuple(self.loss(value, index) for index, value in enumerate(values))
        return Observation(losses, None, record.constraints, record.cost, is_pruned, curve)
