"""`SSOAutoSearch`, the estimator that needs only a model and a time limit."""

from __future__ import annotations

import contextlib
import copy
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sso_tune import _checks
from sso_tune._clock import Timer
from sso_tune._evaluate.workers.backends import Workers
from sso_tune._quiet import keeping_the_filters
from sso_tune._sklearn.auto import advice
from sso_tune._sklearn.auto.ensemble import Ensemble
from sso_tune._sklearn.auto.fitting.pools import Pools
from sso_tune._sklearn.auto.fitting.runner import several_metrics
from sso_tune._sklearn.auto.ready_spaces.data_profile import count_rows
from sso_tune._sklearn.auto.results import Results
from sso_tune._sklearn.auto.resuming.opening import open_run
from sso_tune._sklearn.auto.resuming.same_problem import FITS
from sso_tune._sklearn.auto.staged_search import Budget, StagedSearch
from sso_tune._sklearn.auto.subject import Subject
from sso_tune._sklearn.shared.base import BaseSSOSearch
from sso_tune._sklearn.shared.lineage import last_step, lineage
from sso_tune._sklearn.shared.private import CallbackTask
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._sklearn.shared.reporting import Extent, Reporter
from sso_tune._tuning.serialisation import dump_records

if TYPE_CHECKING:
    import optuna

# The search and the final fit may use this share of the time. The rest is for building the results.
_USABLE = 0.97
_FEWEST_ROWS = 4
_EVAL_SETS = ("eval_set", "eval_X", "X_val")
_STOPPING_CALLBACKS = {"lightgbm._EarlyStoppingCallback", "xgboost.EarlyStopping"}


def _refuse_stopping_callbacks(problem: Problem) -> None:
    lists = [value for name, value in problem.params.items() if name.endswith("callbacks")]
    lists.append(getattr(last_step(problem.estimator)[1], "callbacks", None))
    for callback in (one for given in lists if _checks.is_batch(given) for one in given):
        if _STOPPING_CALLBACKS.intersection(lineage(callback)):
            raise ValueError(
                f"callbacks has {type(callback).__name__.strip('_')}, which needs an eval_set. "
                "Leave it out: SSOAutoSearch finds a booster's rounds by early stopping itself."
            )


def _predictor_has(method: str) -> Any:
    def check(self: Any) -> bool:
        is_fitted = hasattr(self, "best_estimator_")
        return hasattr(self._predictor() if is_fitted else self.estimator, method)

    return check


class SSOAutoSearch(BaseSSOSearch):
    """Find the best settings of a model, and fit it, within a given time.

    The search chooses the space, the way to evaluate candidates, and a booster's number of rounds.
    Once fitted, it predicts as scikit-learn's searches do.

    Parameters
    ----------
    estimator : estimator
        The model to tune. Its own settings compete too, and win unless others are clearly better.
    space : dict or list of dicts, optional
        Anything that `SSOSearchCV` takes. By default, the space that `ready_space` returns.
    seconds : float or None, default=60
        A deadline for the whole of ``fit``, the final model included. With ``None``, only
        ``n_iter`` ends the search, and no decision depends on timing.
    n_iter : int, optional
        The most settings to evaluate, counting the estimator's own and those already in
        ``storage``. The search ends at whichever of its two limits comes first.
    scoring : str or callable, optional
        One metric. By default, the estimator's ``score``. Where that is R² and the model has a
        quantile, absolute, Poisson, gamma or Tweedie loss, the default is that loss, negated.
    cv : int, splitter or splits, optional
        By default, the search uses folds or a holdout, as the time allows. With the default or an
        int, each of the ``groups`` stays on one side of every split. Without ``groups``, the
        copies of a row are kept together in the same way, and so are the rows of a ranker's query.
    ensemble : bool, default=False
        Predict with the mean of the final model and up to 15 of the best models that the search
        has fitted anyway.
    where : callable, optional
        Takes a dict of settings and returns whether they are allowed. Settings that are not
        allowed are never fitted.
    warm_start : Tuner, study, storage, fitted search, data frame, CSV file or list, optional
        Earlier searches to be guided by. If one is an `SSOAutoSearch` of the same data, model and
        metric, this search takes over its results and repeats none of its fits.
    storage : path, URL or Optuna storage, optional
        Where to keep every finished fit, as in `Tuner`. Fitting again resumes the search.
    study_name : str, default="sso_tune"
        The name of the study in ``storage``. ``{data}`` in the name is replaced by a hash of the
        data and ``cv``.
    n_jobs : int, optional
        How many fits run at once.
    random_state : int or RandomState, optional
        Seeds the splits and the candidates. With ``seconds=None``, the same seed gives exactly
        the same model.
    verbose : int, default=0
        1 shows a progress bar. A higher value prints a line for each candidate instead.

    Attributes
    ----------
    best_estimator_ : estimator
        The final model. If there was no time for all the rows, ``fit`` warns.
    best_params_ : dict
        The settings of the final model, including a booster's number of rounds.
    best_score_ : float
        The score that the winning settings had in the search.
    evaluation_ : str
        How the candidates were evaluated, and by which metric, in words.
    cv_results_ : dict of arrays
        A row for each setting on each size of sample. ``n_resources`` is the number of training
        rows, and ``iter`` numbers the sizes.
    estimators_ : list of estimators
        With ``ensemble=True``, the models that are averaged. The final one comes first.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from sso_tune import SSOAutoSearch
    >>> X, y = load_iris(return_X_y=True)
    >>> bool(SSOAutoSearch(SVC(), seconds=2).fit(X, y).score(X, y) > 0.9)
    True
    """

    __module__ = "sso_tune"
    # The base class reads these attributes, which are not parameters of this search.
    refit, error_score, return_train_score = True, np.nan, False

    def __init__(
        self,
        estimator: Any,
        space: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        *,
        seconds: float | None = 60,
        n_iter: int | None = None,
        scoring: Any = None,
        cv: Any = None,
        ensemble: bool = False,
        where: Callable[[dict[str, Any]], Any] | None = None,
        warm_start: Any = None,
        storage: str | os.PathLike[str] | optuna.storages.BaseStorage | None = None,
        study_name: str | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.space = space
        self.seconds = seconds
        self.n_iter = n_iter
        self.scoring = scoring
        self.cv = cv
        self.ensemble = ensemble
        self.where = where
        self.warm_start = warm_start
        self.storage = storage
        self.study_name = study_name
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @available_if(_predictor_has("predict"))
    def predict(self, X: Any) -> Any:
        """Predict with the final model, or with the ensemble."""
        return self._predictor().predict(X)

    @available_if(_predictor_has("predict_proba"))
    def predict_proba(self, X: Any) -> Any:
        """Predict the classes' probabilities."""
        return self._predictor().predict_proba(X)

    @available_if(_predictor_has("predict_log_proba"))
    def predict_log_proba(self, X: Any) -> Any:
        """Predict the logarithms of the classes' probabilities."""
        return self._predictor().predict_log_proba(X)

    @available_if(_predictor_has("decision_function"))
    def decision_function(self, X: Any) -> Any:
        """Predict the classes' margins."""
        return self._predictor().decision_function(X)

    def score(self, X: Any, y: Any = None, **params: Any) -> float:
        """Score the final model, or the ensemble, by ``scoring``.

        Without ``scoring``, an ensemble is scored by accuracy, R² or the model's own loss.
        """
        check_is_fitted(self)
        if len(getattr(self, "estimators_", ())) < 2:
            return super().score(X, y, **params)
        twin = copy.copy(self)
        twin.best_estimator_ = self._predictor()
        return super(SSOAutoSearch, twin).score(X, y, **params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator)
        tags.input_tags, tags.target_tags = map(copy.copy, (inner.input_tags, inner.target_tags))
        tags.non_deterministic = self.seconds is not None or inner.non_deterministic
        return tags

    def _scorer(self) -> Any:
        if isinstance(self.scoring, list | tuple | set | dict):
            raise ValueError(several_metrics(list(self.scoring)))
        return super()._scorer()

    def _predictor(self) -> Any:
        check_is_fitted(self)
        models = getattr(self, "estimators_", ())
        return Ensemble(models) if len(models) > 1 else self.best_estimator_

    @contextlib.contextmanager
    def _evaluate(self, problem: Problem, root: CallbackTask) -> Iterator[StagedSearch]:
        seconds = self._check_the_limits()
        timer, deadline = Timer(seconds), Timer(_USABLE * seconds)
        self._check(problem)
        subject = Subject.of(problem, self.space, self.where, self.cv, self.scoring)
        workers = Workers.of(self.n_jobs, None, "all")
        with keeping_the_filters(), Pools(workers, problem.data) as pools:
            opened = open_run(self, subject, seconds, pools.for_search)
            root.begin(**problem.data)
            extent = Extent("candidate" if timer.has_limit else "generation", self.n_iter)
            with Reporter(root, self.verbose, timer, extent, opened.trials.standing) as reporter:
                pools.on_poll = reporter.show_progress
                budget = Budget(seconds, deadline, self.n_iter or math.inf)
                arguments = subject, opened, budget, pools, reporter
                search = StagedSearch(*arguments, keeps_models=self.ensemble)
                try:
                    search.search()
                    reporter.end_search()
                    yield search
                # After Ctrl-C or a failed final fit, the search keeps its best result so far.
                except BaseException:
                    if search.winner:
                        self._publish(search)
                    raise

    def _final_model(self, problem: Problem, task: CallbackTask, run: StagedSearch) -> Any:
        task.begin(**problem.data)
        run.fit_final()
        for message in self._publish(run).warnings(run.budget.seconds):
            _checks.warn(message)
        if self.scoring is None:
            classes, metric = run.subject.structure.classes, run.subject.metric.name
            advice.warn_if_guessing_does_as_well(problem, classes, metric, self.best_score_)
        return self.best_estimator_

    def _publish(self, search: StagedSearch) -> Results:
        results, final, metric = Results(search), search.final.best, search.subject.metric
        table, index = results.table(self), results.best_index
        self._publish_trials(*results.trials(), search.study_name, metric.name)
        self._trials["learnt_names"] = sorted(search.training.settled_names)
        self._trials[FITS] = dump_records(search.trials.records())
        self.cv_results_, self.best_index_, self.n_splits_ = table, index, results.n_splits
        self.best_params_ = table["params"][index]
        self.best_score_ = table["mean_test_score"][index]
        self.evaluation_ = results.in_words()
        self.scorer_, self.multimetric_ = metric.scorer, False
        if final:
            self.refit_time_ = final.seconds
            self._set_best_estimator(final.model)
        if final and self.ensemble:
            self.estimators_ = [final.model, *search.models_to_average()]
        return results

    def _check_the_limits(self) -> float:
        """Validate the limits, and return the seconds, or infinity without a time limit."""
        if self.seconds is None and self.n_iter is None:
            raise ValueError(
                "seconds must be a number; got None, and n_iter=None too, so the search would "
                "never end. Give a time, like seconds=60, or a count, like n_iter=50."
            )
        if self.seconds is None:
            return math.inf
        seconds = _checks.finite_number("seconds", self.seconds)
        if seconds <= 0:
            raise ValueError(f"seconds must be more than 0; got {self.seconds}.")
        return seconds

    def _check(self, problem: Problem) -> None:
        """Check the inputs for problems that scikit-learn's validation does not catch."""
        if problem.y is None and get_tags(self).target_tags.required:
            raise ValueError("This estimator requires y to be passed, but the target y is None.")
        if (n_rows := count_rows(problem.X)) < _FEWEST_ROWS:
            raise ValueError(
                f"X has n_samples={n_rows}, and a search needs {_FEWEST_ROWS} or more."
            )
        for name in (n for n in problem.params if n.rpartition("__")[2] in _EVAL_SETS):
            raise ValueError(
                f"fit was given {name}, but SSOAutoSearch stops a booster on its own test rows. "
                "Leave it out, or give those rows as a split in cv."
            )
        _refuse_stopping_callbacks(problem)
        if _checks.flag("ensemble", self.ensemble):
            has_one_target = np.shape(problem.y)[1:] in ((), (1,))
            can_average = is_regressor(self) or (is_classifier(self) and has_one_target)
            if not can_average or get_tags(self).input_tags.pairwise:
                raise ValueError(
                    "ensemble=True needs a regressor, or a classifier of one target, without a "
                    f"precomputed kernel; got {_checks.brief(self.estimator)}. Drop ensemble."
                )
