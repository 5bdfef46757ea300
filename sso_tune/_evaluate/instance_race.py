"""Race trials over instances, whose results may differ in size a hundredfold."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sso_tune._evaluate.deadline import Deadline
from sso_tune._evaluate.race import Decision
from sso_tune._evaluate.rung import RungRace
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.pool import Pool
from sso_tune._pruning.racing import Estimate, RaceRule
from sso_tune._ranking import GOLDEN
from sso_tune._tuning.trial import VALUES, Record
from sso_tune._types import Array, Part

_ORDER = 20


class InstanceRace(RungRace):
    """A race by ratios, in which an instance comes early in proportion to its share of the mean.

    A trial that the end of the run interrupts gets no estimate. It stays open, with its parts.
    """

    def __init__(self, schedule: Schedule, pool: Pool, n_instances: int) -> None:
        deadline = Deadline(schedule.run.space, (), schedule.timer, n_instances)
        tiers = [list(range(n_instances))]
        super().__init__(schedule, pool, tiers, deadline, _value_of, _parts_of)
        self._rule, self._n_open = RaceRule(by_ratios=True), 0

    @property
    def stops_at_a_failure(self) -> bool:
        return True

    def begin(self, records: Sequence[Record]) -> None:
        super().begin(records)
        self._n_open = len(records)

    def finish(self, record: Record) -> None:
        super().finish(record)
        self._n_open -= 1

    def order(self, record: Record) -> list[int]:
        """Return an order in which any few instances in a row are a fair sample by size."""
        if not self.has_best:
            return super().order(record)
        by_size = self._rule.scales.argsort(kind="stable")
        ends = self._rule.scales[by_size].cumsum()
        start = self._schedule.run.options.rng(_ORDER, record.id).random()
        spots = (start + GOLDEN * np.arange(4 * len(ends))) % 1 * ends[-1]
        drawn = by_size[ends.searchsorted(spots)]
        # The draws may have missed some small instances.
        return list(dict.fromkeys([*drawn.tolist(), *by_size[::-1].tolist()]))

    def lookahead(self) -> int:
        if self._schedule.asynchronous:
            return super().lookahead()
        return math.ceil(self._pool.size / max(self._n_open, 1))

    def decide(self, id_: int, at_once: int) -> Decision:
        return Decision.STOP if self._schedule.is_stopped else super().decide(id_, at_once)

    def judge(self, record: Record, losses: Array) -> Estimate | None:
        # The user wants to know the value of an enqueued setting, such as the baseline.
        return None if record.enqueued else super().judge(record, losses)

    def concede(self, id_: int, parts: Mapping[int, Part]) -> None:
        return None


def _value_of(part: Part) -> float:
    return math.nan if part is None else float(part["value"])


def _parts_of(record: Record) -> dict[int, Part]:
    values = enumerate((record.details or {}).get(VALUES, ()))
    return {index: {"value": value} for index, value in values if value is not None}
