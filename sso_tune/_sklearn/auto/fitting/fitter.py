"""Turn settings into tasks for the workers, and what comes back into fits."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from joblib import cpu_count

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fit_data import Stopping
from sso_tune._sklearn.auto.fitting.fits import (
    Fit,
    FitRequest,
    Scoring,
    fit_model,
    fit_model_elsewhere,
)
from sso_tune._sklearn.auto.fitting.guard import find_disagreement
from sso_tune._sklearn.auto.fitting.housekeeping import own_thread_limit
from sso_tune._sklearn.auto.iterative.model import families_in
from sso_tune._sklearn.auto.training.plain import Training
from sso_tune._sklearn.shared.cloning import with_params
from sso_tune._sklearn.shared.configuration import configured
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._types import Indices, Params
from sso_tune._workers.pool import Lost, Pool, Raised, Task

Sample = tuple[Indices, Indices]  # of a split's training and test rows


class Fitter:
    def __init__(
        self, problem: Problem, training: Training, queries: Indices | None, *, weighs_models: bool
    ) -> None:
        self._problem, self.training, self._queries = problem, training, queries
        self._weighs_models, self._most_threads = weighs_models, own_thread_limit()

    def evaluation(self, searched: Params | None, samples: Sequence[Sample]) -> Evaluation:
        n_rows = max(len(train) for train, _ in samples)
        return Evaluation(searched, self.training.params(searched, n_rows), len(samples))

    def trial(
        self,
        pool: Pool,
        evaluation: Evaluation,
        sample: Sample,
        seconds: float,
        keep_from: float = -math.inf,
        blocks: Sequence[Indices] = (),
    ) -> Task:
        """A task that fits and scores, and is stopped or abandoned after ``seconds``."""
        problem, training, (train, test) = self._problem, self.training, sample
        is_lone_split = evaluation.n_splits == 1
        scoring = Scoring(
            problem.scorer, problem.routed.score, test, keep_from, blocks, is_lone_split
        )
        request = self._request(evaluation.params, train, training.stopping(evaluation, seconds))
        share = max(min(cpu_count() // pool.size, self._most_threads), 1)
        request = request._replace(
            scoring=scoring, most_threads=share, measures_size=self._weighs_models
        )
        task = _task(pool, request)
        return task if training.is_stoppable else task._replace(seconds=seconds)

    def final(
        self,
        pool: Pool,
        params: Params,
        rows: Indices | None,
        stopping: Stopping | None,
        *,
        is_quiet: bool,
    ) -> Task:
        return _task(pool, self._request(params, rows, stopping)._replace(is_quiet=is_quiet))

    def guard(self, pool: Pool, params: Params, rows: Indices, stopping: Stopping) -> Task:
        """Return a task that compares our way of training with a plain fit."""
        return _task(pool, self._request(params, rows, stopping), find_disagreement)

    def _request(
        self, params: Params, train: Indices | None, stopping: Stopping | None
    ) -> FitRequest:
        model, fit_params = with_params(self._problem.estimator, params), self._problem.routed.fit
        return FitRequest(model, train, fit_params, self._queries, stopping, self._most_threads)


def _task(pool: Pool, request: FitRequest, function: Callable[..., Any] | None = None) -> Task:
    function = function or (fit_model if pool.in_process else fit_model_elsewhere)
    # An exception that is raised into a booster's thread can crash the process. A model that
    # trains in rounds needs none, since it ends by itself at its next round.
    has_booster = any(family.is_booster for _, family in families_in(request.model))
    may_be_interrupted = not (has_booster or request.stopping)
    return Task(
        configured(function, pool), {"request": request}, may_be_interrupted=may_be_interrupted
    )


def as_fit(result: Any, n_rows: int) -> Fit:
    """Read what a pool gave for a task."""
    if isinstance(result, Raised):
        raise result.error
    if isinstance(result, Lost):
        death = None if result.timed_out else Raised(RuntimeError(result.reason))
        return Fit(n_rows, failure=death, was_too_slow=result.timed_out)
    result.n_rows = n_rows
    return result
