"""Turn settings into tasks for the workers, and what comes back into fits."""

import math
from collections.abc import Sequence
from typing import Any

from joblib import cpu_count

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fits import Fit, Scoring, Stopping, fit_model, fit_model_elsewhere
from sso_tune._sklearn.auto.training import Training
from sso_tune._sklearn.problem import Problem
from sso_tune._sklearn.validation import configured, with_params
from sso_tune._types import Indices, Params
from sso_tune._workers.pool import Lost, Pool, Raised, Task

Sample = tuple[Indices, Indices]  # of a split's training and test rows


class Fitter:
    def __init__(self, problem: Problem, training: Training, *, weighs_models: bool) -> None:
        self._problem, self.training, self._weighs_models = problem, training, weighs_models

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
        problem, training = self._problem, self.training
        scoring = Scoring(problem.scorer, problem.routed.score, sample[1], keep_from, blocks)
        n_threads = max(cpu_count() // pool.size, 1) if pool.size > 1 else None
        params = training.housekeeping(n_threads) | evaluation.params
        task = self._task(pool, params, sample[0], training.stopping(evaluation, seconds), scoring)
        return task if training.is_stoppable else task._replace(seconds=seconds)

    def final(
        self, pool: Pool, params: Params, rows: Indices | None, stopping: Stopping | None
    ) -> Task:
        return self._task(pool, self.training.housekeeping(None) | params, rows, stopping, None)

    def _task(
        self,
        pool: Pool,
        params: Params,
        train: Indices | None,
        stopping: Stopping | None,
        scoring: Scoring | None,
    ) -> Task:
        arguments = {
            "model": with_params(self._problem.estimator, params),
            "train": train,
            "params": self._problem.routed.fit,
            "stopping": stopping,
            "scoring": scoring,
            "weigh": self._weighs_models and scoring is not None,
        }
        return Task(
            configured(fit_model if pool.in_process else fit_model_elsewhere, pool), arguments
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
