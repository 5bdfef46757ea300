"""Decide which candidates a raced candidate is compared with, and in which order its parts run."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.pool import Pool
from sso_tune._pruning.racing import Estimate, RaceRule
from sso_tune._ranking import GOLDEN
from sso_tune._tuning.trial import Record
from sso_tune._types import Array, Part


class Decision(enum.Enum):
    """The decision on a candidate that has run some parts and is ready to start another."""

    GO_ON = enum.auto()
    WAIT = enum.auto()
    STOP = enum.auto()


class Race(ABC):
    """Tracks the best candidates, and stops every candidate once the time is up.

    Unless the schedule is asynchronous, only the results of earlier batches count. That makes the
    race independent of the order in which tasks end.
    """

    def __init__(self, schedule: Schedule, pool: Pool, tiers: Sequence[list[int]]) -> None:
        """Prepare a race. ``tiers`` groups the parts' indices, with the most telling first."""
        self._schedule, self._pool, self._n_parts = schedule, pool, sum(map(len, tiers))
        self._tiers = [_spread_out(tier) for tier in tiers]
        self._rule = RaceRule()
        self._n_read = 0
        self._unranked: list[Record] = []
        # This maps the id of each running candidate to the parts that it has finished.
        self._under_way: dict[int, Mapping[int, Part]] = {}

    @abstractmethod
    def loss(self, id_: int, part: Part) -> float:
        """Return a candidate's loss on one part, or NaN if it has failed there."""

    @abstractmethod
    def _rank(self, record: Record) -> None:
        """Offer a finished candidate to the `RaceRule` as a reference, if it has a usable score."""

    @property
    def has_best(self) -> bool:
        return self._rule.has_completed

    @property
    def keeps_extra_parts(self) -> bool:
        """Whether to keep the results of parts that were still running when a candidate lost."""
        return self._schedule.asynchronous

    @property
    def stops_at_a_failure(self) -> bool:
        """Whether a candidate that fails on one part runs no others."""
        return True

    def begin(self, records: Sequence[Record]) -> None:
        """Start a batch of candidates, and register the finished ones that they must beat."""
        waits = self._schedule.by_generations and not self._schedule.asynchronous
        self._rank_results(before=min(r.generation for r in records) if waits else math.inf)

    def enter(self, id_: int, parts: Mapping[int, Part]) -> None:
        """Register a running candidate. Its job adds each finished part to ``parts``."""
        self._under_way[id_] = parts

    def note_first_part(self, id_: int, part: Part) -> None:  # noqa: B027
        """Record the result of the first part in a candidate's order."""

    def withdraw(self, id_: int) -> None:  # noqa: B027
        """Record that one of a candidate's tasks returned no result."""

    def finish(self, record: Record) -> None:
        """Remove a candidate from the race, once its result has been stored."""
        self._under_way.pop(record.id, None)
        if self._schedule.asynchronous:
            self._rank_results(before=math.inf)

    def order(self, record: Record) -> list[int]:
        """Return the order in which a candidate runs its parts.

        The order rotates from one candidate to the next, so that the search does not overfit to the
        part that comes first.
        """
        return self._order_at(record.id - self._schedule.run.focus.first_id)

    def holds_back(self, id_: int) -> bool:
        """Return whether a candidate must wait for another before it is judged."""
        return False

    def unblock(self) -> None:
        """Let one candidate go on, when all are waiting for each other and no new one can start."""
        raise NotImplementedError

    def lookahead(self) -> int:
        """Return how many parts of a candidate run in parallel.

        The number is above 1 only where workers would otherwise be idle.
        """
        schedule, n_workers = self._schedule, self._pool.size
        if not schedule.asynchronous:
            return math.ceil(n_workers / schedule.run.options.population_size)
        return 1 if schedule.may_take_more else math.ceil(n_workers / max(len(self._under_way), 1))

    def parts_at_once(self, id_: int) -> int:
        """Return how many parts of this candidate may run at once."""
        return self.lookahead()

    def decide(self, id_: int, at_once: int) -> Decision:
        """Decide whether the time allows a candidate another part."""
        return Decision.STOP if self._schedule.timer.out_of_time else Decision.GO_ON

    def judge(self, record: Record, losses: Array) -> Estimate | None:
        """Return the estimated loss of a candidate that has lost, or ``None`` if it goes on."""
        return self._rule.judge(losses)

    def concede(self, id_: int, parts: Mapping[int, Part]) -> Estimate | None:
        """Estimate the loss of a candidate that the time limit stopped, or return ``None``."""
        return self._rule.concede(self.losses(id_, parts))

    def losses(self, id_: int, parts: Mapping[int, Part]) -> Array:
        """Return a candidate's loss on each part, with NaN for those that it has not run."""
        losses = np.full(self._n_parts, np.nan)
        losses[list(parts)] = [self.loss(id_, part) for part in parts.values()]
        return losses

    def _order_at(self, turn: int) -> list[int]:
        return [tier[(turn + i) % len(tier)] for tier in self._tiers for i in range(len(tier))]

    def _rank_results(self, before: float) -> None:
        finished = self._schedule.run.last_read.finished
        waiting, self._n_read = self._unranked + finished[self._n_read :], len(finished)
        self._unranked = [record for record in waiting if record.generation >= before]
        for record in waiting:
            if record.generation < before and not record.is_outside:
                self._rank(record)


def _spread_out(parts: list[int]) -> list[int]:
    """Order the parts so that any few in a row are spread over the data. The first stays first.

    If the rows are sorted, neighbouring parts resemble each other.
    """
    places = (np.arange(len(parts)) * GOLDEN % 1).argsort().argsort()
    return [parts[place] for place in places]
