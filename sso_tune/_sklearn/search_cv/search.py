"""The `SSOSearchCV` estimator, which checks its arguments, runs the search and refits the best."""

from __future__ import annotations

import contextlib
import copy
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from joblib.externals.loky import BrokenProcessPool
from sklearn.utils.validation import check_is_fitted

from sso_tune import _checks, _clock
from sso_tune._clock import Timer
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.backends import Workers
from sso_tune._options import POPULATION_SIZE, check_options, read_warm_start
from sso_tune._sklearn.search_cv.evaluator import CrossValidator
from sso_tune._sklearn.search_cv.reporting import start_reporting
from sso_tune._sklearn.search_cv.steering import Steering
from sso_tune._sklearn.search_cv.validation import CrossValidation
from sso_tune._sklearn.shared.base import BaseSSOSearch
from sso_tune._sklearn.shared.cloning import with_params
from sso_tune._sklearn.shared.cv_results import make_table, rows_of
from sso_tune._sklearn.shared.metric_name import metric_name
from sso_tune._sklearn.shared.names import check_names
from sso_tune._sklearn.shared.private import CallbackTask, named_scorers
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._sklearn.shared.scores import SCORE
from sso_tune._sklearn.shared.shipping import require_password
from sso_tune._space.space import Space
from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.store import Store
from sso_tune._types import Params

if TYPE_CHECKING:
    import optuna


class SSOSearchCV(BaseSSOSearch):
    """A cross-validated search that can stand in for ``RandomizedSearchCV``.

    It has all of that class's arguments, attributes and methods. Only what differs is
    described here.

    Parameters
    ----------
    estimator : estimator
        The model or pipeline to tune.
    param_distributions : dict or list of dicts
        Anything that ``RandomizedSearchCV`` or `Tuner` takes.
    n_iter : int or None, default=50
        How many candidates to evaluate, counting those already in ``storage``. ``None`` leaves
        the limit to ``timeout`` or ``patience``, and turns on ``race``, ``cost_aware`` and
        ``asynchronous`` unless they are given.
    scoring, n_jobs, refit, cv, pre_dispatch, random_state, return_train_score
        As in ``RandomizedSearchCV``.
    verbose : int, default=0
        1 shows a progress bar, which counts time towards ``timeout`` if ``n_iter`` is ``None``. A
        higher value prints a line for each fit and each candidate instead.
    error_score : "raise" or float, default=nan
        The score shown for a failed fit. The fit's candidate ranks last regardless of this value.
    strategy : {"guided", "adaptive", "paper"}, default="guided"
        Only ``"guided"`` uses a surrogate model of the scores. ``"paper"`` is the algorithm of
        Cuevas et al. (2013).
    population_size : int, default=10
        Candidates in a generation. All their folds can run in parallel.
    n_startup_trials : int, optional
        How many first candidates are spread over the space. By default 5. It is 10
        for ``"adaptive"`` or a cost-aware search without a warm start, and 0 for ``"paper"``.
    allow_repeats : bool, default=False
        Whether the same settings may be evaluated again.
    steer_by : str, optional
        Which of several metrics the search follows. By default the one that ``refit`` names,
        or else the first, with a warning.
    timeout : float, optional
        Start no candidate after this many seconds, and towards the end prefer those that will
        finish in time. In a race, at most one candidate continues after the timeout. The time
        of the refit is not included.
    patience : int, optional
        Stop after a generation that ends with this many candidates in a row without a new best.
    race : bool, optional
        Stop cross-validating a candidate once it is clearly behind the best on the same folds.
        The winner always has every fold.
    cost_aware : bool, optional
        Learn how long settings take to fit, and prefer those with more expected gain per second.
    asynchronous : bool, optional
        Give a free worker a new candidate at once. By default a generation waits for the one
        before, so that ``random_state`` repeats the search.
    trial_timeout : float, optional
        Kill a fit after this many seconds, count its candidate as failed and go on. Fits then run
        in other processes, even with one job.
    where : callable, optional
        Takes a dict of settings and returns whether they are allowed. Settings that are not
        allowed are never fitted.
    initial_params : dict or list of dicts, optional
        Settings within the space to try first.
    warm_start : Tuner, study, storage, fitted search, data frame, CSV file or list, optional
        Earlier searches to be guided by. Their spaces and scales may differ from this one's.
    storage : path, URL or Optuna storage, optional
        Where to keep every finished candidate, as in `Tuner`. Fitting again resumes.
    study_name : str, default="sso_tune"
        The name of the study in ``storage``. ``{data}`` in the name is replaced by a hash of the
        data and folds.

    Attributes
    ----------
    cv_results_ : dict of arrays
        As in ``RandomizedSearchCV``, with a ``generation`` column. After Ctrl-C it holds the
        candidates that had finished. A race adds ``n_folds``, the number of folds run: the
        others are NaN, and the mean is an estimate.

    Examples
    --------
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from sso_tune import SSOSearchCV
    >>> space = {"C": loguniform(1e-2, 1e2), "gamma": loguniform(1e-3, 1e1)}
    >>> search = SSOSearchCV(SVC(), space, n_iter=20, random_state=0)
    >>> bool(search.fit(*load_iris(return_X_y=True)).best_score_ > 0.95)
    True
    """

    __module__ = "sso_tune"

    def __init__(
        self,
        estimator: Any,
        param_distributions: Mapping[str, Any] | Sequence[Mapping[str, Any]],
        *,
        n_iter: int | None = 50,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.RandomState | None = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        strategy: str = "guided",
        population_size: int = POPULATION_SIZE,
        n_startup_trials: int | None = None,
        allow_repeats: bool = False,
        steer_by: str | None = None,
        timeout: float | None = None,
        patience: int | None = None,
        race: bool | None = None,
        cost_aware: bool | None = None,
        asynchronous: bool | None = None,
        trial_timeout: float | None = None,
        where: Callable[[dict[str, Any]], Any] | None = None,
        initial_params: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        warm_start: Any = None,
        storage: str | os.PathLike[str] | optuna.storages.BaseStorage | None = None,
        study_name: str | None = None,
    ) -> None:
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.random_state = random_state
        self.strategy = strategy
        self.population_size = population_size
        self.n_startup_trials = n_startup_trials
        self.allow_repeats = allow_repeats
        self.steer_by = steer_by
        self.timeout = timeout
        self.patience = patience
        self.race = race
        self.cost_aware = cost_aware
        self.asynchronous = asynchronous
        self.trial_timeout = trial_timeout
        self.where = where
        self.initial_params = initial_params
        self.warm_start = warm_start
        self.storage = storage
        self.study_name = study_name

    def to_study(self) -> optuna.Study:
        """Return the candidates as an Optuna study: the stored one, or else a copy in memory.

        Examples
        --------
        >>> from sklearn.linear_model import Ridge
        >>> X, y = [[i] for i in range(10)], [2.0 * i for i in range(10)]
        >>> search = SSOSearchCV(Ridge(), {"alpha": [1e-3, 1e3]}, n_iter=2).fit(X, y)
        >>> len(search.to_study().trials)
        2
        """
        from sso_tune._optuna.sampler import with_our_sampler
        from sso_tune._storage.databases.database import Database
        from sso_tune._storage.study import StoredStudy

        if self.storage is None:
            return super().to_study()
        check_is_fitted(self)
        require_password("storage", self.storage)
        study = StoredStudy(Database(self.storage, create=False), self._trials["study_name"])
        return with_our_sampler(study.load())

    @contextlib.contextmanager
    def _evaluate(self, problem: Problem, root: CallbackTask) -> Iterator[Run]:
        rules, began = self._stop_rules(), time.time()
        race, asynchronous = self._switch("race"), self._switch("asynchronous")
        workers = Workers.of(self.n_jobs, self.trial_timeout, self.pre_dispatch)
        steering = Steering(self, list(named_scorers(problem.scorer)), self._check_refit)
        splits = problem.split(self.cv)
        options = {n: getattr(self, n) for n in ("error_score", "return_train_score", "verbose")}

        def publish() -> None:
            self._publish(run, study_name, len(splits), steering.metric or "score", race=race)
            self.scorer_ = named_scorers(problem.scorer) or problem.scorer

        with workers.pool(problem.data) as pool:
            validation = CrossValidation(problem, splits, pool, **options)
            run, study_name = self._open_run(validation, began)
            root.begin(**problem.data)
            schedule = Schedule(
                run,
                rules,
                self.n_iter or math.inf,
                asynchronous=asynchronous,
                by_generations=True,
                is_total=True,
                owns_study=True,
            )
            races = race and len(splits) > 1
            reporter = start_reporting(schedule, len(splits), root, self.verbose, races=races)
            try:
                CrossValidator(schedule, validation, steering, reporter, races=races).evaluate()
            except (KeyboardInterrupt, BrokenProcessPool):
                # Publishing raises ValueError if no fit has succeeded yet.
                with contextlib.suppress(ValueError):
                    publish()
                raise
        with _naming_the_timeout(rules.timer, run):
            publish()
            yield run

    def _final_model(self, problem: Problem, task: CallbackTask, run: Run) -> Any:
        """Fit the best settings on all the data."""
        best = with_params(self.estimator, self.best_params_)
        arguments = (problem.X,) if problem.y is None else (problem.X, problem.y)
        with task.passed_to(best):
            task.begin(**problem.data)
            started = _clock.now()
            best.fit(*arguments, **problem.routed.fit)
            self.refit_time_ = _clock.now() - started
        return best

    def _publish(self, run: Run, name: str, n_splits: int, steered: str, *, race: bool) -> None:
        """Replace the fitted attributes with the results of ``run``, without refitting."""
        records = sorted(run.records(), key=lambda record: record.id)
        finished = [record for record in records if record.finished]
        if not finished:
            raise ValueError("No candidate has finished.")
        table, metrics = make_table(self, finished, n_splits, race=race, steer_by=steered)

        metric = steered if metrics else metric_name(self.estimator, self.scoring)
        self._publish_trials(run.space, records, name, metric)
        self.cv_results_, self.n_splits_, self.multimetric_ = table, n_splits, metrics is not None
        if self.refit or not self.multimetric_:
            metric = str(self.refit) if self.multimetric_ else "score"
            # A callable refit must not be able to choose a candidate that lacks folds.
            rows = [row for row, record in enumerate(finished) if record.state != "pruned"]
            if len(rows) == len(finished):
                self.best_index_ = self._best_row(metric, table)
            else:
                self.best_index_ = rows[self._best_row(metric, rows_of(table, rows))]
            self.best_params_ = table["params"][self.best_index_]
            if not callable(self.refit):
                self.best_score_ = table[f"mean_test_{metric}"][self.best_index_]

    def _stop_rules(self) -> StopRules:
        rules = StopRules(self.timeout, self.patience)
        if self.n_iter is None and not rules.timer.has_limit and self.patience is None:
            raise ValueError(
                f"n_iter=None with timeout={self.timeout} and patience=None would never end. "
                "Give a limit, like timeout=600 for ten minutes."
            )
        return rules

    def _switch(self, name: str) -> bool:
        """Return a boolean option, which by default is on exactly when ``n_iter`` is ``None``."""
        value = getattr(self, name)
        return self.n_iter is None if value is None else _checks.flag(name, value)

    def _open_run(self, validation: CrossValidation, began: float) -> tuple[Run, str]:
        space = Space(self.param_distributions, "param_distributions").restricted(self.where)
        check_names(self.estimator, space, "param_distributions")
        space.require_allowed_settings()
        sources = read_warm_start(self.warm_start, space)[SCORE.direction]
        # Only the guided strategy can take cost into account, so cost_aware is off by default for
        # the other strategies.
        is_guided = str(self.strategy).strip().lower() == "guided"
        options = check_options(
            strategy=self.strategy,
            population_size=self.population_size,
            n_startup_trials=self.n_startup_trials,
            allow_repeats=self.allow_repeats,
            cost_aware=self._switch("cost_aware") and (is_guided or self.cost_aware is not None),
            seed=copy.deepcopy(self.random_state),
            is_warm=bool(sources),
        )
        first = _accept_initial(self.initial_params, space)
        name = _checks.study_name(self.study_name)
        if self.storage is None:
            run = Run(space, options, SCORE, Store(), sources)
        else:
            from sso_tune._sklearn.search_cv.resuming.study import open_run

            run, name = open_run(self, name, space, options, sources, validation, began)
        if run.space is not space:
            first = _accept_initial(self.initial_params, run.space)
        is_resumed = bool(run.records())
        for fixed in first:
            run.enqueue(fixed, only_once=is_resumed)
        return run, name


@contextlib.contextmanager
def _naming_the_timeout(timer: Timer, run: Run) -> Iterator[None]:
    """Add advice to any error, if the timeout ended the search before a candidate succeeded."""
    try:
        yield
    except Exception as error:
        if not timer.out_of_time or run.best() is not None:
            raise
        advice = (
            f"timeout={timer.seconds:g} ended the search before any candidate had succeeded "
            f"({run.n_finished()} were tried). Give it more time, or check their errors."
        )
        if type(error) is ValueError:
            raise ValueError(f"{advice}\n{error}") from error
        error.add_note(advice)
        raise


def _accept_initial(initial_params: Any, space: Space) -> list[Params | Space]:
    if initial_params is None:
        return []
    if hasattr(initial_params, "columns") and hasattr(initial_params, "iloc"):
        initial_params = initial_params.to_dict("records")
    several = _checks.is_batch(initial_params) and not hasattr(initial_params, "items")
    try:
        return list(map(space.accept_partial, initial_params if several else [initial_params]))
    except (TypeError, ValueError) as error:
        raise type(error)(f"In initial_params: {error}") from None
