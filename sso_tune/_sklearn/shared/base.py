"""The base class of both estimators, with the steps of ``fit`` and the fitted attributes."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Self

from sklearn.utils import indexable
from sklearn.utils.validation import check_is_fitted

from sso_tune import _pickling
from sso_tune._migrations import pickles
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.metric_name import metric_of_search
from sso_tune._sklearn.shared.private import CallbackTask
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._sklearn.shared.scores import SCORE
from sso_tune._sklearn.shared.shipping import require_password, without_passwords
from sso_tune._space.serialisation import dump_space, load_space
from sso_tune._space.space import Space
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.serialisation import dump_records, load_records
from sso_tune._tuning.trial import Record

if TYPE_CHECKING:
    import optuna


class BaseSSOSearch(private.SearchBase):
    """A search whose subclass defines how to evaluate candidates and build the final model."""

    steer_by: str | None = None
    storage: Any = None
    warm_start: Any = None
    _trials: dict[str, Any]

    @abstractmethod
    def _evaluate(self, problem: Problem, root: CallbackTask) -> AbstractContextManager[Any]:
        """Return a context manager that runs the search and sets the fitted attributes.

        The context manager begins the callback task ``root``. The value that it yields is passed to
        `_final_model` as ``run``.
        """

    @abstractmethod
    def _final_model(self, problem: Problem, task: CallbackTask, run: Any) -> Any:
        """Begin the callback task ``task``, and return the model for ``best_estimator_``."""

    @private.fit_method
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, then refit the best settings on all the data.

        Parameters
        ----------
        X : array-like
            The training data.
        y : array-like, optional
            The targets.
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
        require_password("storage", self.storage)
        require_password("warm_start", self.warm_start)
        X, y = indexable(X, y)
        problem = Problem(self.estimator, X, y, params, self._scorer(), self._route(X, params))
        root = self._root_task(problem.routed, params.get("sample_weight"))
        with self._evaluate(problem, root) as run:
            if self.refit:
                task = root.child("refit-with-best-params")
                self._set_best_estimator(self._final_model(problem, task, run))
                task.end(**problem.data)
        root.end(**problem.data)
        return self

    def to_study(self) -> optuna.Study:
        """Return the candidates as an Optuna study in memory."""
        from sso_tune._optuna.sampler import with_our_sampler
        from sso_tune._storage.copied_study import copied_study

        space, _, records = self._hand_over()
        return with_our_sampler(copied_study(space, SCORE, records, self._trials["study_name"]))

    def _hand_over(self) -> tuple[Space, Objective, list[Record]]:
        """Return the space, the objective and the trial records, for plots and summaries."""
        check_is_fitted(self)
        space = load_space(self._trials["space"])
        # Older pickles do not store the name of the metric.
        metric = self._trials.get("metric") or metric_of_search(self)
        objective = Objective(SCORE.direction, names=[metric])
        return space, objective, load_records(self._trials["records"], space)

    def __sklearn_clone__(self) -> Self:
        """Return a clone that shares ``warm_start`` with this search.

        ``warm_start`` may be a fitted search, which would lose its results if it were cloned.
        """
        cold = copy.copy(self)
        cold.warm_start = None
        twin: Self = super(BaseSSOSearch, cold).__sklearn_clone__()
        twin.warm_start = self.warm_start
        return twin

    def __copy__(self) -> Self:
        """Return a shallow copy. Unlike a pickle, a copy keeps any passwords."""
        twin = object.__new__(type(self))
        twin.__dict__ = vars(self).copy()
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self)] = twin = object.__new__(type(self))
        twin.__dict__ = copy.deepcopy({**vars(self)}, memo)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        # An unfitted search keeps its passwords, because joblib pickles it to fit it in a worker.
        if "_trials" in state:
            state = without_passwords(state)
        return _pickling.pack(state, ["_trials"], {"trials": state.get("_trials")})

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, data = pickles.search(state, type(self))
        super().__setstate__(attributes)
        if data["trials"] is not None:
            self._trials = data["trials"]

    def _publish_trials(
        self, space: Space, records: Sequence[Record], study_name: str, metric: str
    ) -> None:
        """Delete every fitted attribute, and store the given trials for `to_study`."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self._trials = {
            "space": dump_space(space),
            "records": dump_records(records),
            "study_name": study_name,
            "metric": metric,
        }

    def _set_best_estimator(self, model: Any) -> None:
        self.best_estimator_ = model
        if hasattr(model, "feature_names_in_"):
            self.feature_names_in_ = model.feature_names_in_
