"""Turn settings into tasks for the workers, and what comes back into fits."""

import math
from collections.abc import Callable
from typing import Any

from joblib import cpu_count

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fit_data import Stopping
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.fitting.guard import find_disagreement
from sso_tune._sklearn.auto.fitting.housekeeping import Threads, own_thread_limit
from sso_tune._sklearn.auto.fitting.prepared_splits import PreparedSplits
from sso_tune._sklearn.auto.fitting.preprocessing import Preprocessing, untouched_steps
from sso_tune._sklearn.auto.fitting.runner import (
    FitRequest,
    Scoring,
    fit_model,
    fit_model_elsewhere,
)
from sso_tune._sklearn.auto.iterative.model import families_in
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.seeding import seed_parts
from sso_tune._sklearn.auto.splitting.samples import Sampler
from sso_tune._sklearn.auto.training.plain import Training
from sso_tune._sklearn.auto.training.stopped import StoppedTraining
from sso_tune._sklearn.shared.cloning import with_params
from sso_tune._sklearn.shared.configuration import configured
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._types import Indices, Params
from sso_tune._workers.pool import Lost, Pool, Raised, Task

_LONGEST_REASON = 1000  # characters
_PREPROCESSING_MARGIN = 2  # times its predicted time, which a fit gets on top of its own limit


class Fitter:
    """Makes the tasks of one search. ``plan`` may be any plan of that search.

    With ``is_exact``, nothing in a fit depends on timing or on the machine's load.
    """

    def __init__(
        self,
        problem: Problem,
        training: Training,
        sampler: Sampler,
        plan: Plan,
        *,
        weighs_models: bool = False,
        is_exact: bool = False,
    ) -> None:
        if plan.why_ordinary and isinstance(training, StoppedTraining):
            training = training.as_ordinary(plan.why_ordinary)
        self._problem, self.training, self.sampler = problem, training, sampler
        self._plan, self._weighs_models = plan, weighs_models
        self._threads = Threads(own_thread_limit(), is_exact)
        self._untouched = untouched_steps(
            problem.estimator, training.complete_space.parameter_names
        )
        self._prepared = PreparedSplits()

    def evaluation(self, searched: Params | None, plan: Plan) -> Evaluation:
        """Return a setting's evaluation, as yet without fits. ``None`` means the user's own."""
        n_splits = len(self.sampler.splits(plan)) if plan.purpose == "stage" else 1
        return Evaluation(searched, self.training.params(searched, plan.rate), plan, n_splits)

    def trial(
        self,
        pool: Pool,
        evaluation: Evaluation,
        index: int,
        seconds: float,
        keep_from: float = -math.inf,
    ) -> Task:
        """Return a task that fits and scores on one split, and is ended after ``seconds``.

        Its model is sent back if its score is at least ``keep_from``.
        """
        problem, training, plan = self._problem, self.training, evaluation.plan
        sample = self.sampler.samples(plan)[index]
        # Only a model that is sent back has its blocks scored, so timing must not decide that.
        keep_from = -math.inf if self._threads.is_exact and evaluation.n_splits == 1 else keep_from
        scoring = Scoring(
            problem.scorer,
            problem.routed.score,
            sample.test,
            keep_from,
            sample.blocks,
            wants_block_scores=evaluation.n_splits == 1,
        )
        stopping = training.stopping(evaluation, seconds)
        share = max(min(cpu_count() // pool.size, self._threads.most), 1)
        request = self._request(evaluation.params, sample.train, stopping)._replace(
            scoring=scoring,
            threads=self._threads._replace(most=share),
            measures_size=self._weighs_models,
            preprocessing=self._preprocessing(plan, sample.split),
        )
        if plan.purpose == "probe":  # A later search fits it again, to see that nothing changed.
            seed_parts(request.model, plan.seed)
        task = _task(pool, request)
        seconds += _PREPROCESSING_MARGIN * training.preprocessing_seconds(len(sample.train))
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
        """Return a task that fits a setting on these rows, or else on all."""
        return _task(pool, self._request(params, rows, stopping)._replace(is_quiet=is_quiet))

    def guard(self, pool: Pool, params: Params, rows: Indices, stopping: Stopping) -> Task:
        """Return a task that compares our way of training with a plain fit."""
        return _task(pool, self._request(params, rows, stopping), find_disagreement)

    def forget_preprocessing(self) -> None:
        """Free the memory that this process holds for the splits."""
        self._prepared.clear()

    def _preprocessing(self, plan: Plan, split: int) -> Preprocessing | None:
        if not self._untouched:
            return None
        cache = self._prepared if plan.purpose == "stage" else None
        return Preprocessing(self._untouched, cache, (plan.has_own_folds, plan.n_rows), split)

    def _request(
        self, params: Params, train: Indices | None, stopping: Stopping | None
    ) -> FitRequest:
        model, fit_params = with_params(self._problem.estimator, params), self._problem.routed.fit
        seed = self._plan.seed if self._plan.seeds_models else None
        if seed is not None:
            seed_parts(model, seed)
        queries = self.sampler.structure.queries
        return FitRequest(model, train, fit_params, queries, stopping, self._threads, seed)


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
    """Read what a pool gave for a task, and word the reason if it has no score."""
    if isinstance(result, Raised):
        raise result.error
    fit: Fit = result
    if isinstance(result, Lost):
        death = None if result.timed_out else Raised(RuntimeError(result.reason))
        fit = Fit(n_rows, failure=death, was_too_slow=result.timed_out)
    fit.n_rows = n_rows
    if fit.was_too_slow:
        fit.reason = "it was too slow"
    elif fit.failure:
        fit.reason = f"{type(fit.failure.error).__name__}: {fit.failure.error}"[:_LONGEST_REASON]
    elif not fit.has_score:
        fit.reason = f"scoring gave {fit.score}"
    return fit
