"""One candidate's cross-validation as a job: on every fold, or raced."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Protocol

from sso_tune._pruning.racing import Verdict
from sso_tune._sklearn.racing.race import Referee
from sso_tune._sklearn.racing.time_limit import Ruling
from sso_tune._sklearn.scores import Fold, failed_fold
from sso_tune._sklearn.validation import CrossValidation
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record
from sso_tune._workers.evaluator import Job, describe_failure
from sso_tune._workers.pool import Piece


class Host(Protocol):
    run: Run
    validation: CrossValidation

    @property
    def is_out_of_time(self) -> bool: ...

    def tell(self, record: Record, folds: Mapping[int, Fold], verdict: Verdict | None) -> None: ...

    def learn(self, record: Record, fold: Fold) -> None: ...

    def would_overshoot(self, record: Record) -> bool: ...

    def cheapest_fits(self) -> bool: ...

    def show_progress(self) -> None: ...


class Folds(Job):
    def __init__(self, record: Record, host: Host, piece: Callable[[int], Piece]) -> None:
        super().__init__(record)
        self._host, self._piece, self._n_splits = host, piece, len(host.validation.splits)
        self._folds: dict[int, Fold] = host.run.store.kept_pieces(record.id)
        self._due = [index for index in range(self._n_splits) if index not in self._folds]
        self._failure: str | None = None
        self._error: Exception | None = None
        # If it is late already, the search had nothing quicker to offer.
        self._may_give_way = not (record.enqueued or self._folds or host.would_overshoot(record))

    def gives_way(self) -> bool:
        host = self._host
        return self._may_give_way and host.would_overshoot(self.record) and host.cheapest_fits()

    def next_piece(self) -> Piece | None:
        return self._piece(self._due.pop(0)) if self._due and not self._failure else None

    def accept(self, piece: Piece, result: Fold) -> None:
        self._folds[piece.label] = result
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

    def _outcome(self) -> tuple[Mapping[int, Fold], Verdict | None]:
        with_train = self._host.validation.options["return_train_score"]
        missing = failed_fold(self._failure or "", with_train=with_train)
        return {index: self._folds.get(index, missing) for index in range(self._n_splits)}, None


class RacedFolds(Folds):
    """Its folds are judged in a fixed order, in whichever order they arrive."""

    def __init__(
        self, record: Record, host: Host, piece: Callable[[int], Piece], referee: Referee
    ) -> None:
        super().__init__(record, host, piece)
        self._referee, self._heat, self._order = referee, referee.heat, referee.order(record)
        self._due = [index for index in self._order if index not in self._folds]
        self._losses = referee.losses({})  # of the folds judged so far
        self._n_judged = 0
        self._is_out = self._is_held = False
        self._late: tuple[Mapping[int, Fold], Verdict | None] | None = None  # when it was stopped
        self._verdict: Verdict | None = None
        if self._order[0] in self._folds:
            referee.enter_heat(record.id, self._folds[self._order[0]])

    def next_piece(self) -> Piece | None:
        self._referee.enter(self.record.id, self._folds)
        self._judge()
        self._is_held = False
        if self._is_out or self._failure or not self._due:
            return None
        at_once = self._n_splits if self._leads() else self._referee.lookahead()
        if self._due[0] not in self._order[: self._n_judged + at_once]:
            return None
        return super().next_piece() if self._has_time(at_once) else None

    def is_waiting(self) -> bool:
        return (self._is_held or self._waits_for_leader()) and not self._failure

    def accept(self, piece: Piece, result: Fold) -> None:
        super().accept(piece, result)
        self._host.run.keep_piece(self.record.id, piece.label, result)
        if piece.label == self._order[0]:
            self._referee.enter_heat(self.record.id, result)
        self._host.show_progress()

    def fail(self, reason: str, error: Exception | None) -> None:
        super().fail(reason, error)
        if self._heat:
            self._heat.first_losses.pop(self.record.id, None)

    def finish(self) -> bool:
        try:
            return super().finish()
        finally:
            self._referee.finish(self._host.run.record(self.record.id))

    def _leads(self) -> bool:
        return self._heat is not None and self._heat.leader == self.record.id

    def _waits_for_leader(self) -> bool:
        return self._heat is not None and not self._heat.is_over and not self._leads()

    def _has_time(self, at_once: int) -> bool:
        """Whether it may begin another fold. If it never will, it is put out."""
        if len(self._due) == self._n_splits:
            return True
        if not self._folds or self._waits_for_leader():  # it is only looking ahead
            return not self._host.is_out_of_time
        at_once = min(at_once, self._host.validation.pool.size)
        timekeeper = self._referee.timekeeper
        ruling = timekeeper.rule(self.record.id, at_once=at_once, leads_heat=self._leads())
        self._is_held = ruling is Ruling.WAIT
        if ruling is Ruling.STOP:
            self._is_out, self._late = True, (dict(self._folds), timekeeper.estimate(self._folds))
        return ruling is Ruling.GO_ON

    def _judge(self) -> None:
        while not (self._is_out or self._waits_for_leader()) and self._n_judged < self._n_splits:
            index = self._order[self._n_judged]
            if index not in self._folds:
                return
            self._n_judged += 1
            self._losses[index] = self._referee.loss(self._folds[index])
            if math.isnan(self._losses[index]):  # and so is its mean, whatever follows
                self._is_out = self._referee.has_best
            elif verdict := self._referee.judge(self._losses):
                self._is_out, self._verdict = True, verdict

    def _outcome(self) -> tuple[Mapping[int, Fold], Verdict | None]:
        if not self._is_out:
            return super()._outcome()
        if self._late:
            return self._late
        if self._referee.keeps_extra_folds and len(self._folds) > self._n_judged:
            verdict = self._referee.judge(self._referee.losses(self._folds))
            if verdict or len(self._folds) == self._n_splits:
                return self._folds, verdict
        return {i: self._folds[i] for i in self._order[: self._n_judged]}, self._verdict
