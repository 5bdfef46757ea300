"""The work of `SSOSearchCV.fit`: each trial is a candidate, and each piece one of its folds."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone

from sso_tune._checks import warn
from sso_tune._sklearn import private
from sso_tune._sklearn.scores import Fold, failed_fold
from sso_tune._tuning.run import Run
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
        configured = fit if isinstance(self.pool, InlinePool) else private.with_config(fit)
        return Piece(configured, {**arguments, **self.options, **more}, index)


class SearchWork(Work):
    """Each candidate is told, and so stored, as soon as its last fold is in."""

    def __init__(
        self, run: Run, validation: CrossValidation, score: Callable[[Sequence[Fold]], float]
    ) -> None:
        self.run, self.validation, self._score = run, validation, score
        self.verbose: int = validation.options["verbose"]
        self._batch_tasks: dict[Job, private.Task] = {}

    def search(self, schedule: Schedule, n_iter: int, parent: private.Task) -> None:
        run, n_splits = self.run, len(self.validation.splits)
        self._n_begun = n_done = run.n_finished()
        self.total, self._asynchronous = max(n_iter, n_done), schedule.asynchronous
        schedule.count(record.id for record in run.finished())
        if self.verbose > 1:
            stored = f" ({n_done} of the candidates are stored)" if n_done else ""
            print(
                f"Fitting {n_splits} folds for each of {self.total} candidates, "
                f"totalling {n_splits * self.total} fits{stored}"
            )
        self._task = parent.child("search", max_subtasks=self._n_batches(n_done)).begin()
        self._bar = Progress(
            total=self.total, initial=n_done, unit="candidate", disable=self.verbose != 1
        )
        with self._bar:
            Loop(run, self, self.validation.pool, schedule).run()
            self.waiting()
        if schedule.ran_out and not run.pending() and run.n_finished() < n_iter:
            warn(f"The space has only {run.n_finished()} settings, fewer than n_iter={n_iter}.")
        self._task.end()

    def begin(self, records: Sequence[Record]) -> list[Job]:
        task = self._task.child(
            "candidate" if self._asynchronous else "generation",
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

    def waiting(self) -> None:
        if self.verbose == 1:
            best = self.run.best()
            self._bar.advance(best.value if best else None, self.run.n_finished() - self._bar.n)

    def tell(self, record: Record, folds: list[Fold]) -> None:
        value = self._score(folds)
        self.run.tell_if_open(record.id, value, {"folds": folds})
        self.waiting()
        if self.verbose > 1:
            best = self.run.best()
            so_far = f", best so far {best.value:.6g}" if best else ""
            print(f"[{self.run.n_finished()}/{self.total}] mean score {value:.6g}{so_far}")

    def _n_batches(self, n_done: int) -> int | None:
        """Unknown if the paper's rounds vary in size, or other processes may share the work."""
        left, settings = self.total - n_done, self.run.settings
        if self._asynchronous:
            return left if self.run.store.address() is None else None
        if settings.strategy == "paper" or self.run.store.address() is not None:
            return None
        return math.ceil(left / settings.population_size)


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


def _fit(**arguments: Any) -> Fold | Portable:
    try:
        return private.fit_and_score(**arguments)
    except Exception as error:  # under error_score="raise"
        return Portable(error)
