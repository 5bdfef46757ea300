"""Evaluate the candidates of `SSOSearchCV` by cross-validation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sso_tune._checks import warn
from sso_tune._evaluate.deadline import Deadline
from sso_tune._evaluate.evaluator import Outcome, cost_of, describe_failure
from sso_tune._evaluate.loop import Loop
from sso_tune._evaluate.rung import RungRace
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.pool import Task
from sso_tune._sklearn.search_cv.dead_folds import DeadFolds
from sso_tune._sklearn.search_cv.missing_scores import MissingScores
from sso_tune._sklearn.search_cv.steering import Steering
from sso_tune._sklearn.search_cv.validation import CrossValidation, fit_fold
from sso_tune._sklearn.shared.cloning import another
from sso_tune._sklearn.shared.folds import FoldEvaluator, folds_by_size
from sso_tune._sklearn.shared.reporting import Reporter
from sso_tune._sklearn.shared.scores import (
    SCORE,
    Fold,
    details_of,
    failed_fold,
    folds_run,
    seconds_for_all,
)
from sso_tune._tuning.trial import Record, Result
from sso_tune._types import Array

# The warning about a fold that always fails waits for this many candidates, or for the search to
# end.
_ENOUGH_TO_WARN = 10


class CrossValidator(FoldEvaluator):
    """Fits each fold as scikit-learn's own searches do, and stores a candidate's mean score."""

    def __init__(
        self,
        schedule: Schedule,
        validation: CrossValidation,
        steering: Steering,
        reporter: Reporter,
        *,
        races: bool,
    ) -> None:
        super().__init__(schedule, validation.pool, len(validation.splits), reporter)
        run = self.run
        self._validation, self._score = validation, steering.score
        self._dead_folds = DeadFolds(self.n_parts, self._score)
        run.impute_with(self._dead_folds)
        self._missing_scores = MissingScores(run, validation, steering)
        self._deadline = Deadline(run.space, run.finished(), schedule.timer, self.n_parts)
        if races:
            tiers, self.stores_each_part = folds_by_size(validation.splits), True
            self.race = RungRace(
                schedule, self.pool, tiers, self._deadline, self._score_of, folds_run
            )
        # This holds an unfitted model for each running candidate, which is copied for each fold.
        self._models: dict[int, Any] = {}
        self._may_give_way: set[int] = set()

    def evaluate(self) -> None:
        run, schedule = self.run, self.schedule
        schedule.count(record.id for record in run.finished())
        with self.reporter:
            Loop(self).run()
            self.show_progress()
        self._missing_scores.require_a_possible_score()
        if (count := run.n_finished()) > 1:
            self._dead_folds.warn_once()
        if schedule.ran_out and not run.pending() and count < schedule.n_trials < math.inf:
            warn(f"The space has only {count} settings, fewer than n_iter={schedule.n_trials}.")
        self.reporter.end_search()

    def begin(self, records: Sequence[Record]) -> None:
        # A candidate that is already predicted to finish late is never cancelled, because the
        # search had nothing faster to propose. Nor is a candidate that the user enqueued.
        self._may_give_way |= {r.id for r in records if not (r.enqueued or self._would_be_late(r))}
        super().begin(records)

    def end(self, records: Sequence[Record]) -> bool:
        self._may_give_way -= {record.id for record in records}
        if self.run.n_finished() >= _ENOUGH_TO_WARN:
            self._dead_folds.warn_once()
        if self.run.n_finished() >= self.run.options.population_size:
            self._missing_scores.warn_once()
        return super().end(records)

    def overshoot(self, points: Array) -> Array:
        # The paper's algorithm runs exactly as published, so it ignores the predicted times.
        if self.run.options.strategy == "paper":
            return super().overshoot(points)
        return self._deadline.overshoot(points, self.parts_at_once())

    def gives_way(self, record: Record) -> bool:
        is_late = record.id in self._may_give_way and self._would_be_late(record)
        return is_late and self._deadline.cheapest_fits(self.parts_at_once())

    def task(self, record: Record, index: int, *, is_last: bool) -> Task:
        arguments = self.reporter.fit_arguments(record, index)
        if record.id not in self._models:
            self._models[record.id] = self._validation.model(record.params)
        return self._validation.task(fit_fold, another(self._models[record.id]), index, **arguments)

    def receive(self, record: Record, index: int, result: Any) -> Fold:
        self._missing_scores.learn(record.id, result)
        if self._has_score(result):
            self._deadline.learn(record, cost_of(seconds_for_all([result], self.n_parts)))
        return result

    def tell(self, record: Record, outcome: Outcome) -> bool:
        self._models.pop(record.id, None)
        folds, estimate = self._folds_of(record, outcome), outcome.estimate
        ordered = [folds[index] for index in sorted(folds)]
        value = SCORE.loss(estimate.loss) if estimate else self._score(ordered)
        scored = list(filter(self._has_score, ordered))
        cost = cost_of(seconds_for_all(scored, self.n_parts)) if scored else None
        details = details_of(folds, self.n_parts, estimate)
        self.run.tell_if_open(record.id, Result(value, cost, details, pruned=bool(estimate)))
        stop = f" (estimated from {len(folds)} of {self.n_parts} folds)" if estimate else ""
        self.reporter.show_result(f"mean score {value:.6g}{stop}", with_the_best=True)
        errors = [lost.error for lost in outcome.lost if lost.error]
        if errors and self._validation.options["error_score"] == "raise":
            raise errors[0]
        return False

    def _folds_of(self, record: Record, outcome: Outcome) -> Mapping[int, Fold]:
        """Return the folds to store. If a fit was lost, every missing fold counts as failed."""
        if outcome.was_stopped or not outcome.lost:
            return outcome.parts
        reason = describe_failure(record, outcome.lost[-1].reason)
        missing = failed_fold(reason, with_train=self._validation.options["return_train_score"])
        return {index: outcome.parts.get(index, missing) for index in range(self.n_parts)}

    def _score_of(self, fold: Fold) -> float:
        return self._score([fold])

    def _has_score(self, fold: Fold) -> bool:
        return not math.isnan(self._score_of(fold))

    def _would_be_late(self, record: Record) -> bool:
        return bool(self.overshoot(self.run.space.encode(record.params)[None])[0])
