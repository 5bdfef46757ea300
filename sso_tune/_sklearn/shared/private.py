"""Wrap every use of scikit-learn's private API, and hide the differences between its versions."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import sklearn
from sklearn.base import _fit_context
from sklearn.dummy import DummyRegressor
from sklearn.metrics._scorer import _MultimetricScorer, _Scorer
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import _fit_and_score, _warn_or_raise_about_fit_failures
from sklearn.utils import Bunch
from sklearn.utils._param_validation import Interval
from sklearn.utils.metaestimators import _safe_split
from sklearn.utils.validation import _check_method_params

from sso_tune import _checks
from sso_tune._passwords import discreet

fit_method = _fit_context(prefer_skip_nested_validation=False)
report_fit_failures = _warn_or_raise_about_fit_failures


class Routed(NamedTuple):
    """The arguments of ``fit``, grouped by the object that they are routed to."""

    fit: dict[str, Any]
    split: dict[str, Any]
    score: dict[str, Any]
    # Arguments are routed to callbacks from scikit-learn 1.10 on.
    callbacks: Any


class SearchBase(BaseSearchCV):
    """A base class with the delegation, routing and result table of scikit-learn's searches.

    Subclasses write their own ``fit``, because scikit-learn's search loop cannot resume, splits the
    data again for each batch, and aborts when a whole batch fails.
    """

    _parameter_constraints: dict[str, Any] = {  # noqa: RUF012
        **BaseSearchCV._parameter_constraints,
        "n_iter": [Interval(Integral, 1, None, closed="left"), None],
        "random_state": ["random_state"],
    }

    def _scorer(self) -> Any:
        return self._get_scorers()[0]

    def _route(self, X: Any, params: dict[str, Any]) -> Routed:
        routed = self._get_routed_params_for_fit(_check_method_params(X, params=params))
        return Routed(
            routed.estimator.fit, routed.splitter.split, routed.scorer.score, routed.get("callback")
        )

    def _check_refit(self, metrics: list[str]) -> None:
        self._check_refit_for_multimetric(metrics)

    def _table(self, params: list[Any], folds: list[Any], more: dict[str, Any]) -> dict[str, Any]:
        return self._format_results(params, len(folds) // len(params), folds, more)

    def _best_row(self, metric: str, table: dict[str, Any]) -> int:
        return self._select_best_index(self.refit, metric, table)

    def _root_task(self, routed: Routed, sample_weight: Any) -> CallbackTask:
        """Return the `CallbackTask` that reports the whole ``fit`` to scikit-learn's callbacks.

        Callbacks exist from scikit-learn 1.9 on. If none is set, the returned task does nothing.
        """
        if not getattr(self, "_skl_callbacks", None):
            return CallbackTask(self, None)
        try:
            self._try_tasks(routed)
        except Exception as error:
            _checks.warn(
                f"This fit runs without its callbacks: those of scikit-learn {sklearn.__version__} "
                f"do not work as sso_tune expects ({error!r}). Upgrade sso_tune to have them."
            )
            return CallbackTask(self, None)
        context = self._init_callback_context(max_subtasks=2 if self.refit else 1)
        return CallbackTask(self, context, routed.callbacks, sample_weight)

    def _try_tasks(self, routed: Routed) -> None:
        """Exercise the whole callback protocol on a copy of the search that has no callbacks.

        Any error then shows that scikit-learn's protocol has changed, and cannot be the fault of a
        user's callback.
        """
        twin = copy.copy(self).set_callbacks()
        vars(twin).pop("_parent_callback_ctx", None)
        nothing = routed.callbacks and Bunch(**{hook: {} for hook in routed.callbacks})
        root = CallbackTask(twin, twin._init_callback_context(max_subtasks=1), nothing)
        batch = root.begin().child("batch", max_subtasks=1, sequential_subtasks=False)
        rows, options = np.zeros((2, 1)), dict[str, Any](parameters=None, verbose=0)
        options |= {"fit_params": {}, "score_params": {}, "scorer": lambda *_: 0.0}
        options |= batch.child("fit", task_id=0).fit_arguments()
        fit_and_score(
            DummyRegressor(), rows, rows, train=[0], test=[1], error_score="raise", **options
        )
        with root.child("refit").passed_to(DummyRegressor()):
            root.end()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, with passwords hidden from every repr and HTML view."""
        params = super().get_params(deep)
        return params | {n: discreet(params[n]) for n in ("storage", "warm_start") if n in params}


class CallbackTask:
    """One step of a search, such as a batch or a fit, as reported to scikit-learn's callbacks.

    The steps form a tree. If ``context`` is ``None``, there are no callbacks and nothing is
    reported.
    """

    def __init__(
        self, search: Any, context: Any, metadata: Any = None, sample_weight: Any = None
    ) -> None:
        """Wrap one of scikit-learn's callback contexts.

        From scikit-learn 1.10 on, hooks receive the routed ``metadata``. In 1.9 they receive only
        ``sample_weight``.
        """
        self._search, self._context = search, context
        self._metadata, self._sample_weight = metadata, sample_weight
        self._n_children = 0

    def child(self, name: str, **options: Any) -> CallbackTask:
        context = self._context
        if context is None:
            return self
        if self._n_children == context.max_subtasks:
            # A search can exceed its planned number of batches, by taking over trials that another
            # run has abandoned.
            context.max_subtasks += 1
        self._n_children += 1
        subcontext = context.subcontext(name, **options)
        return CallbackTask(self._search, subcontext, self._metadata, self._sample_weight)

    def begin(self, **data: Any) -> CallbackTask:
        self._call("on_fit_task_begin", data)
        return self

    def end(self, **data: Any) -> bool:
        """End the task, and return whether a callback asks to stop."""
        return bool(self._call("on_fit_task_end", data))

    def _call(self, hook: str, data: dict[str, Any]) -> Any:
        if self._context is None:
            return None
        if data and self._metadata is not None:
            data["metadata"] = self._metadata[hook]
        elif data and self._sample_weight is not None:
            data["metadata"] = {"sample_weight": self._sample_weight}
        return getattr(self._context, f"call_{hook}")(estimator=self._search, **data)

    @contextlib.contextmanager
    def passed_to(self, estimator: Any) -> Iterator[None]:
        context = self._context
        with context.propagate_callback_context(estimator) if context else contextlib.nullcontext():
            yield

    def fit_arguments(self) -> dict[str, Any]:
        if self._context is None:
            return {}
        routed = {} if self._metadata is None else {"callback_params": self._metadata}
        return {"caller": self._search, "callback_ctx": self._context, **routed}


class _ErrorScore(float):
    """A float that equals ``error_score``, but can be told from a real score of the same value."""


def fit_and_score(estimator: Any, X: Any, y: Any, *, error_score: Any, **kw: Any) -> dict[str, Any]:
    """Fit and score an estimator on one fold. A score that could not be computed is ``None``."""
    marker = error_score if error_score == "raise" else _ErrorScore(error_score)
    result = _fit_and_score(estimator, X, y, error_score=marker, return_times=True, **kw)
    for side in result.keys() & {"test_scores", "train_scores"}:
        result[side] = map_scores(
            lambda score: None if isinstance(score, _ErrorScore) else float(score), result[side]
        )
    return result


def data_for(rows: Any, estimator: Any, X: Any, y: Any, train: Any = None) -> tuple[Any, Any]:
    """Return the given rows of ``X`` and ``y``.

    A precomputed kernel is also cut down to the columns in ``train``.
    """
    return _safe_split(estimator, X, y, rows, train)


def arguments_for(rows: Any, X: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of ``fit``, with per-row arguments cut down to the given rows."""
    return _check_method_params(X, params=arguments, indices=rows)


@contextlib.contextmanager
def deciding_the_stop(boosting: Any, should_stop: Callable[[float], bool]) -> Iterator[None]:
    """Make a histogram gradient boosting model call ``should_stop`` after each round.

    The model has no callback, so its private stopping check is wrapped. ``should_stop`` receives
    the loss of the round. The model's own early stopping must be turned on.
    """
    own = boosting._should_stop
    # The first score is that of the constant initial prediction, before any round.
    boosting._should_stop = lambda s: len(s) > 1 and (should_stop(-s[-1]) or own(s))
    try:
        yield
    finally:
        del boosting._should_stop


def ends_epochs_as_known(network: Any) -> bool:
    """Return whether a network has the private method that `deciding_the_last_epoch` wraps."""
    return hasattr(network, "_update_no_improvement_count")


@contextlib.contextmanager
def deciding_the_last_epoch(network: Any, should_stop: Callable[[], bool]) -> Iterator[None]:
    """Make a neural network call ``should_stop`` after each epoch.

    When ``should_stop`` returns true, the fit ends as if the network had converged.
    """
    own = network._update_no_improvement_count

    def end_epoch(*arguments: Any) -> None:
        own(*arguments)
        if should_stop():
            network._no_improvement_count = math.inf

    network._update_no_improvement_count = end_epoch
    try:
        yield
    finally:
        del network._update_no_improvement_count


def keep_rounds(boosting: Any, count: int) -> None:
    """Keep only the first ``count`` rounds of a fitted histogram gradient boosting model."""
    boosting._predictors = boosting._predictors[:count]


def losses_while_fitting(boosting: Any, X: Any, y: Any, weights: Any) -> Iterator[float]:
    """Yield the loss of a histogram gradient boosting model on the given rows, round by round.

    The caller must advance the iterator exactly once after each round. Only scikit-learn 1.6 needs
    this function, because later versions accept validation rows as ``X_val``.
    """
    X, y = boosting._preprocess_X(X, reset=False), np.ravel(y)
    y = np.searchsorted(boosting.classes_, y) if hasattr(boosting, "classes_") else y
    weights = None if weights is None else np.ascontiguousarray(weights, dtype=float)
    raw = np.zeros((len(y), boosting.n_trees_per_iteration_), order="F")
    raw += boosting._baseline_prediction
    while True:
        boosting._predict_iterations(X, boosting._predictors[-1:], raw, False, 1)
        yield float(boosting._loss(y.astype(float), raw, weights))


def with_booster(model: Any, booster: Any) -> Any:
    """Return a copy of a fitted LightGBM or XGBoost estimator that has another booster."""
    twin = copy.copy(model)
    twin._Booster = booster
    # LightGBM's set_params writes to this dict, so the copy must not share it.
    if hasattr(twin, "_other_params"):
        twin._other_params = dict(twin._other_params)
    return twin


def map_scores(function: Callable[[Any], Any], scores: Any) -> Any:
    if isinstance(scores, dict):
        return {name: function(score) for name, score in scores.items()}
    return function(scores)


def named_scorers(scorer: Any) -> dict[Any, Any]:
    """Return the parts of a multi-metric scorer by name, or an empty dict for any other scorer."""
    return scorer._scorers if isinstance(scorer, _MultimetricScorer) else {}


def scorer_parts(scorer: Any) -> Any:
    """Return the function, sign and keyword arguments that determine a scorer's results.

    Internals that change between versions are left out. Anything that ``make_scorer`` did not build
    is returned unchanged.
    """
    if isinstance(scorer, _Scorer):
        return scorer._score_func, math.copysign(1, scorer._sign), scorer._kwargs
    return scorer
