"""One candidate's cross-validation as a job: on every fold, or raced."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Protocol

from sso_tune._search.racing import Verdict
from sso_tune._sklearn.referee import Referee
from sso_tune._sklearn.scores import Fold, failed_fold
from sso_tune._sklearn.validation import CrossValidation
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record
from sso_tune._workers.pool import Piece
from sso_tune._workers.work import Job, describe_failure


class Host(Protocol):
    run: Run
    validation: CrossValidation

    def tell(self, record: Record, folds: Mapping[int, Fold], verdict: Verdict | None) -> None: ...

    def show_progress(self) -> None: ...


class Folds(Job):
    def __init__(self, record: Record, host: Host, piece: Callable[[int], Piece]) -> None:
        super().__init__(record)
        self._host, self._piece, self._n_splits = host, piece, len(host.validation.splits)
        self._folds: dict[int, Fold] = host.run.store.kept_pieces(record.id)
        self._due = [index for index in range(self._n_splits) if index not in self._folds]
        self._failure: str | None = None
        self._error: Exception | None = None

    def next_piece(self) -> Piece | None:
        return self._piece(self._due.pop(0)) if self._due and not self._failure else None

    def accept(self, piece: Piece, result: Fold) -> None:
        self._folds[piece.label] = result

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
        self._is_out = False
        self._verdict: Verdict | None = None
        if self._order[0] in self._folds:
            referee.enter_heat(record.id, self._folds[self._order[0]])

    def next_piece(self) -> Piece | None:
        self._judge()
        if self._is_out or not self._due:
            return None
        reach = self._n_splits if self._leads() else self._n_judged + self._referee.lookahead()
        return super().next_piece() if self._due[0] in self._order[:reach] else None

    def is_waiting(self) -> bool:
        in_heat = self._heat is not None and not self._heat.is_over
        return in_heat and not self._leads() and not self._failure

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

    def _judge(self) -> None:
        while not (self._is_out or self.is_waiting()) and self._n_judged < self._n_splits:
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
        if self._referee.keeps_extra_folds and len(self._folds) > self._n_judged:
            verdict = self._referee.judge(self._referee.losses(self._folds))
            if verdict or len(self._folds) == self._n_splits:
                return self._folds, verdict
        return {i: self._folds[i] for i in self._order[: self._n_judged]}, self._verdict
