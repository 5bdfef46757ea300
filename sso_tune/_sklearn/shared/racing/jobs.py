"""Run the folds of one candidate, until all are done or the candidate has lost the race."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sso_tune._pruning.racing import Estimate
from sso_tune._sklearn.shared.racing.race import Decision, Race
from sso_tune._sklearn.shared.scores import Fold
from sso_tune._tuning.trial import Record
from sso_tune._workers.evaluator import Job
from sso_tune._workers.pool import Task

if TYPE_CHECKING:
    from sso_tune._sklearn.shared.racing.evaluator import FoldEvaluator


class LostFit(NamedTuple):
    """A fit that returned no result. ``error`` is set if its worker died."""

    reason: str
    error: Exception | None


class Outcome(NamedTuple):
    """The folds that a candidate ran, and how its evaluation ended."""

    folds: Mapping[int, Fold]
    lost_fits: Sequence[LostFit]
    # This is true if the race stopped the candidate before it had run every fold.
    was_stopped: bool = False
    # The mean loss is estimated only for a candidate that was stopped and had not failed.
    estimate: Estimate | None = None


class FoldJob(Job):
    """Evaluates one candidate on every fold."""

    def __init__(self, record: Record, evaluator: FoldEvaluator) -> None:
        super().__init__(record)
        self._evaluator, self._n_splits = evaluator, evaluator.n_splits
        self._folds = dict(evaluator.stored_folds(record))
        self._due = [index for index in range(self._n_splits) if index not in self._folds]
        self._lost_fits: list[LostFit] = []

    def gives_way(self) -> bool:
        return not self._folds and self._evaluator.gives_way(self.record)

    def next_task(self) -> Task | None:
        if self._lost_fits or not self._due:
            return None
        index = self._due.pop(0)
        return self._evaluator.task(self.record, index, is_last=not self._due)._replace(label=index)

    def accept(self, task: Task, result: Any) -> None:
        evaluator, index = self._evaluator, task.label
        self._folds[index] = evaluator.receive(self.record, index, result)
        if evaluator.stores_each_fold:
            evaluator.run.keep_partial_result(self.record.id, index, self._folds[index])

    def fail(self, reason: str, error: Exception | None) -> None:
        self._lost_fits.append(LostFit(reason, error))

    def finish(self) -> bool:
        return self._evaluator.tell(self.record, self._outcome())

    def _outcome(self) -> Outcome:
        return Outcome(self._folds, self._lost_fits)


class RacedJob(FoldJob):
    """Evaluates one candidate fold by fold, until it has run every fold or the race stops it.

    The folds are judged in a fixed order, whichever order their results arrive in.
    """

    def __init__(self, record: Record, evaluator: FoldEvaluator, race: Race) -> None:
        super().__init__(record, evaluator)
        self._race, self._order = race, race.order(record)
        self._due = [index for index in self._order if index not in self._folds]
        # A fold's loss stays NaN until the fold has been judged.
        self._losses = np.full(self._n_splits, np.nan)
        self._n_judged = 0
        self._is_out = self._waits_for_time = False
        self._when_time_ran_out: Outcome | None = None
        self._raced_out: Estimate | None = None
        if self._order[0] in self._folds:
            race.note_first_fold(record.id, self._folds[self._order[0]])

    def next_task(self) -> Task | None:
        self._race.enter(self.record.id, self._folds)
        self._judge()
        self._waits_for_time = False
        if self._is_out or self._lost_fits or not self._due:
            return None
        at_once = self._race.folds_at_once(self.record.id)
        if self._due[0] not in self._order[: self._n_judged + at_once]:
            return None
        return super().next_task() if self._has_time(at_once) else None

    def is_waiting(self) -> bool:
        return (self._waits_for_time or self._is_held_back()) and not self._lost_fits

    def accept(self, task: Task, result: Any) -> None:
        super().accept(task, result)
        if task.label == self._order[0]:
            self._race.note_first_fold(self.record.id, self._folds[task.label])
        self._evaluator.show_progress()

    def fail(self, reason: str, error: Exception | None) -> None:
        super().fail(reason, error)
        self._race.withdraw(self.record.id)

    def finish(self) -> bool:
        try:
            return super().finish()
        finally:
            self._race.finish(self._evaluator.run.record(self.record.id))

    def _is_held_back(self) -> bool:
        return self._race.holds_back(self.record.id)

    def _has_time(self, at_once: int) -> bool:
        """Return whether the time limit lets the candidate start another fold now.

        If the race decides to stop the candidate, also record the candidate's outcome.
        """
        if len(self._due) == self._n_splits:
            return True
        # A candidate that has no result yet, or that must wait for another, starts more folds only
        # to fill idle workers. So the race is not asked to decide on it yet.
        if not self._folds or self._is_held_back():
            return not self._evaluator.schedule.timer.out_of_time
        decision = self._race.decide(self.record.id, min(at_once, self._evaluator.pool.size))
        self._waits_for_time = decision is Decision.WAIT
        if decision is Decision.STOP:
            self._is_out = True
            estimate = self._race.concede(self.record.id, self._folds)
            self._when_time_ran_out = self._stopped(dict(self._folds), estimate)
        return decision is Decision.GO_ON

    def _judge(self) -> None:
        """Compare the candidate with the best ones fold by fold, and stop it if it has lost.

        The folds are taken in a fixed order, up to the first whose result has not arrived.
        """
        while not (self._is_out or self._is_held_back()) and self._n_judged < self._n_splits:
            index = self._order[self._n_judged]
            if index not in self._folds:
                return
            self._n_judged += 1
            self._losses[index] = self._race.loss(self.record.id, self._folds[index])
            # One NaN makes the mean loss NaN, whatever the remaining folds score.
            if math.isnan(self._losses[index]):
                self._is_out = self._race.stops_at_a_failure
            elif estimate := self._race.judge(self._losses):
                self._is_out, self._raced_out = True, estimate

    def _outcome(self) -> Outcome:
        if not self._is_out:
            return super()._outcome()
        if self._when_time_ran_out:
            return self._when_time_ran_out
        if self._race.keeps_extra_folds and len(self._folds) > self._n_judged:
            estimate = self._race.judge(self._race.losses(self.record.id, self._folds))
            if estimate or len(self._folds) == self._n_splits:
                return self._stopped(self._folds, estimate)
        judged = {index: self._folds[index] for index in self._order[: self._n_judged]}
        return self._stopped(judged, self._raced_out)

    def _stopped(self, folds: Mapping[int, Fold], estimate: Estimate | None) -> Outcome:
        return Outcome(folds, self._lost_fits, was_stopped=True, estimate=estimate)
