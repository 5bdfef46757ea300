"""Open a race, by finding the first candidate to compare the others with."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sso_tune._evaluate.deadline import Deadline
from sso_tune._evaluate.race import Decision, Race
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.time_limit import TimeLimit
from sso_tune._evaluate.workers.pool import Pool
from sso_tune._pruning.racing import Estimate
from sso_tune._tuning.trial import Record
from sso_tune._types import Array, Part


class FirstRung:
    """The opening round of a race, before there is a best candidate to compare with.

    Every candidate runs the same first part. One candidate, the leader, then runs its remaining
    parts while the others wait.
    """

    def __init__(self) -> None:
        self.first_losses: dict[int, float] = {}
        self.leader: int | None = None
        self.is_over = False

    def enter(self, id_: int, loss: float) -> None:
        self.first_losses[id_] = loss

    def withdraw(self, id_: int) -> None:
        self.first_losses.pop(id_, None)

    def end(self) -> None:
        self.is_over = True

    def ranking(self) -> list[int]:
        ranked = sorted((loss, id_) for id_, loss in self.first_losses.items() if loss < math.inf)
        return [id_ for _, id_ in ranked]

    def pick_leader(self, among: Sequence[int] = ()) -> None:
        """Pick the leader, the candidate that runs its remaining parts while the others wait.

        The leader is the first id in ``among``. If that list is empty, it is the candidate with the
        lowest loss on the first part. If no candidate has a score, or a leader was already picked,
        the opening round ends instead, so that the waiting candidates can go on.
        """
        if (ranked := among or self.ranking()) and self.leader is None:
            self.leader = ranked[0]
        else:
            self.is_over = True


class RungRace(Race):
    """A race that opens with a `FirstRung`, to get a complete candidate to compare others with.

    A `TimeLimit` decides which candidates may continue when time is short.
    """

    def __init__(
        self,
        schedule: Schedule,
        pool: Pool,
        tiers: Sequence[list[int]],
        deadline: Deadline,
        value_of: Callable[[Part], float],
        parts_of: Callable[[Record], Mapping[int, Part]],
    ) -> None:
        """Prepare a race.

        The function ``value_of`` gives a part's value, or NaN if it failed. The function
        ``parts_of`` gives the parts that a finished trial has stored.
        """
        super().__init__(schedule, pool, tiers)
        self._deadline, self._value_of, self._parts_of = deadline, value_of, parts_of
        self._rung: FirstRung | None = None
        self._time_limit = TimeLimit(schedule, deadline, self._under_way, self._losses, parts_of)

    @property
    def stops_at_a_failure(self) -> bool:
        # Until there is a best candidate, the failed part may be one that fails for every
        # candidate.
        return self.has_best

    def loss(self, id_: int, part: Part) -> float:
        return self._loss(part)

    def begin(self, records: Sequence[Record]) -> None:
        super().begin(records)
        if self.has_best:
            self._rung = None
        elif self._schedule.asynchronous:
            self._rung = self._rung or FirstRung()
        else:
            self._rung = FirstRung()
            self._resume(self._rung)

    def finish(self, record: Record) -> None:
        super().finish(record)
        leads = self._leads(record.id)
        if leads and not self._schedule.asynchronous:
            self._rank(record)
        if self._rung and (leads or self.has_best):
            self._rung.end()

    def order(self, record: Record) -> list[int]:
        return self._order_at(0) if self._rung else super().order(record)

    def holds_back(self, id_: int) -> bool:
        return self._rung is not None and not self._rung.is_over and not self._leads(id_)

    def parts_at_once(self, id_: int) -> int:
        return self._n_parts if self._leads(id_) else self.lookahead()

    def decide(self, id_: int, at_once: int) -> Decision:
        return self._time_limit.decide(id_, at_once=at_once, leads_rung=self._leads(id_))

    def concede(self, id_: int, parts: Mapping[int, Part]) -> Estimate | None:
        return self._time_limit.estimate(parts)

    def note_first_part(self, id_: int, part: Part) -> None:
        rung, schedule = self._rung, self._schedule
        if rung is None or rung.leader is not None:
            return
        rung.enter(id_, self._loss(part))
        is_full = len(rung.first_losses) >= schedule.run.options.population_size
        if (schedule.asynchronous and is_full) or (rung.ranking() and self._is_time_to_pick(rung)):
            self.unblock()

    def withdraw(self, id_: int) -> None:
        if self._rung:
            self._rung.withdraw(id_)

    def unblock(self) -> None:
        """Let the candidate with the best first part run its other parts while the rest wait.

        Candidates that can finish before the timeout are preferred.
        """
        assert self._rung is not None
        if (in_time := self._in_time(self._rung)) and self._rung.leader is None:
            self._time_limit.pass_over(self._rung.first_losses.keys() - set(in_time))
        self._rung.pick_leader(among=in_time)

    def _leads(self, id_: int) -> bool:
        return self._rung is not None and self._rung.leader == id_

    def _in_time(self, rung: FirstRung) -> list[int]:
        """Return the opening round's candidates that can finish before the timeout, best first."""
        return [id_ for id_ in rung.ranking() if self._fits(id_, self._n_parts - 1)]

    def _is_time_to_pick(self, rung: FirstRung) -> bool:
        """Return whether to pick a candidate to complete, without waiting for more first parts.

        That is the case once half the time is gone. It is also the case if waiting for one more
        part would leave the likely pick too little time to finish.
        """
        if self._schedule.timer.share_of_time_used > 0.5:
            return True
        n_parts = self._n_parts - 1 + self._pool.size
        return any(not self._fits(leader, n_parts) for leader in self._in_time(rung)[:1])

    def _fits(self, id_: int, n_parts: int) -> bool:
        return self._deadline.fits(id_, n_parts, self._pool.size)

    def _loss(self, part: Part) -> float:
        return self._schedule.run.objective.loss(self._value_of(part))

    def _losses(self, parts: Mapping[int, Part]) -> Array:
        losses = np.full(self._n_parts, np.nan)
        losses[list(parts)] = [self._loss(part) for part in parts.values()]
        return losses

    def _rank(self, record: Record) -> None:
        if (value := record.value_or_estimate) is not None:
            loss = self._schedule.run.objective.loss(value)
            self._rule.add(record.id, loss, self._losses(self._parts_of(record)))

    def _resume(self, rung: FirstRung) -> None:
        """Restore the opening round of a resumed race from the stored results.

        The round's leader, the candidate with the best first part, always finishes before the
        others. So if any of the round's results are stored, the leader's result is one of them.
        """
        first = self._tiers[0][0]
        for record in self._unranked:
            if part := self._parts_of(record).get(first):
                rung.enter(record.id, self._loss(part))
        if rung.ranking():
            rung.pick_leader()
            assert rung.leader is not None
            self.finish(self._schedule.run.record(rung.leader))
