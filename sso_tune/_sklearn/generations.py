"""Cross-validate a run's candidates, a generation at a time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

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
from sso_tune._workers.parallel import streaming


@dataclass(kw_only=True)
class CrossValidation:
    estimator: Any
    X: Any
    y: Any
    splits: Sequence[tuple[Any, Any]]
    options: dict[str, Any]  # for `private.fit_and_score`

    def jobs(
        self, records: Sequence[Record], task: private.Task, rules: StopRules
    ) -> Iterator[dict[str, Any]]:
        n_splits = len(self.splits)
        for place, record in enumerate(records):
            if place and rules.out_of_time:
                return
            model = clone(self.estimator).set_params(**clone(record.params, safe=False))
            for index, (train, test) in enumerate(self.splits):
                subtask = task.child("candidate-split-evaluation", task_id=place * n_splits + index)
                yield {
                    "label": (record.id, index),
                    "estimator": clone(model) if index < n_splits - 1 else model,
                    "X": self.X,
                    "y": self.y,
                    "train": train,
                    "test": test,
                    "parameters": record.params
                    if self.options["verbose"] > 1
                    else None,  # to print
                    "split_progress": (index, n_splits),
                    "candidate_progress": (place, len(records)),
                    **self.options,
                    **subtask.fit_arguments(),
                }


def _labelled_fit(label: tuple[int, int], **job: Any) -> tuple[int, int, Fold]:
    return *label, private.fit_and_score(**job)


def _fit_all(jobs: Iterator[dict[str, Any]], workers: Parallel) -> Iterator[tuple[int, int, Fold]]:
    if effective_n_jobs(workers.n_jobs) == 1:  # dispatching would cost more than a quick fit does
        return (_labelled_fit(**job) for job in jobs)
    return workers(delayed(_labelled_fit)(**job) for job in jobs)


def run_generations(
    run: Run,
    validation: CrossValidation,
    *,
    n_iter: int,
    score: Callable[[Sequence[Fold]], float],
    rules: StopRules,
    parent: private.Task,
    progress: bool,
    parallel_options: dict[str, Any],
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
    with streaming(Parallel, **parallel_options) as workers, bar:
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
            for id_, index, fold in _fit_all(validation.jobs(records, subtask, rules), workers):
                arrived[id_][index] = fold
                if len(arrived[id_]) == n_splits:
                    folds = [fold for _, fold in sorted(arrived.pop(id_).items())]
                    values[id_] = score(folds)
                    run.tell({id_: values[id_]}, {"folds": jsonable(folds)})
                    best = run.best() if progress else None
                    bar.advance(best.value if best else None)
            for _, value in sorted(values.items()):  # by id, so that n_jobs changes nothing
                rules.count(-value)
            left -= len(values)
            if subtask.end() or rules.out_of_time:
                break
    task.end()
