"""Decide which raced candidates continue when time is short or has run out."""

import heapq
import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from sso_tune._evaluate.deadline import Deadline
from sso_tune._evaluate.race import Decision
from sso_tune._evaluate.schedule import Schedule
from sso_tune._pruning.racing import N_REFERENCES, Estimate, RaceRule
from sso_tune._tuning.trial import Record
from sso_tune._types import Array, Mask, Part


class TimeLimit:
    """Decides whether a raced candidate may run another part, given the time that is left.

    Decisions use every result so far, including those of the current generation. Candidates are
    compared on the live parts, which are the parts on which at least one candidate has a score.
    """

    def __init__(
        self,
        schedule: Schedule,
        deadline: Deadline,
        under_way: Mapping[int, Mapping[int, Part]],
        losses: Callable[[Mapping[int, Part]], Array],
        parts_of: Callable[[Record], Mapping[int, Part]],
    ) -> None:
        self._schedule, self._deadline = schedule, deadline
        self._under_way, self._losses, self._parts_of = under_way, losses, parts_of
        # The runner is the only candidate that may continue after the timeout.
        self._runner: int | None = None
        self._passed_over: set[int] = set()
        self._n_read = 0
        # This marks the parts on which some finished candidate has a score.
        self._scored: Mask = np.zeros(len(losses({})), bool)
        self._rule: tuple[object, RaceRule] | None = None

    def pass_over(self, ids: Iterable[int]) -> None:
        """Mark candidates that would finish late, so that they stop once another is complete."""
        self._passed_over.update(ids)

    def decide(self, id_: int, *, at_once: int, leads_rung: bool) -> Decision:
        """Decide whether a candidate that has run some parts continues, waits or stops."""
        if id_ in self._passed_over and self._standings()[0].has_completed:
            return Decision.STOP
        if self._schedule.timer.out_of_time:
            return self._decide_late(id_, leads_rung)
        n_left = len(self._scored) - len(self._under_way[id_])
        if self._deadline.fits(id_, n_left, at_once):
            return Decision.GO_ON
        has_others = self._schedule.may_take_more or len(self._under_way) > 1
        gives_way = has_others and self._deadline.cheapest_fits(at_once)
        return Decision.STOP if gives_way and self._standings()[0].has_completed else Decision.GO_ON

    def estimate(self, parts: Mapping[int, Part]) -> Estimate | None:
        """Estimate a stopped candidate's loss.

        Return ``None`` if the candidate failed or has no score, or if there is no complete
        candidate to estimate from.
        """
        race, live = self._standings()
        return None if self._has_failed(parts, live) else race.concede(self._losses(parts)[live])

    def _decide_late(self, id_: int, leads_rung: bool) -> Decision:
        race, live = self._standings()
        if self._has_failed(self._under_way[id_], live):
            return Decision.STOP
        # A search needs a result, so the candidates run one at a time until one is complete.
        if not race.has_completed:
            if self._runner not in self._under_way:
                self._runner = id_ if leads_rung else min(self._under_way, key=self._mean_loss)
            return Decision.GO_ON if id_ == self._runner else Decision.WAIT
        rivals = {i: parts for i, parts in self._under_way.items() if i not in self._passed_over}
        leads = {i: race.lead(self._losses(parts)[live]) for i, parts in rivals.items()}
        if self._runner is None and leads[first := max(leads, key=leads.__getitem__)] > 0:
            self._runner = first
        return Decision.GO_ON if id_ == self._runner and leads[id_] > 0 else Decision.STOP

    def _has_failed(self, parts: Mapping[int, Part], live: Mask) -> bool:
        return bool((np.isnan(self._losses(parts)) & live)[list(parts)].any())

    def _mean_loss(self, id_: int) -> tuple[bool, float]:
        """Return a sort key that puts the lowest mean loss first, and unstarted candidates last."""
        losses = self._losses(self._under_way[id_])
        scored = losses[~np.isnan(losses)]
        return not self._under_way[id_], float(scored.mean()) if len(scored) else math.inf

    def _standings(self) -> tuple[RaceRule, Mask]:
        """Return a `RaceRule` that holds the best complete candidates, and a mask of the parts.

        The mask marks the parts on which at least one candidate has a score. The rule holds the
        candidates' losses on those parts only.
        """
        run, finished = self._schedule.run, self._schedule.run.finished()
        for record in finished[self._n_read :]:
            if not self._scored.all():
                self._scored |= ~np.isnan(self._losses(self._parts_of(record)))
        self._n_read, live = len(finished), self._scored.copy()
        for parts in () if live.all() else self._under_way.values():
            live |= ~np.isnan(self._losses(parts))
        if self._rule is None or self._rule[0] != (len(finished), live.tobytes()):
            self._rule = (len(finished), live.tobytes()), RaceRule()
            standings = ((run.standing_of(record.id), record.id) for record in finished)
            complete = [(losses[0], id_) for losses, id_ in standings if losses]
            # A failure of a single candidate does not show that a part fails for every candidate.
            if live.all() or len(complete) > 1:
                for loss, id_ in heapq.nsmallest(N_REFERENCES, complete):
                    parts = self._parts_of(run.record(id_))
                    self._rule[1].add(id_, loss, self._losses(parts)[live])
        return self._rule[1], live
