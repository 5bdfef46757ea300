"""Evaluate trials whose parts each give a result: one part, or one for each instance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sso_tune._evaluate.evaluator import Evaluator, LostPart, Outcome
from sso_tune._evaluate.instance_race import InstanceRace
from sso_tune._evaluate.instances import Instance, require_same, require_still_ours
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.pool import Pool, Task
from sso_tune._tuning.trial import ERROR, INSTANCE, STANDARD_ERROR, VALUES, Record, Result
from sso_tune._types import Part

# A stop rule takes a training's reports by step, and returns whether to prune it.
StopRule = Callable[[dict[int, float]], bool]


class Attempt(NamedTuple):
    """What came of evaluating some settings once."""

    # The result is ``None`` after trouble that is no fault of the settings.
    result: Result | None
    # This is raised once the result, if there is one, has been stored.
    error: BaseException | None = None
    # A front end may add whatever it shows of the attempt.
    evidence: Any = None

    @property
    def is_complete(self) -> bool:
        return self.result is not None and self.result.state == "complete"


class Measurer(ABC):
    """Says how a front end evaluates some settings once, for a search or a confirmation."""

    pool: Pool

    @abstractmethod
    def task(self, record: Record, instance: Instance | None, should_stop: StopRule | None) -> Task:
        """Return the task that evaluates a record's settings."""

    @abstractmethod
    def read(self, record: Record, answer: Any) -> Attempt:
        """Turn what a task has returned into an attempt."""

    @abstractmethod
    def lose(self, record: Record, lost: LostPart) -> Attempt:
        """Return the attempt of a task whose worker died or was killed."""


class ResultEvaluator(Evaluator):
    """Stores a trial's one result or, if there are instances, the mean of its results.

    A trial that fails on one instance has failed. Unless the run has limits or several objectives,
    trials are raced over the instances.
    """

    def __init__(
        self, schedule: Schedule, measurer: Measurer, instances: Sequence[Instance]
    ) -> None:
        super().__init__(schedule, measurer.pool, len(instances) or 1)
        require_same(self.run, instances)
        self._measurer, self._instances = measurer, instances
        self.stores_each_part, objective = bool(instances), self.run.objective
        if self.n_parts > 1 and not (objective.is_several or objective.limits):
            self.race = InstanceRace(schedule, self.pool, self.n_parts)
        self._attempts: dict[int, dict[int, Attempt]] = {}

    @abstractmethod
    def stop_rule(self, record: Record) -> StopRule | None:
        """Return the rule that prunes a trial without instances."""

    @abstractmethod
    def store(self, record: Record, result: Result, evidence: Any) -> bool:
        """Store a trial's result, and return whether the search should stop."""

    def task(self, record: Record, index: int, *, is_last: bool) -> Task:
        if self._instances:
            return self._measurer.task(record, self._instances[index], None)
        return self._measurer.task(record, None, self.stop_rule(record))

    def receive(self, record: Record, index: int, result: Any) -> Part:
        attempt = self._measurer.read(record, result)
        self._attempts.setdefault(record.id, {})[index] = attempt
        if (told := attempt.result) is None or not self._instances:
            return told
        numbers = {n: v for n, v in (told.metrics or {}).items() if isinstance(v, int | float)}
        part = {INSTANCE: self._instances[index].key, "value": told.value, "metrics": numbers}
        return part | {"cost": told.cost, ERROR: (told.details or {}).get(ERROR)}

    def ends_trial(self, part: Part) -> bool:
        return part is None or (bool(self._instances) and math.isnan(float(part["value"])))

    def stored_parts(self, record: Record) -> Mapping[int, Part]:
        # The instances may have been changed before the first result.
        keys = dict(enumerate(instance.key for instance in self._instances))
        stored = super().stored_parts(record).items()
        return {index: part for index, part in stored if part[INSTANCE] == keys.get(index)}

    def tell(self, record: Record, outcome: Outcome) -> bool:
        if self._instances:
            require_still_ours(self.run, self._instances)
        attempts = list(self._attempts.pop(record.id, {}).values())
        attempts += [self._measurer.lose(record, lost) for lost in outcome.lost]
        if outcome.lost and not outcome.estimate:
            result = attempts[-1].result
        else:
            result = self._mean(outcome) if self._instances else outcome.parts[0]
        # An attempt that went wrong has the most to show.
        shown = min(attempts, key=lambda attempt: attempt.is_complete, default=Attempt(None))
        try:
            return result is not None and self.store(record, result, shown.evidence)
        finally:
            if error := next((attempt.error for attempt in attempts if attempt.error), None):
                raise error

    def _mean(self, outcome: Outcome) -> Result | None:
        """Return the result over the instances, or ``None`` if the trial should stay open."""
        parts = {index: part for index, part in sorted(outcome.parts.items()) if part is not None}
        for index, part in parts.items():
            if self.ends_trial(part):
                details = {ERROR: part[ERROR], INSTANCE: self._instances[index].name}
                return Result(math.nan, details=details)
        if len(parts) < self.n_parts and not outcome.estimate:
            return None
        values = [
            parts[index]["value"] if index in parts else None for index in range(self.n_parts)
        ]
        cost = _mean([part["cost"] for part in parts.values()]) * self.n_parts
        if estimate := outcome.estimate:
            details = {VALUES: values, STANDARD_ERROR: estimate.error}
            return Result(self.run.objective.loss(estimate.loss), cost, details, pruned=True)
        first, *others = every = [part["metrics"] for part in parts.values()]
        names = (name for name in first if all(name in other for other in others))
        metrics = {name: _mean([one[name] for one in every]) for name in names}
        return Result(_mean(values), cost, {VALUES: values}, metrics=metrics or None)


def _mean(numbers: list[Any]) -> float:
    """Return the mean of numbers, some of which a storage may have turned into text."""
    with np.errstate(all="ignore"):
        return float(np.array(numbers, dtype=float).mean())
