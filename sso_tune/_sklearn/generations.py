"""Cross-validate a run's candidates, a generation at a time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from sso_tune._checks import warn
from sso_tune._jsonable import jsonable
from sso_tune._sklearn import private
from sso_tune._sklearn.scores import Fold
from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import Progress, StopRules
from sso_tune._tuning.trial import Record
from sso_tune._types import Params
from sso_tune._workers.parallel import streaming

_T = TypeVar("_T")


@dataclass(kw_only=True)
class CrossValidation:
    estimator: Any
    X: Any
    y: Any
    splits: Sequence[tuple[Any, Any]]
    options: dict[str, Any]  # for `private.fit_and_score`
    parallel_options: dict[str, Any]

    def run_one(self, function: Callable[..., _T], params: Params, index: int) -> _T:
        """Call ``function`` with the arguments for one fold, where the search's fits run."""
        job = self._job(self._model(params), index)
        with streaming(Parallel, **self.parallel_options) as workers:
            [result] = _run_all(function, iter([job]), workers)
        return result

    def jobs(
        self, records: Sequence[Record], task: private.Task, rules: StopRules
    ) -> Iterator[dict[str, Any]]:
        n_splits = len(self.splits)
        for place, record in enumerate(records):
            if place and rules.out_of_time:
                return
            model = self._model(record.params)
            for index in range(n_splits):
                subtask = task.child("candidate-split-evaluation", task_id=place * n_splits + index)
                yield {
                    "label": (record.id, index),
                    **self._job(clone(model) if index < n_splits - 1 else model, index),
                    "parameters": record.params
                    if self.options["verbose"] > 1
                    else None,  # to print
                    "split_progress": (index, n_splits),
                    "candidate_progress": (place, len(records)),
                    **subtask.fit_arguments(),
                }

    def _model(self, params: Params) -> Any:
        return clone(self.estimator).set_params(**clone(params, safe=False))

    def _job(self, model: Any, index: int) -> dict[str, Any]:
        train, test = self.splits[index]
        data = {"X": self.X, "y": self.y, "train": train, "test": test}
        return {"estimator": model, "parameters": None, **data, **self.options}


def _labelled_fit(label: tuple[int, int], **job: Any) -> tuple[int, int, Fold]:
    return *label, private.fit_and_score(**job)


def _run_all(
    function: Callable[..., _T], jobs: Iterator[dict[str, Any]], workers: Parallel
) -> Iterator[_T]:
    if effective_n_jobs(workers.n_jobs) == 1:  # dispatching would cost more than a quick fit does
        return (function(**job) for job in jobs)
    return workers(delayed(function)(**job) for job in jobs)


def run_generations(
    run: Run,
    validation: CrossValidation,
    *,
    n_iter: int,
    score: Callable[[Sequence[Fold]], float],
    rules: StopRules,
    parent: private.Task,
    progress: bool,
) -> None:
    """Each candidate is told, and so stored, as soon as its last fold is in."""
    done = sorted(run.finished(), key=lambda record: record.id)
    for record in done:
        rules.count(math.nan if record.value is None else -record.value)
    left, n_splits = n_iter - len(done), len(validation.splits)
    unfinished = run.pending()  # what an interrupted search had asked for

    # The paper's rounds vary in size, so how many there will be is unknown.
    known = run.settings.strategy != "paper"
    n_generations = math.ceil(max(left, 0) / run.settings.population_size) + bool(unfinished)
    task = parent.child("search", max_subtasks=n_generations if known else None).begin()
    bar = Progress(
        total=max(n_iter, len(done)), initial=len(done), unit="candidate", disable=not progress
    )
    with streaming(Parallel, **validation.parallel_options) as workers, bar:
        while left > 0 and not rules.out_of_patience:
            records, unfinished = unfinished[:left] or run.ask(at_most=left), []
            if not records:
                warn(f"The space has only {n_iter - left} settings, fewer than n_iter={n_iter}.")
                break
            subtask = task.child(
                "generation", max_subtasks=len(records) * n_splits, sequential_subtasks=False
            ).begin()
            arrived: defaultdict[int, dict[int, Fold]] = defaultdict(dict)
            values = {}
            jobs = validation.jobs(records, subtask, rules)
            for id_, index, fold in _run_all(_labelled_fit, jobs, workers):
                arrived[id_][index] = fold
                if len(arrived[id_]) == n_splits:
                    folds = [fold for _, fold in sorted(arrived.pop(id_).items())]
                    values[id_] = score(folds)
                    run.tell_if_open(id_, values[id_], {"folds": jsonable(folds)})
                    best = run.best() if progress else None
                    bar.advance(best.value if best else None)
            for _, value in sorted(values.items()):  # by id, so that n_jobs changes nothing
                rules.count(-value)
            left -= len(values)
            if subtask.end() or rules.out_of_time:
                break
    task.end()
