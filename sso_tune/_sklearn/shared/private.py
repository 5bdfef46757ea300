"""Every use of scikit-learn's private API, and what differs between its versions."""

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
    """The arguments of ``fit``, by where they go."""

    fit: dict[str, Any]
    split: dict[str, Any]
    score: dict[str, Any]
    callbacks: Any  # from 1.10


class SearchBase(BaseSearchCV):
    """scikit-learn's delegation, routing and result table, without its search loop.

    That loop cannot resume, splits the data anew for each batch, and aborts on a batch of
    failures, so subclasses write their own ``fit``.
    """

    _parameter_constraints: dict[str, Any] = {  # noqa: RUF012
        **BaseSearchCV._parameter_constraints,
        "n_iter": [Interval(Integral, 1, None, closed="left"), None],
        "random_state": ["random_state"],
    }

    def _scorer(self) -> tuple[Any, dict[str, Any] | None]:
        """What scores one fit, and its parts by name if ``scoring`` lists several."""
        scorer, _ = self._get_scorers()
        return scorer, named_scorers(scorer) or None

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
        """The root of the callbacks' tree, from 1.9. Without listeners it does nothing."""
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
        context = self._init_callback_context(max_subtasks=1 + bool(self.refit))
        return CallbackTask(self, context, routed.callbacks, sample_weight)

    def _try_tasks(self, routed: Routed) -> None:
        """Use every part of the protocol with no listener, so that any error is its own."""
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
    """A node of the tree that callbacks hear about; it does nothing without a context."""

    def __init__(
        self, search: Any, context: Any, metadata: Any = None, sample_weight: Any = None
    ) -> None:
        """Wrap a context. From 1.10 hooks get routed ``metadata``; 1.9 passes only weights."""
        self._search, self._context = search, context
        self._metadata, self._sample_weight = metadata, sample_weight
        self._n_children = 0

    def child(self, name: str, **options: Any) -> CallbackTask:
        context = self._context
        if context is None:
            return self
        if self._n_children == context.max_subtasks:
            context.max_subtasks += 1  # a search takes over batches that it could not foresee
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
    """Equal to ``error_score``, but never mistaken for a score that happens to be."""


def fit_and_score(estimator: Any, X: Any, y: Any, *, error_score: Any, **kw: Any) -> dict[str, Any]:
    """One fit on one fold, with ``None`` for each score that could not be had."""
    marker = error_score if error_score == "raise" else _ErrorScore(error_score)
    result = _fit_and_score(estimator, X, y, error_score=marker, return_times=True, **kw)
    for side in result.keys() & {"test_scores", "train_scores"}:
        result[side] = map_scores(
            lambda score: None if isinstance(score, _ErrorScore) else float(score), result[side]
        )
    return result


def data_for(rows: Any, estimator: Any, X: Any, y: Any, train: Any = None) -> tuple[Any, Any]:
    """These rows of the data. A precomputed kernel keeps only the columns of ``train``."""
    return _safe_split(estimator, X, y, rows, train)


def arguments_for(rows: Any, X: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Cut down to these rows the arguments of ``fit`` that have a value for each row."""
    return _check_method_params(X, params=arguments, indices=rows)


@contextlib.contextmanager
def deciding_the_stop(boosting: Any, should_stop: Callable[[float], bool]) -> Iterator[None]:
    """Have histogram boosting, which has no callback, ask us after each round.

    ``should_stop`` gets the round's loss. The model's own early stopping must be on.
    """
    own = boosting._should_stop
    # The first score is that of the baseline, before any round.
    boosting._should_stop = lambda s: len(s) > 1 and (should_stop(-s[-1]) or own(s))
    try:
        yield
    finally:
        del boosting._should_stop


def ends_epochs_as_known(network: Any) -> bool:
    return hasattr(network, "_update_no_improvement_count")


@contextlib.contextmanager
def deciding_the_last_epoch(network: Any, should_stop: Callable[[], bool]) -> Iterator[None]:
    """Have a network ask us after each epoch. It then ends as if it had converged."""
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
    """Drop the later rounds of fitted histogram boosting."""
    boosting._predictors = boosting._predictors[:count]


def losses_while_fitting(boosting: Any, X: Any, y: Any, weights: Any) -> Iterator[float]:
    """Yield histogram boosting's loss on these rows, to be asked for once after each round.

    Only scikit-learn 1.6 needs this. Later versions take the rows as ``X_val``.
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
    if hasattr(twin, "_other_params"):  # where LightGBM's set_params writes
        twin._other_params = dict(twin._other_params)
    return twin


def map_scores(function: Callable[[Any], Any], scores: Any) -> Any:
    if isinstance(scores, dict):
        return {name: function(score) for name, score in scores.items()}
    return function(scores)


def named_scorers(scorer: Any) -> dict[Any, Any]:
    """The parts of a scorer that lists several metrics. Any other has none."""
    return scorer._scorers if isinstance(scorer, _MultimetricScorer) else {}


def scorer_parts(scorer: Any) -> Any:
    """What decides a scorer's results, without internals that change between versions."""
    if isinstance(scorer, _Scorer):
        return scorer._score_func, math.copysign(1, scorer._sign), scorer._kwargs
    return scorer
