"""Notice early that no candidate gets a score, and say why."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import accuracy_score, r2_score

# scikit-learn documents _safe_indexing as public API, despite the underscore.
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.metaestimators import available_if

from sso_tune import _checks
from sso_tune._quiet import keeping_the_filters
from sso_tune._sklearn.search_cv.steering import Steering
from sso_tune._sklearn.search_cv.validation import CrossValidation
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.scores import Fold, folds_run, last_line, pick
from sso_tune._tuning.run import Run

# The scorer is tested on perfect predictions once this many candidates were fitted without a score.
_ENOUGH = 3
# This many random settings are sampled to find the prediction methods that candidates can have.
_N_MODELS = 64
_METHODS = ("predict_proba", "decision_function")


class MissingScores:
    """Reports a search in which no candidate gets a score.

    It raises an error if even perfect predictions would get no score, because the scorer or the
    folds are then at fault. Otherwise it only warns.
    """

    def __init__(self, run: Run, validation: CrossValidation, steering: Steering) -> None:
        self._run, self._validation, self._steering = run, validation, steering
        self._has_score = self._has_checked = self._has_warned = False
        self._fitted: set[int] = set()
        self._scorer_raised: set[bool] = set()
        self._fit_error = ""
        for record in run.finished():
            self._take(record.id, folds_run(record).values())

    def learn(self, id_: int, fold: Fold) -> None:
        self._take(id_, [fold])
        if len(self._fitted) >= _ENOUGH:
            self.require_a_possible_score()

    def require_a_possible_score(self) -> None:
        if self._has_score or self._has_checked or not self._fitted:
            return
        self._has_checked = True
        if reason := self._why_perfection_has_none():
            raise ValueError(
                f"No candidate can have a score: with scoring={self._steering.scoring!r}, even "
                f"perfect predictions get none on any of the {len(self._validation.splits)} folds "
                f"of cv ({reason}). Choose another scoring, or a cv with larger test folds."
            )

    def warn_once(self) -> None:
        if self._has_score or self._has_warned:
            return
        self._has_warned = True
        why = "their fits succeeded, so see scoring" if self._fitted else self._fit_error
        _checks.warn(
            f"None of the first {self._run.n_finished()} candidates has a score ({why}). The "
            "search goes on, in case their settings are the cause."
        )

    def _take(self, id_: int, folds: Iterable[Fold]) -> None:
        for fold in () if self._has_score else folds:
            if fold["fit_error"] is not None:
                self._fit_error = last_line(fold["fit_error"])
            elif math.isnan(self._steering.score([fold])):
                self._fitted.add(id_)
                self._scorer_raised.add(self._has_raised(fold))
            else:
                self._has_score = True

    def _has_raised(self, fold: Fold) -> bool:
        return pick(fold["test_scores"], self._steering.metric) is None

    def _why_perfection_has_none(self) -> str | None:
        """Return why perfect predictions get no score on any fold.

        Return ``None`` if they do get a score, or if the test is inconclusive.
        """
        validation, problem, reason = self._validation, self._validation.problem, None
        if problem.y is None:
            return None
        options: dict[str, Any] = validation.options | {"fit_params": {}, "parameters": None}
        options |= {"verbose": 0, "error_score": math.nan, "return_train_score": False}
        options["scorer"] = private.named_scorers(options["scorer"]).get(
            self._steering.metric, options["scorer"]
        )
        model, methods, X, y = problem.estimator, self._methods(), problem.X, problem.y
        for train, test in validation.splits:
            perfect = _Perfect(model, methods, y, test)
            with (
                keeping_the_filters(),
                warnings.catch_warnings(record=True, action="always") as caught,
            ):
                fold = private.fit_and_score(perfect, X, y, train=train, test=test, **options)
            said = last_line(str(caught[0].message)) if caught else "the scorer returns NaN"
            # A scorer that inspects the model's attributes fails on the stand-in model, which says
            # nothing about the real candidates.
            is_our_fault = said.startswith(("AttributeError", "TypeError")) and not any(
                method in said for method in _METHODS if method not in methods
            )
            fails_alike = self._has_raised(fold) in self._scorer_raised and not fold["fit_error"]
            if not math.isnan(self._steering.score([fold])) or is_our_fault or not fails_alike:
                return None
            reason = reason or said.replace(_Perfect.__name__, type(model).__name__).rstrip(".")
        return reason

    def _methods(self) -> set[str]:
        space = self._run.space
        points = space.snap(np.random.default_rng(0).random((_N_MODELS, len(space.tags))))
        models = [self._validation.model(space.decode(point)) for point in points]
        return {name for name in _METHODS if any(hasattr(model, name) for model in models)}


class _Perfect(BaseEstimator):
    """A model that predicts the true targets of the ``test`` rows."""

    def __init__(self, like: Any, methods: set[str], y: Any, test: Any) -> None:
        self.like, self.methods, self.y, self.test = like, methods, y, test

    def __sklearn_tags__(self) -> Any:
        return get_tags(self.like)

    def fit(self, X: Any, y: Any) -> _Perfect:
        self.classes_ = np.unique(self.y)
        return self

    def predict(self, X: Any) -> np.ndarray:
        return np.asarray(_safe_indexing(self.y, self.test))

    @available_if(lambda self: "predict_proba" in self.methods)
    def predict_proba(self, X: Any) -> np.ndarray:
        return self._indicators(X)

    @available_if(lambda self: "decision_function" in self.methods)
    def decision_function(self, X: Any) -> np.ndarray:
        margins = 2 * self._indicators(X) - 1
        return margins[:, 1] if margins.shape[1:] == (2,) else margins

    def score(self, X: Any, y: Any, **_: Any) -> float:
        return (accuracy_score if is_classifier(self) else r2_score)(y, y)

    def _indicators(self, X: Any) -> np.ndarray:
        truth = self.predict(X)
        return (truth[:, None] == self.classes_ if truth.ndim == 1 else truth).astype(float)
