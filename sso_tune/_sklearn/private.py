"""Every use of scikit-learn's private API, and what differs between its versions."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any

from sklearn import get_config
from sklearn.base import _fit_context
from sklearn.metrics._scorer import _MultimetricScorer, _Scorer
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import _fit_and_score, _warn_or_raise_about_fit_failures
from sklearn.utils._param_validation import Interval
from sklearn.utils.parallel import _FuncWrapper
from sklearn.utils.validation import _check_method_params

from sso_tune._passwords import discreet

fit_method = _fit_context(prefer_skip_nested_validation=False)
report_fit_failures = _warn_or_raise_about_fit_failures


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
        return scorer, scorer._scorers if isinstance(scorer, _MultimetricScorer) else None

    def _route(self, X: Any, params: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """The arguments for the estimator's fit, the splitter and the scorer."""
        routed = self._get_routed_params_for_fit(_check_method_params(X, params=params))
        return routed.estimator.fit, routed.splitter.split, routed.scorer.score

    def _check_refit(self, metrics: list[str]) -> None:
        self._check_refit_for_multimetric(metrics)

    def _table(self, params: list[Any], folds: list[Any], more: dict[str, Any]) -> dict[str, Any]:
        return self._format_results(params, len(folds) // len(params), folds, more)

    def _best_row(self, metric: str, table: dict[str, Any]) -> int:
        return self._select_best_index(self.refit, metric, table)

    def _root_task(self) -> Task:
        """Callbacks came with 1.9. Their tasks cost time, so without listeners there are none."""
        if not (hasattr(self, "_skl_callbacks") or hasattr(self, "_parent_callback_ctx")):
            return Task(self, None)
        if not hasattr(self, "_init_callback_context"):
            return Task(self, None)
        return Task(self, self._init_callback_context(max_subtasks=1 + bool(self.refit)))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Every repr and HTML view, of this or of an enclosing estimator, is made from these."""
        params = super().get_params(deep)
        return params | {n: discreet(params[n]) for n in ("storage", "warm_start") if n in params}


class Task:
    """A node of the tree that callbacks hear about; it does nothing without a context."""

    def __init__(self, search: Any, context: Any) -> None:
        self._search, self._context = search, context

    def child(self, name: str, **options: Any) -> Task:
        context = self._context
        if context and len(context._children_map) == context.max_subtasks:
            context.max_subtasks += 1  # a search takes over batches that it could not foresee
        return Task(self._search, self._context and self._context.subcontext(name, **options))

    def begin(self, **data: Any) -> Task:
        if self._context:
            self._context.call_on_fit_task_begin(estimator=self._search, **data)
        return self

    def end(self, **data: Any) -> bool:
        """Whether a callback asks to stop."""
        return bool(
            self._context and self._context.call_on_fit_task_end(estimator=self._search, **data)
        )

    @contextlib.contextmanager
    def passed_to(self, estimator: Any) -> Iterator[None]:
        context = self._context
        with context.propagate_callback_context(estimator) if context else contextlib.nullcontext():
            yield

    def fit_arguments(self) -> dict[str, Any]:
        return {"caller": self._search, "callback_ctx": self._context} if self._context else {}


def with_config(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function`` under this thread's configuration and warning filters, wherever it runs."""
    wrapper = _FuncWrapper(function)
    if hasattr(wrapper, "with_config"):  # 1.6
        return wrapper.with_config(get_config())
    return wrapper.with_config_and_warning_filters(get_config(), list(warnings.filters))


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


def map_scores(function: Callable[[Any], Any], scores: Any) -> Any:
    if isinstance(scores, dict):
        return {name: function(score) for name, score in scores.items()}
    return function(scores)


def scorer_parts(scorer: Any) -> Any:
    """What decides a scorer's results, without internals that change between versions."""
    if isinstance(scorer, _Scorer):
        return scorer._score_func, math.copysign(1, scorer._sign), scorer._kwargs
    return scorer
