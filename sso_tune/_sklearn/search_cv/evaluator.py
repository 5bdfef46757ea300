"""Evaluate a search's candidates by cross-validation, with one task for each fold."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from sso_tune._checks import warn
from sso_tune._pruning.racing import Estimate
from sso_tune._sklearn.search_cv.dead_folds import DeadFolds
from sso_tune._sklearn.search_cv.missing_scores import MissingScores
from sso_tune._sklearn.search_cv.steering import Steering
from sso_tune._sklearn.search_cv.validation import CrossValidation, fit_fold
from sso_tune._sklearn.shared.cloning import another
from sso_tune._sklearn.shared.deadline import Deadline
from sso_tune._sklearn.shared.reporting import Reporter
from sso_tune._sklearn.shared.scores import SCORE, Fold, details_of, failed_fold, seconds_for_all
from sso_tune._tuning.trial import STANDARD_ERROR, Record, Result
from sso_tune._types import Array
from sso_tune._workers.evaluator import Evaluator, Job, cost_of, describe_failure
from sso_tune._workers.loop import Loop
from sso_tune._workers.pool import Task
from sso_tune._workers.schedule import Schedule

_ENOUGH_TO_WARN = 10  # candidates that a fold has failed for


class FoldEvaluator(Evaluator):
    """Runs every fold of each candidate, and stores the candidate once its last fold is in."""

    may_skip_folds = False

    def __init__(
        self,
        schedule: Schedule,
        validation: CrossValidation,
        steering: Steering,
        reporter: Reporter,
    ) -> None:
        self.run, self.schedule, self.validation = schedule.run, schedule, validation
        self.reporter, self._score = reporter, steering.score
        self.n_splits = len(validation.splits)
        self._dead_folds = DeadFolds(self.n_splits, self._score)
        self.run.impute_with(self._dead_folds)
        self._missing_scores = MissingScores(self.run, validation, steering)
        self._deadline = Deadline(self.run, schedule.timer, self.n_splits)

    def evaluate(self) -> None:
        """Run the whole search."""
        run, schedule = self.run, self.schedule
        schedule.count(record.id for record in run.finished())
        self.reporter.begin(may_skip_folds=self.may_skip_folds)
        with self.reporter.bar:
            Loop(run, self, self.validation.pool, schedule).run()
            self.show_progress()
        self._missing_scores.require_a_possible_score()
        if (count := run.n_finished()) > 1:
            self._dead_folds.warn_once()
        if schedule.ran_out and not run.pending() and count < schedule.n_trials < math.inf:
            warn(f"The space has only {count} settings, fewer than n_iter={schedule.n_trials}.")
        self.reporter.end()

    def begin(self, records: Sequence[Record]) -> list[Job]:
        self.reporter.begin_batch(records)
        return self._jobs(records)

    def end(self, jobs: Sequence[Job]) -> bool:
        if self.run.n_finished() >= _ENOUGH_TO_WARN:
            self._dead_folds.warn_once()
        if self.run.n_finished() >= self.run.options.population_size:
            self._missing_scores.warn_once()
        return self.reporter.end_batch([job.record for job in jobs])

    def show_progress(self) -> None:
        self.reporter.show_progress()

    def overshoot(self, points: Array) -> Array:
        if self.run.options.strategy == "paper":  # which is run exactly as published
            return super().overshoot(points)
        return self._deadline.overshoot(points, self._folds_at_once())

    def cheapest_fits(self) -> bool:
        return self._deadline.cheapest_fits(self._folds_at_once())

    def learn(self, record: Record, fold: Fold) -> None:
        """Take in a fold as soon as it has arrived."""
        self._missing_scores.learn(record.id, fold)
        if not math.isnan(self._score([fold])):
            self._deadline.learn(record, cost_of(seconds_for_all([fold], self.n_splits)))

    def tell(self, record: Record, folds: Mapping[int, Fold], estimate: Estimate | None) -> None:
        """Store a candidate's folds, with their mean score or else an estimate of it."""
        ordered = [folds[index] for index in sorted(folds)]
        value = SCORE.loss(estimate.loss) if estimate else self._score(ordered)
        details = details_of(folds, self.n_splits, estimate.references if estimate else [])
        details |= {STANDARD_ERROR: estimate.error} if estimate else {}
        scored = [fold for fold in ordered if not math.isnan(self._score([fold]))]
        cost = cost_of(seconds_for_all(scored, self.n_splits)) if scored else None
        result = Result(value, cost, details, pruned=bool(estimate))
        self.run.tell_if_open(record.id, result)
        self.reporter.show_result(result, len(folds))

    def _jobs(self, records: Sequence[Record]) -> list[Job]:
        return [FoldJob(record, self) for record in records]

    def _folds_at_once(self) -> int:
        """How many folds of a new candidate would run at the same time."""
        return self.validation.pool.size


class FoldJob(Job):
    """Cross-validates one candidate on every fold."""

    def __init__(self, record: Record, evaluator: FoldEvaluator) -> None:
        super().__init__(record)
        self._evaluator, self._n_splits = evaluator, evaluator.n_splits
        self._folds: dict[int, Fold] = evaluator.run.store.partial_results(record.id)
        self._due = [index for index in range(self._n_splits) if index not in self._folds]
        self._failure: str | None = None
        self._error: Exception | None = None
        # If it is late already, the search had nothing quicker to offer.
        self._may_give_way = not (record.enqueued or self._folds or self._would_be_late())

    def gives_way(self) -> bool:
        return self._may_give_way and self._would_be_late() and self._evaluator.cheapest_fits()

    def next_task(self) -> Task | None:
        if self._failure or not self._due:
            return None
        index = self._due.pop(0)
        arguments = self._evaluator.reporter.fit_arguments(self.record, index)
        return self._evaluator.validation.task(fit_fold, another(self._model), index, **arguments)

    def accept(self, task: Task, result: Fold) -> None:
        self._folds[task.label] = result
        self._evaluator.learn(self.record, result)

    def fail(self, reason: str, error: Exception | None) -> None:
        self._failure = describe_failure(self.record, reason)
        if self._evaluator.validation.options["error_score"] == "raise":
            self._error = self._error or error

    def finish(self) -> bool:
        self._evaluator.tell(self.record, *self._outcome())
        if self._error is not None:
            raise self._error
        return False

    @functools.cached_property
    def _model(self) -> Any:
        return self._evaluator.validation.model(self.record.params)

    def _would_be_late(self) -> bool:
        point = self._evaluator.run.space.encode(self.record.params)
        return bool(self._evaluator.overshoot(point[None])[0])

    def _outcome(self) -> tuple[Mapping[int, Fold], Estimate | None]:
        with_train = self._evaluator.validation.options["return_train_score"]
        missing = failed_fold(self._failure or "", with_train=with_train)
        return {index: self._folds.get(index, missing) for index in range(self._n_splits)}, None
