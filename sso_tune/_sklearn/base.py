"""What our scikit-learn estimators share: the course of ``fit``, and the fitted attributes."""

from __future__ import annotations

import contextlib
import copy
import time
from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from joblib.externals.loky import BrokenProcessPool
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import indexable
from sklearn.utils.validation import check_is_fitted

from sso_tune import _checks
from sso_tune._sklearn import private
from sso_tune._sklearn.cv_results import make_table, rows_of
from sso_tune._sklearn.evaluator import FoldEvaluator
from sso_tune._sklearn.racing.evaluator import RacingEvaluator
from sso_tune._sklearn.reporting import Reporter
from sso_tune._sklearn.schedule import GenerationSchedule
from sso_tune._sklearn.scores import SCORE
from sso_tune._sklearn.steering import Steering
from sso_tune._sklearn.validation import CrossValidation
from sso_tune._space.serialisation import dump_space, load_space
from sso_tune._tuning.run import Run
from sso_tune._tuning.serialisation import dump_records, load_records
from sso_tune._tuning.stopping import StopRules
from sso_tune._types import Params
from sso_tune._workers.backends import Workers

if TYPE_CHECKING:
    import optuna


class Plan(NamedTuple):
    """The limits of one ``fit``, and how it runs its candidates."""

    rules: StopRules
    n_candidates: float
    workers: Workers
    race: bool
    asynchronous: bool


class BaseSSOSearch(private.SearchBase):
    """A search whose subclass writes `_plan` and `_open_run`.

    `_evaluator_class` decides how a candidate is evaluated, and `_final_model` what is returned.
    """

    steer_by: str | None = None
    warm_start: Any = None
    _trials: dict[str, Any]

    @abstractmethod
    def _plan(self) -> Plan:
        """Check the limits, and start the clock."""

    @abstractmethod
    def _open_run(
        self, validation: CrossValidation, params: Params, began: float
    ) -> tuple[Run, str]:
        """The run to search in, and its study's name. ``began`` is the Unix time of ``fit``."""

    def _evaluator_class(self, plan: Plan, validation: CrossValidation) -> type[FoldEvaluator]:
        return RacingEvaluator if plan.race and len(validation.splits) > 1 else FoldEvaluator

    def _final_model(self, task: private.CallbackTask, data: Params, fit_params: Params) -> Any:
        """Fit the best settings on all the data."""
        best = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
        arguments = (data["X"],) if data["y"] is None else (data["X"], data["y"])
        with task.passed_to(best):
            task.begin(**data)
            started = time.perf_counter()
            best.fit(*arguments, **fit_params)
            self.refit_time_ = time.perf_counter() - started
        return best

    @private.fit_method
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, then refit the best settings on all the data.

        Parameters
        ----------
        X, y : array-like
        **params
            For the estimator, the splitter (``groups``) and the scorer, routed as
            ``RandomizedSearchCV`` routes them.

        Examples
        --------
        >>> from sklearn.linear_model import Ridge
        >>> X, y = [[i] for i in range(10)], [2.0 * i for i in range(10)]
        >>> SSOSearchCV(Ridge(), {"alpha": [1e-3, 1e3]}, n_iter=2).fit(X, y).best_params_
        {'alpha': 0.001}
        """
        plan, began = self._plan(), time.time()
        scorer, named_scorers = self._scorer()
        steering = Steering(self, list(named_scorers or ()), self._check_refit)
        X, y = indexable(X, y)
        routed = self._route(X, params)
        splits = self._split(X, y, routed.split)

        options = {"scorer": scorer, "fit_params": routed.fit, "score_params": routed.score}
        options |= {n: getattr(self, n) for n in ("error_score", "return_train_score", "verbose")}
        data = {"X": X, "y": y}

        def publish() -> None:
            steered = steering.metric or "score"
            self._publish(run, study_name, named_scorers or scorer, len(splits), steered, plan)

        with plan.workers.pool(data) as pool:
            validation = CrossValidation(self.estimator, X, y, splits, options, pool)
            run, study_name = self._open_run(validation, params, began)
            root = self._root_task(routed, params.get("sample_weight")).begin(**data)
            schedule = GenerationSchedule(
                run, plan.rules, plan.n_candidates, asynchronous=plan.asynchronous
            )
            reporter = Reporter(schedule, len(splits), root, self.verbose)
            evaluator_class = self._evaluator_class(plan, validation)
            try:
                evaluator_class(schedule, validation, steering, reporter).evaluate()
            except (KeyboardInterrupt, BrokenProcessPool):
                with contextlib.suppress(ValueError):  # so far, no fit has succeeded
                    publish()
                raise
        with _naming_the_timeout(plan.rules, run):
            publish()
            if self.refit:
                task = root.child("refit-with-best-params")
                self.best_estimator_ = best = self._final_model(task, data, routed.fit)
                if hasattr(best, "feature_names_in_"):
                    self.feature_names_in_ = best.feature_names_in_
                task.end(**data)
        root.end(**data)
        return self

    def to_study(self) -> optuna.Study:
        """Return the candidates as an Optuna study in memory."""
        from sso_tune._optuna.sampler import with_our_sampler
        from sso_tune._storage.study_store import copied_study

        check_is_fitted(self)
        space = load_space(self._trials["space"])
        records = load_records(self._trials["records"], space)
        return with_our_sampler(copied_study(space, SCORE, records, self._trials["study_name"]))

    def __sklearn_clone__(self) -> Self:
        """Clone all but ``warm_start``, which cloning would unfit."""
        cold = copy.copy(self)
        cold.warm_start = None
        twin: Self = super(BaseSSOSearch, cold).__sklearn_clone__()
        twin.warm_start = self.warm_start
        return twin

    def _split(self, X: Any, y: Any, split_params: dict[str, Any]) -> list[tuple[Any, Any]]:
        cv = self.cv
        if isinstance(cv, tuple) and len(cv) == 2 and all(np.isscalar(side[0]) for side in cv):
            cv = [cv]  # a bare (train, test) pair
        splitter = check_cv(cv, y, classifier=is_classifier(self.estimator))
        splits = list(splitter.split(X, y, **split_params))
        if not splits:
            raise ValueError(
                f"cv={_checks.brief(self.cv)} gave no splits. A generator can be used only "
                "once: pass list(...) of it, or a splitter."
            )
        return splits

    def _publish(
        self, run: Run, study_name: str, scorer: Any, n_splits: int, steered: str, plan: Plan
    ) -> None:
        """Replace every fitted attribute, short of refitting."""
        records = sorted(run.records(), key=lambda record: record.id)
        finished = [record for record in records if record.finished]
        if not finished:
            raise ValueError("No candidate has finished.")
        table, metrics = make_table(self, finished, n_splits, race=plan.race, steer_by=steered)

        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self._trials = {
            "space": dump_space(run.space),
            "records": dump_records(records),
            "study_name": study_name,
        }
        self.cv_results_, self.scorer_, self.n_splits_ = table, scorer, n_splits
        self.multimetric_ = metrics is not None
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


@contextlib.contextmanager
def _naming_the_timeout(rules: StopRules, run: Run) -> Iterator[None]:
    """Add to any error that the timeout ended the search before a candidate succeeded."""
    try:
        yield
    except Exception as error:
        if not rules.out_of_time or run.best() is not None:
            raise
        advice = (
            f"timeout={rules.seconds:g} ended the search before any candidate had succeeded "
            f"({run.n_finished()} were tried). Give it more time, or check their errors."
        )
        if type(error) is ValueError:
            raise ValueError(f"{advice}\n{error}") from error
        error.add_note(advice)
        raise
