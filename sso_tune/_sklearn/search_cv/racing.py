"""Evaluate candidates fold by fold, and stop those that lose the race."""

import functools
import math
from collections.abc import Mapping, Sequence

from sso_tune._pruning.racing import Estimate
from sso_tune._sklearn.search_cv.evaluator import FoldEvaluator, FoldJob
from sso_tune._sklearn.search_cv.race import Race
from sso_tune._sklearn.search_cv.time_limit import Decision
from sso_tune._sklearn.shared.scores import Fold
from sso_tune._tuning.trial import Record
from sso_tune._workers.evaluator import Job
from sso_tune._workers.pool import Task


class RacingEvaluator(FoldEvaluator):
    may_skip_folds = True

    @functools.cached_property
    def _race(self) -> Race:
        return Race(self.schedule, self.validation, self._score, self._deadline)

    def unblock(self) -> None:
        self._race.pick_leader()

    def _jobs(self, records: Sequence[Record]) -> list[Job]:
        self._race.begin(records)
        return [_RacedJob(record, self, self._race) for record in records]

    def _folds_at_once(self) -> int:
        return self._race.lookahead()


class _RacedJob(FoldJob):
    """Races one candidate. Its folds are judged in a fixed order, however they arrive."""

    def __init__(self, record: Record, evaluator: FoldEvaluator, race: Race) -> None:
        super().__init__(record, evaluator)
        self._race, self._rung, self._order = race, race.rung, race.order(record)
        self._due = [index for index in self._order if index not in self._folds]
        self._losses = race.losses({})  # of the folds judged so far
        self._n_judged = 0
        self._is_out = self._waits_for_time = False
        self._late: tuple[Mapping[int, Fold], Estimate | None] | None = None  # when it was stopped
        self._raced_out: Estimate | None = None
        if self._order[0] in self._folds:
            race.enter_rung(record.id, self._folds[self._order[0]])

    def next_task(self) -> Task | None:
        self._race.enter(self.record.id, self._folds)
        self._judge()
        self._waits_for_time = False
        if self._is_out or self._failure or not self._due:
            return None
        at_once = self._n_splits if self._leads() else self._race.lookahead()
        if self._due[0] not in self._order[: self._n_judged + at_once]:
            return None
        return super().next_task() if self._has_time(at_once) else None

    def is_waiting(self) -> bool:
        return (self._waits_for_time or self._waits_for_leader()) and not self._failure

    def accept(self, task: Task, result: Fold) -> None:
        super().accept(task, result)
        self._evaluator.run.keep_partial_result(self.record.id, task.label, result)
        if task.label == self._order[0]:
            self._race.enter_rung(self.record.id, result)
        self._evaluator.show_progress()

    def fail(self, reason: str, error: Exception | None) -> None:
        super().fail(reason, error)
        if self._rung:
            self._rung.withdraw(self.record.id)

    def finish(self) -> bool:
        try:
            return super().finish()
        finally:
            self._race.finish(self._evaluator.run.record(self.record.id))

    def _leads(self) -> bool:
        return self._rung is not None and self._rung.leader == self.record.id

    def _waits_for_leader(self) -> bool:
        return self._rung is not None and not self._rung.is_over and not self._leads()

    def _has_time(self, at_once: int) -> bool:
        """Whether it may begin another fold. If it never may, it leaves the race."""
        if len(self._due) == self._n_splits:
            return True
        if not self._folds or self._waits_for_leader():  # it is only looking ahead
            return not self._evaluator.schedule.timer.out_of_time
        at_once = min(at_once, self._evaluator.validation.pool.size)
        time_limit = self._race.time_limit
        decision = time_limit.decide(self.record.id, at_once=at_once, leads_rung=self._leads())
        self._waits_for_time = decision is Decision.WAIT
        if decision is Decision.STOP:
            self._is_out, self._late = True, (dict(self._folds), time_limit.estimate(self._folds))
        return decision is Decision.GO_ON

    def _judge(self) -> None:
        while not (self._is_out or self._waits_for_leader()) and self._n_judged < self._n_splits:
            index = self._order[self._n_judged]
            if index not in self._folds:
                return
            self._n_judged += 1
            self._losses[index] = self._race.loss(self._folds[index])
            if math.isnan(self._losses[index]):  # and so is its mean, whatever follows
                self._is_out = self._race.has_best
            elif estimate := self._race.judge(self._losses):
                self._is_out, self._raced_out = True, estimate

    def _outcome(self) -> tuple[Mapping[int, Fold], Estimate | None]:
        if not self._is_out:
            return super()._outcome()
        if self._late:
            return self._late
        if self._race.keeps_extra_folds and len(self._folds) > self._n_judged:
            estimate = self._race.judge(self._race.losses(self._folds))
            if estimate or len(self._folds) == self._n_splits:
                return self._folds, estimate
        return {i: self._folds[i] for i in self._order[: self._n_judged]}, self._raced_out
