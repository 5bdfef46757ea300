"""The work of `SSOSearchCV.fit`: each trial is a candidate, and each piece one of its folds."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence

from sso_tune._checks import warn
from sso_tune._pruning.racing import Estimate
from sso_tune._sklearn import private
from sso_tune._sklearn.dead_folds import DeadFolds
from sso_tune._sklearn.deadline import Deadline
from sso_tune._sklearn.folds import Folds, RacedFolds
from sso_tune._sklearn.missing_scores import MissingScores
from sso_tune._sklearn.racing.race import Race
from sso_tune._sklearn.scores import SCORE, Fold, details_of, seconds_for_all
from sso_tune._sklearn.steering import Steering
from sso_tune._sklearn.validation import CrossValidation, another, fit_fold
from sso_tune._tuning.stopping import Progress, TimeProgress
from sso_tune._tuning.trial import Record, Result
from sso_tune._workers.evaluator import Evaluator, Job, cost_of
from sso_tune._workers.loop import Loop
from sso_tune._workers.pool import Task
from sso_tune._workers.schedule import Schedule

_ENOUGH_TO_WARN = 10  # candidates, that a fold has failed for


class FoldEvaluator(Evaluator):
    """Each candidate is told, and so stored, as soon as its last fold is in."""

    def __init__(
        self,
        schedule: Schedule,
        validation: CrossValidation,
        steering: Steering,
        parent: private.CallbackTask,
        *,
        race: bool,
    ) -> None:
        self._schedule, self.run = schedule, schedule.run
        self.validation, self._score = validation, steering.score
        self._verbose: int = validation.options["verbose"]
        self._n_splits = len(validation.splits)
        self._dead_folds = DeadFolds(self._n_splits, self._score)
        self.run.impute_with(self._dead_folds)
        self._n_stored = self._n_begun = self.run.n_finished()
        self._total = None  # if only time or patience limits it
        if schedule.total is not None and schedule.total < math.inf:
            self._total = max(int(schedule.total), self._n_stored)
        self._missing_scores = MissingScores(self.run, validation, steering)
        self._deadline = Deadline(self.run, schedule.rules, self._n_splits)
        if self.run.options.strategy != "paper":  # which is run exactly as published
            schedule.overshoot = lambda points: self._deadline.overshoot(points, self._at_once())
        self._race = None
        if race and self._n_splits > 1:
            self._race = Race(schedule, validation, self._score, self._deadline)
        self._callbacks = parent.child("search", max_subtasks=self._n_batches())
        self._batch_tasks: dict[Job, private.CallbackTask] = {}
        self._bar = self._new_bar()

    def search(self) -> None:
        run = self.run
        if self._verbose > 1:
            stored = f" ({self._n_stored} of the candidates are stored)" if self._n_stored else ""
            print(self._plan() + stored)
        self._schedule.count(record.id for record in run.finished())
        self._callbacks.begin()
        with self._bar:
            Loop(run, self, self.validation.pool, self._schedule).run()
            self.show_progress()
        self._missing_scores.require_a_possible_score()
        if run.n_finished() > 1:
            self._dead_folds.warn_once()
        if self._schedule.ran_out and not run.pending() and run.n_finished() < (self._total or 0):
            warn(
                f"The space has only {run.n_finished()} settings, fewer than n_iter={self._total}."
            )
        self._callbacks.end()

    def begin(self, records: Sequence[Record]) -> list[Job]:
        callbacks = self._callbacks.child(
            "candidate" if self._schedule.asynchronous else "generation",
            max_subtasks=len(records) * self._n_splits,
            sequential_subtasks=False,
        ).begin()
        first = max(self._n_begun, self.run.n_finished())
        self._n_begun = first + len(records)
        kind: Callable[..., Job] = Folds
        if self._race:
            self._race.begin(records)
            kind = functools.partial(RacedFolds, race=self._race)
        jobs = [
            kind(record, self, self._tasks_of(record, callbacks, place, first + place))
            for place, record in enumerate(records)
        ]
        self._batch_tasks[jobs[0]] = callbacks
        return jobs

    def end(self, jobs: Sequence[Job]) -> bool:
        if self.run.n_finished() >= _ENOUGH_TO_WARN:
            self._dead_folds.warn_once()
        if self.run.n_finished() >= self.run.options.population_size:
            self._missing_scores.warn_once()
        return self._batch_tasks.pop(jobs[0]).end()

    def unblock(self) -> None:
        assert self._race is not None
        self._race.pick_leader()

    def show_progress(self) -> None:
        if self._verbose == 1:
            best = self.run.best()
            self._bar.show(self.run.n_finished(), best.value if best else None)

    @property
    def is_out_of_time(self) -> bool:
        return self._schedule.rules.out_of_time

    def would_overshoot(self, record: Record) -> bool:
        overshoot = self._schedule.overshoot
        return bool(overshoot and overshoot(self.run.space.encode(record.params)[None])[0])

    def cheapest_fits(self) -> bool:
        return self._deadline.cheapest_fits(self._at_once())

    def learn(self, record: Record, fold: Fold) -> None:
        """Take in a fold as soon as it has arrived."""
        self._missing_scores.learn(record.id, fold)
        if not math.isnan(self._score([fold])):
            self._deadline.learn(record, cost_of(seconds_for_all([fold], self._n_splits)))

    def tell(self, record: Record, folds: Mapping[int, Fold], estimate: Estimate | None) -> None:
        run = [folds[index] for index in sorted(folds)]
        value = SCORE.loss(estimate.loss) if estimate else self._score(run)
        details = details_of(folds, self._n_splits, estimate.references if estimate else [])
        scored = [fold for fold in run if not math.isnan(self._score([fold]))]
        cost = cost_of(seconds_for_all(scored, self._n_splits)) if scored else None
        self.run.tell_if_open(record.id, Result(value, cost, details, pruned=bool(estimate)))
        self.show_progress()
        if self._verbose > 1:
            best = self.run.best()
            count = f"{self.run.n_finished()}{f'/{self._total}' if self._total else ''}"
            stop = f" (estimated from {len(run)} of {self._n_splits} folds)" if estimate else ""
            so_far = f", best so far {best.value:.6g}" if best else ""
            print(f"[{count}] mean score {value:.6g}{stop}{so_far}")

    def _at_once(self) -> int:
        """How many folds of a new candidate would run at the same time."""
        return self._race.lookahead() if self._race else self.validation.pool.size

    def _tasks_of(
        self, record: Record, callbacks: private.CallbackTask, place: int, number: int
    ) -> Callable[[int], Task]:
        """It is at ``place`` in its batch, and has ``number`` in the whole search."""
        model = functools.cache(lambda: self.validation.model(record.params))
        total = self._total

        def task(index: int) -> Task:
            fold_callbacks = callbacks.child(
                "candidate-split-evaluation", task_id=place * self._n_splits + index
            )
            return self.validation.task(
                fit_fold,
                another(model()),
                index,
                parameters=record.params if self._verbose > 1 else None,  # to print
                split_progress=(index, self._n_splits),
                candidate_progress=(min(number, total - 1), total) if total else None,
                **fold_callbacks.fit_arguments(),
            )

        return task

    def _plan(self) -> str:
        at_most = "up to " if self._race else ""
        folds = f"Fitting {at_most}{self._n_splits} folds for each"
        if self._total is None:
            return f"{folds} candidate, until time or patience runs out"
        fits = self._n_splits * self._total
        return f"{folds} of {self._total} candidates, totalling {at_most}{fits} fits"

    def _new_bar(self) -> Progress:
        rules, hidden = self._schedule.rules, self._verbose != 1
        if self._total is None and 0 < rules.seconds < math.inf:
            return TimeProgress(rules, disable=hidden)
        return Progress(total=self._total, initial=self._n_stored, unit="candidate", disable=hidden)

    def _n_batches(self) -> int | None:
        if self._total is None:
            return None
        left, options = self._total - self._n_stored, self.run.options
        if self._schedule.asynchronous:
            return left
        # The paper's rounds vary in size, so how many there will be is unknown.
        return None if options.strategy == "paper" else math.ceil(left / options.population_size)
