"""The work of `SSOSearchCV.fit`: each trial is a candidate, and each piece one of its folds."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn import config_context, get_config
from sklearn.base import clone

from sso_tune._checks import warn
from sso_tune._sklearn import private
from sso_tune._sklearn.scores import Fold, failed_fold
from sso_tune._tuning.stopping import Progress
from sso_tune._tuning.trial import Record
from sso_tune._types import Params
from sso_tune._workers.errors import Portable
from sso_tune._workers.loop import Loop
from sso_tune._workers.pool import InlinePool, Piece, Pool
from sso_tune._workers.schedule import Schedule
from sso_tune._workers.work import Job, Work, describe_failure


@dataclass(kw_only=True)
class CrossValidation:
    estimator: Any
    X: Any
    y: Any
    splits: Sequence[tuple[Any, Any]]
    options: dict[str, Any]  # for `private.fit_and_score`
    pool: Pool  # which has ``X`` and ``y`` as its shared arguments

    def model(self, params: Params) -> Any:
        return clone(self.estimator).set_params(**clone(params, safe=False))

    def piece(self, fit: Callable[..., Any], model: Any, index: int, **more: Any) -> Piece:
        train, test = self.splits[index]
        arguments = {"estimator": model, "train": train, "test": test, "parameters": None}
        if not self.pool.in_process:
            fit = private.with_config(fit)
        elif not isinstance(self.pool, InlinePool):
            # Threads share the warning filters already, and would race to put them back.
            fit = functools.partial(_under_config, fit, get_config())
        return Piece(fit, {**arguments, **self.options, **more}, index)


class SearchWork(Work):
    """Each candidate is told, and so stored, as soon as its last fold is in."""

    def __init__(
        self,
        schedule: Schedule,
        validation: CrossValidation,
        score: Callable[[Sequence[Fold]], float],
        parent: private.Task,
    ) -> None:
        self._schedule, self.run = schedule, schedule.run
        self.validation, self._score = validation, score
        self.verbose: int = validation.options["verbose"]
        self._n_stored = self._n_begun = self.run.n_finished()
        self.total = max(schedule.total or 0, self._n_stored)
        self._task = parent.child("search", max_subtasks=self._n_batches())
        self._batch_tasks: dict[Job, private.Task] = {}
        self._bar = Progress(
            total=self.total, initial=self._n_stored, unit="candidate", disable=self.verbose != 1
        )

    def search(self) -> None:
        run, n_splits = self.run, len(self.validation.splits)
        if self.verbose > 1:
            stored = f" ({self._n_stored} of the candidates are stored)" if self._n_stored else ""
            print(
                f"Fitting {n_splits} folds for each of {self.total} candidates, "
                f"totalling {n_splits * self.total} fits{stored}"
            )
        self._schedule.count(record.id for record in run.finished())
        self._task.begin()
        with self._bar:
            Loop(run, self, self.validation.pool, self._schedule).run()
            self.show_progress()
        if self._schedule.ran_out and not run.pending() and run.n_finished() < self.total:
            warn(f"The space has only {run.n_finished()} settings, fewer than n_iter={self.total}.")
        self._task.end()

    def begin(self, records: Sequence[Record]) -> list[Job]:
        task = self._task.child(
            "candidate" if self._schedule.asynchronous else "generation",
            max_subtasks=len(records) * len(self.validation.splits),
            sequential_subtasks=False,
        ).begin()
        first = max(self._n_begun, self.run.n_finished())
        self._n_begun = first + len(records)
        jobs: list[Job] = [
            _Folds(record, self, task, place, min(first + place, self.total - 1))
            for place, record in enumerate(records)
        ]
        self._batch_tasks[jobs[0]] = task
        return jobs

    def end(self, jobs: Sequence[Job]) -> bool:
        return self._batch_tasks.pop(jobs[0]).end()

    def show_progress(self) -> None:
        if self.verbose == 1:
            best = self.run.best()
            self._bar.advance(best.value if best else None, self.run.n_finished() - self._bar.n)

    def tell(self, record: Record, folds: list[Fold]) -> None:
        value = self._score(folds)
        self.run.tell_if_open(record.id, value, {"folds": folds})
        self.show_progress()
        if self.verbose > 1:
            best = self.run.best()
            so_far = f", best so far {best.value:.6g}" if best else ""
            print(f"[{self.run.n_finished()}/{self.total}] mean score {value:.6g}{so_far}")

    def _n_batches(self) -> int | None:
        left, settings = self.total - self._n_stored, self.run.settings
        if self._schedule.asynchronous:
            return left
        # The paper's rounds vary in size, so how many there will be is unknown.
        return None if settings.strategy == "paper" else math.ceil(left / settings.population_size)


class _Folds(Job):
    def __init__(
        self, record: Record, work: SearchWork, task: private.Task, place: int, number: int
    ) -> None:
        """It is at ``place`` in its batch, and has ``number`` in the whole search."""
        super().__init__(record)
        self._work, self._task, self._place, self._number = work, task, place, number
        self._n_splits, self._n_given = len(work.validation.splits), 0
        self._folds: dict[int, Fold] = {}
        self._failure: str | None = None
        self._error: Exception | None = None

    def next_piece(self) -> Piece | None:
        index, work = self._n_given, self._work
        if index == self._n_splits or self._failure:
            return None
        if index == 0:
            self._model = work.validation.model(self.record.params)
        self._n_given += 1
        task_id = self._place * self._n_splits + index
        return work.validation.piece(
            _fit,
            self._model if self._n_given == self._n_splits else _another(self._model),
            index,
            parameters=self.record.params if work.verbose > 1 else None,  # to print
            split_progress=(index, self._n_splits),
            candidate_progress=(self._number, work.total),
            **self._task.child("candidate-split-evaluation", task_id=task_id).fit_arguments(),
        )

    def accept(self, piece: Piece, result: Fold) -> None:
        self._folds[piece.label] = result

    def fail(self, reason: str, error: Exception | None) -> None:
        self._failure = describe_failure(self.record, reason)
        if self._work.validation.options["error_score"] == "raise":
            self._error = self._error or error

    def finish(self) -> bool:
        with_train = self._work.validation.options["return_train_score"]
        missing = failed_fold(self._failure or "", with_train=with_train)
        self._work.tell(self.record, [self._folds.get(i, missing) for i in range(self._n_splits)])
        if self._error is not None:
            raise self._error
        return False


def _another(unfitted: Any) -> Any:
    """``clone`` costs as much as a quick fit, and a model of plain settings needs only a copy."""
    settings = getattr(unfitted, "__dict__", {}).values()
    plain = settings and all(type(s) in (bool, int, float, str, type(None)) for s in settings)
    return copy.copy(unfitted) if plain else clone(unfitted)


def _under_config(fit: Callable[..., Any], config: dict[str, Any], **arguments: Any) -> Any:
    with config_context(**config):
        return fit(**arguments)


def _fit(**arguments: Any) -> Fold | Portable:
    try:
        return private.fit_and_score(**arguments)
    except Exception as error:  # under error_score="raise"
        return Portable(error)
