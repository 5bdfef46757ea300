"""Run the parts of one trial, until all are done or the trial has lost the race."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sso_tune._evaluate.evaluator import Evaluator, LostPart, Outcome
from sso_tune._evaluate.race import Decision, Race
from sso_tune._evaluate.workers.pool import Task
from sso_tune._pruning.racing import Estimate
from sso_tune._tuning.trial import Record
from sso_tune._types import Part


class Job:
    """Hands out a task for each part of one trial, and collects the results."""

    def __init__(self, record: Record, evaluator: Evaluator) -> None:
        self.record, self._evaluator, self._n_parts = record, evaluator, evaluator.n_parts
        self._parts = dict(evaluator.stored_parts(record))
        self._due = [index for index in range(self._n_parts) if index not in self._parts]
        self._lost: list[LostPart] = []
        self._has_ended = any(map(evaluator.ends_trial, self._parts.values()))

    def gives_way(self) -> bool:
        return not self._parts and self._evaluator.gives_way(self.record)

    def next_task(self) -> Task | None:
        """Return the next task, or ``None`` if there is none to start now.

        The job is done when this returns ``None``, none of its tasks is running, and `is_waiting`
        is false.
        """
        if self._has_ended or not self._due:
            return None
        index = self._due.pop(0)
        return self._evaluator.task(self.record, index, is_last=not self._due)._replace(label=index)

    def is_waiting(self) -> bool:
        """Return whether this trial needs other trials' results before it can do more work."""
        return False

    def accept(self, task: Task, result: Any) -> None:
        evaluator, index = self._evaluator, task.label
        part = self._parts[index] = evaluator.receive(self.record, index, result)
        self._has_ended |= evaluator.ends_trial(part)
        if evaluator.stores_each_part and part is not None:
            evaluator.run.keep_partial_result(self.record.id, index, part)

    def fail(self, reason: str, error: Exception | None) -> None:
        """Record that a task returned no result, so that the job hands out no more."""
        self._lost.append(LostPart(reason, error))
        self._has_ended = True

    def finish(self) -> bool:
        """Store the trial's result, and return whether the search should stop."""
        return self._evaluator.tell(self.record, self._outcome())

    def _outcome(self) -> Outcome:
        return Outcome(self._parts, self._lost)


class RacedJob(Job):
    """Evaluates one candidate part by part, until it has run every part or the race stops it.

    The parts are judged in a fixed order, whichever order their results arrive in.
    """

    def __init__(self, record: Record, evaluator: Evaluator, race: Race) -> None:
        super().__init__(record, evaluator)
        self._race, self._order = race, race.order(record)
        self._due = [index for index in self._order if index not in self._parts]
        # A part's loss stays NaN until the part has been judged.
        self._losses = np.full(self._n_parts, np.nan)
        self._n_judged = 0
        self._is_out = self._waits_for_time = False
        self._when_time_ran_out: Outcome | None = None
        self._raced_out: Estimate | None = None
        if self._order[0] in self._parts:
            race.note_first_part(record.id, self._parts[self._order[0]])

    def next_task(self) -> Task | None:
        self._race.enter(self.record.id, self._parts)
        self._judge()
        self._waits_for_time = False
        if self._is_out or self._has_ended or not self._due:
            return None
        at_once = self._race.parts_at_once(self.record.id)
        if self._due[0] not in self._order[: self._n_judged + at_once]:
            return None
        return super().next_task() if self._has_time(at_once) else None

    def is_waiting(self) -> bool:
        return (self._waits_for_time or self._is_held_back()) and not self._has_ended

    def accept(self, task: Task, result: Any) -> None:
        super().accept(task, result)
        if task.label == self._order[0]:
            self._race.note_first_part(self.record.id, self._parts[task.label])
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
        """Return whether the time limit lets the candidate start another part now.

        If the race decides to stop the candidate, also record the candidate's outcome.
        """
        if len(self._due) == self._n_parts:
            return True
        # A candidate that has no result yet, or that must wait for another, starts more parts only
        # to fill idle workers. So the race is not asked to decide on it yet.
        if not self._parts or self._is_held_back():
            return not self._evaluator.schedule.timer.out_of_time
        decision = self._race.decide(self.record.id, min(at_once, self._evaluator.pool.size))
        self._waits_for_time = decision is Decision.WAIT
        if decision is Decision.STOP:
            self._is_out = True
            estimate = self._race.concede(self.record.id, self._parts)
            self._when_time_ran_out = self._stopped(dict(self._parts), estimate)
        return decision is Decision.GO_ON

    def _judge(self) -> None:
        """Compare the candidate with the best ones part by part, and stop it if it has lost.

        The parts are taken in a fixed order, up to the first whose result has not arrived.
        """
        while not (self._is_out or self._is_held_back()) and self._n_judged < self._n_parts:
            index = self._order[self._n_judged]
            if index not in self._parts:
                return
            self._n_judged += 1
            self._losses[index] = self._race.loss(self.record.id, self._parts[index])
            # One NaN makes the mean loss NaN, whatever the remaining parts score.
            if math.isnan(self._losses[index]):
                self._is_out = self._race.stops_at_a_failure
            elif estimate := self._race.judge(self.record, self._losses):
                self._is_out, self._raced_out = True, estimate

    def _outcome(self) -> Outcome:
        if not self._is_out:
            return super()._outcome()
        if self._when_time_ran_out:
            return self._when_time_ran_out
        if self._race.keeps_extra_parts and len(self._parts) > self._n_judged:
            estimate = self._race.judge(self.record, self._race.losses(self.record.id, self._parts))
            if estimate or len(self._parts) == self._n_parts:
                return self._stopped(self._parts, estimate)
        judged = {index: self._parts[index] for index in self._order[: self._n_judged]}
        return self._stopped(judged, self._raced_out)

    def _stopped(self, parts: Mapping[int, Part], estimate: Estimate | None) -> Outcome:
        return Outcome(parts, self._lost, was_stopped=True, estimate=estimate)
