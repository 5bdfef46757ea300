"""Turn settings into tasks for the workers, and the workers' results into `Fit` objects."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from joblib import cpu_count

from sso_tune._evaluate.workers.pool import Lost, Pool, Raised, Task
from sso_tune._sklearn.auto.evaluation import Evaluation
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
from sso_tune._sklearn.auto.iterative.stopping import Stopping
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.seeding import seed_parts
from sso_tune._sklearn.auto.splitting.samples import Sampler
from sso_tune._sklearn.auto.subject import Subject
from sso_tune._sklearn.auto.training.stopped import StoppedTraining
from sso_tune._sklearn.shared.cloning import with_params
from sso_tune._sklearn.shared.configuration import configured
from sso_tune._types import Indices, Params

_LONGEST_REASON = 1000  # characters
# On top of its time limit, a fit gets this many times the predicted time of its preprocessing.
_PREPROCESSING_MARGIN = 2
# Scoring a booster at its usual rounds too takes a quarter of a small fit. A search with a deadline
# stops doing so if that has never gained anything, in this many fits.
_FITS_TO_TRUST_THE_LOSS = 15


class Fitter:
    """Builds each fit of one search as a `Task`, a function call that a worker can run.

    Only the parts of ``plan`` that hold for the whole search are read, such as its seeding, so it
    may be the `Plan` of any of the search's trials.

    With ``is_exact``, nothing in a fit depends on timing or on the machine's load.
    """

    def __init__(
        self, subject: Subject, plan: Plan, *, weighs_models: bool = False, is_exact: bool = False
    ) -> None:
        problem, training = subject.problem, subject.training
        if plan.why_ordinary and isinstance(training, StoppedTraining):
            training = training.as_ordinary(plan.why_ordinary)
        self._subject, self.training = subject, training
        self.sampler = Sampler(subject.structure, subject.given_splits, plan.seed)
        self._plan, self._weighs_models = plan, weighs_models
        self._threads, self._n_cores = Threads(own_thread_limit(), is_exact), cpu_count()
        self._untouched = untouched_steps(
            problem.estimator, training.complete_space.parameter_names
        )
        self._prepared = PreparedSplits()
        self._usual_rounds_won: Counter[bool | None] = Counter()

    def evaluation(self, searched: Params | None, plan: Plan) -> Evaluation:
        """Return a setting's evaluation, without any fits yet. ``None`` means the baseline."""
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
        """Return a task that fits and scores a setting on one split, within ``seconds``.

        The task sends the model back if its score is at least ``keep_from``.
        """
        problem, training, plan = self._subject.problem, self.training, evaluation.plan
        sample = self.sampler.samples(plan)[index]
        # With a single split, the noise of a score is estimated from blocks of the test rows. The
        # blocks are scored only for a model that is sent back, and ``keep_from`` depends on which
        # fits have finished. An exact search must not depend on timing, so it has every model sent
        # back.
        keep_from = -math.inf if self._threads.is_exact and evaluation.n_splits == 1 else keep_from
        scoring = Scoring(
            problem.scorer,
            problem.routed.score,
            sample.test,
            keep_from,
            sample.blocks,
            wants_block_scores=evaluation.n_splits == 1,
            wants_made_up_score=plan.purpose == "probe" and plan.scorer is not None,
        )
        stopping = training.stopping(evaluation, seconds)
        if stopping and self._trusts_the_loss and not evaluation.is_baseline:
            stopping = stopping._replace(usual_rounds=0, least_rounds=0)
        share = max(min(self._n_cores // pool.size, self._threads.most), 1)
        request = self._request(evaluation.params, sample.train, stopping)._replace(
            scoring=scoring,
            threads=self._threads._replace(most=share),
            measures_size=self._weighs_models,
            preprocessing=self._preprocessing(plan, sample.split),
        )
        # A probe is seeded, because a resumed search refits it to check that its score still holds.
        if plan.purpose == "probe":
            seed_parts(request.model, plan.seed)
        task = _task(pool, request)
        seconds += _PREPROCESSING_MARGIN * training.preprocessing_seconds(len(sample.train))
        return task if training.is_stoppable else task._replace(seconds=seconds)

    def run_trial(
        self, pool: Pool, evaluation: Evaluation, seconds: float, keep_from: float = -math.inf
    ) -> Fit:
        """Fit and score a setting whose plan has a single split, and wait for the result."""
        [sample] = self.sampler.samples(evaluation.plan)
        task = self.trial(pool, evaluation, 0, seconds, keep_from)
        return as_fit(pool.run(task), len(sample.train))

    def learn(self, fit: Fit) -> None:
        self._usual_rounds_won[fit.were_usual_rounds_better] += 1

    @property
    def _trusts_the_loss(self) -> bool:
        won = self._usual_rounds_won
        return not (self._threads.is_exact or won[True]) and won[False] >= _FITS_TO_TRUST_THE_LOSS

    def run_final(
        self,
        pool: Pool,
        rows: Indices | None,
        params: Params,
        stopping: Stopping | None,
        *,
        is_quiet: bool,
    ) -> Fit:
        """Fit a final model on ``rows``, or on all rows for ``None``, and wait for the result."""
        task = _task(pool, self._request(params, rows, stopping)._replace(is_quiet=is_quiet))
        return as_fit(pool.run(task), self._subject.n_rows if rows is None else len(rows))

    def guard(self, pool: Pool, params: Params, rows: Indices, stopping: Stopping) -> Task:
        """Return a task that checks that training in rounds matches an ordinary ``fit``."""
        return _task(pool, self._request(params, rows, stopping), find_disagreement)

    def forget_preprocessing(self) -> None:
        """Free the preprocessed splits that this process has cached."""
        self._prepared.clear()

    def _preprocessing(self, plan: Plan, split: int) -> Preprocessing | None:
        if not self._untouched:
            return None
        cache = self._prepared if plan.purpose == "stage" else None
        return Preprocessing(self._untouched, cache, (plan.has_own_folds, plan.n_rows), split)

    def _request(
        self, params: Params, train: Indices | None, stopping: Stopping | None
    ) -> FitRequest:
        problem, queries = self._subject.problem, self._subject.structure.queries
        model, fit_params = with_params(problem.estimator, params), problem.routed.fit
        seed = self._plan.seed if self._plan.seeds_models else None
        if seed is not None:
            seed_parts(model, seed)
        return FitRequest(model, train, fit_params, queries, stopping, self._threads, seed)


def _task(pool: Pool, request: FitRequest, function: Callable[..., Any] | None = None) -> Task:
    function = function or (fit_model if pool.in_process else fit_model_elsewhere)
    # Raising an exception inside a booster's thread can crash the process. A model that trains in
    # rounds need not be interrupted, because it stops by itself after the current round.
    has_booster = any(family.is_booster for _, family in families_in(request.model))
    may_be_interrupted = not (has_booster or request.stopping)
    return Task(
        configured(function, pool), {"request": request}, may_be_interrupted=may_be_interrupted
    )


def as_fit(result: Any, n_rows: int) -> Fit:
    """Convert a task's result into a `Fit`, and set its ``reason`` if it has no score."""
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
