"""One candidate's cross-validation as a job: on every fold, or raced."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Protocol

from sso_tune._pruning.racing import Estimate
from sso_tune._sklearn.racing.race import Race
from sso_tune._sklearn.racing.time_limit import Decision
from sso_tune._sklearn.scores import Fold, failed_fold
from sso_tune._sklearn.validation import CrossValidation
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record
from sso_tune._workers.evaluator import Job, describe_failure
from sso_tune._workers.pool import Task


class Host(Protocol):
    run: Run
    validation: CrossValidation

    @property
    def is_out_of_time(self) -> bool: ...

    def tell(
        self, record: Record, folds: Mapping[int, Fold], estimate: Estimate | None
    ) -> None: ...

    def learn(self, record: Record, fold: Fold) -> None: ...

    def would_overshoot(self, record: Record) -> bool: ...

    def cheapest_fits(self) -> bool: ...

    def show_progress(self) -> None: ...


class Folds(Job):
    def __init__(self, record: Record, host: Host, task: Callable[[int], Task]) -> None:
        super().__init__(record)
        self._host, self._task, self._n_splits = host, task, len(host.validation.splits)
        self._folds: dict[int, Fold] = host.run.store.kept_tasks(record.id)
        self._due = [index for index in range(self._n_splits) if index not in self._folds]
        self._failure: str | None = None
        self._error: Exception | None = None
        # If it is late already, the search had nothing quicker to offer.
        self._may_give_way = not (record.enqueued or self._folds or host.would_overshoot(record))

    def gives_way(self) -> bool:
        host = self._host
        return self._may_give_way and host.would_overshoot(self.record) and host.cheapest_fits()

    def next_task(self) -> Task | None:
        return self._task(self._due.pop(0)) if self._due and not self._failure else None

    def accept(self, task: Task, result: Fold) -> None:
        self._folds[task.label] = result
        self._host.learn(self.record, result)

    def fail(self, reason: str, error: Exception | None) -> None:
        self._failure = describe_failure(self.record, reason)
        if self._host.validation.options["error_score"] == "raise":
            self._error = self._error or error

    def finish(self) -> bool:
        self._host.tell(self.record, *self._outcome())
        if self._error is not None:
            raise self._error
        return False

    def _outcome(self) -> tuple[Mapping[int, Fold], Estimate | None]:
        with_train = self._host.validation.options["return_train_score"]
        missing = failed_fold(self._failure or "", with_train=with_train)
        return {index: self._folds.get(index, missing) for index in range(self._n_splits)}, None


class RacedFolds(Folds):
    """Its folds are judged in a fixed order, in whichever order they arrive."""

    def __init__(self, record: Record, host: Host, task: Callable[[int], Task], race: Race) -> None:
        super().__init__(record, host, task)
        self._race, self._rung, self._order = race, race.rung, race.order(record)
        self._due = [index for index in self._order if index not in self._folds]
        self._losses = race.losses({})  # of the folds judged so far
        self._n_judged = 0
        self._is_out = self._is_held = False
        self._late: tuple[Mapping[int, Fold], Estimate | None] | None = None  # when it was stopped
        self._raced_out: Estimate | None = None
        if self._order[0] in self._folds:
            race.enter_rung(record.id, self._folds[self._order[0]])

    def next_task(self) -> Task | None:
        self._race.enter(self.record.id, self._folds)
        self._judge()
        self._is_held = False
        if self._is_out or self._failure or not self._due:
            return None
        at_once = self._n_splits if self._leads() else self._race.lookahead()
        if self._due[0] not in self._order[: self._n_judged + at_once]:
            return None
        return super().next_task() if self._has_time(at_once) else None

    def is_waiting(self) -> bool:
        return (self._is_held or self._waits_for_leader()) and not self._failure

    def accept(self, task: Task, result: Fold) -> None:
        super().accept(task, result)
        self._host.run.keep_task(self.record.id, task.label, result)
        if task.label == self._order[0]:
            self._race.enter_rung(self.record.id, result)
        self._host.show_progress()

    def fail(self, reason: str, error: Exception | None) -> None:
        super().fail(reason, error)
        if self._rung:
            self._rung.first_losses.pop(self.record.id, None)

    def finish(self) -> bool:
        try:
            return super().finish()
        finally:
            self._race.finish(self._host.run.record(self.record.id))

    def _leads(self) -> bool:
        return self._rung is not None and self._rung.leader == self.record.id

    def _waits_for_leader(self) -> bool:
        return self._rung is not None and not self._rung.is_over and not self._leads()

    def _has_time(self, at_once: int) -> bool:
        """Whether it may begin another fold. If it never will, it is put out."""
        if len(self._due) == self._n_splits:
            return True
        if not self._folds or self._waits_for_leader():  # it is only looking ahead
            return not self._host.is_out_of_time
        at_once = min(at_once, self._host.validation.pool.size)
        time_limit = self._race.time_limit
        decision = time_limit.rule(self.record.id, at_once=at_once, leads_rung=self._leads())
        self._is_held = decision is Decision.WAIT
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
