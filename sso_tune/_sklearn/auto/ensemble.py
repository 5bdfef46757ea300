"""Keep the best models that were fitted to score candidates, and average their predictions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._types import Array

MOST_MODELS, MOST_OF_A_SPLIT = 15, 3
MOST_BYTES = 256 * 2**20
# The final model counts as this many models. It was trained on more rows than the others and, if it
# is a booster, at a lower learning rate.
FINAL_WEIGHT = 7
# A model may join the ensemble if it is no more than this many standard errors behind the winner.
_ERRORS = 2


class _Kept(NamedTuple):
    score: float
    # This is the id of the model's trial. Of two models with equal scores, the one with the lower
    # id is kept, so that the order in which fits finish does not matter.
    id: int
    n_bytes: int
    model: Any


class BestModels:
    """Keeps the best few models of each split, within limits on their number and total size."""

    def __init__(self, n_splits: int) -> None:
        self._room = min(max(MOST_MODELS // max(n_splits, 1), 1), MOST_OF_A_SPLIT)
        self._kept: dict[int, list[_Kept]] = {i: [] for i in range(min(n_splits, MOST_MODELS))}

    def beside(self, final: Any, winner: Evaluation) -> list[Any]:
        """Return the kept models to average with the ``final`` model.

        A kept model is returned only if it scored about as well as the winning setting on the same
        split, and has the same classes as the final model.
        """
        classes, lowest = getattr(final, "classes_", ()), winner.scores - _ERRORS * winner.error
        return [
            kept.model
            for split, of_split in self._kept.items()
            for kept in of_split
            if kept.score >= lowest[split] and kept.model is not final
            if np.array_equal(getattr(kept.model, "classes_", ()), classes)
        ]

    def lowest_score(self, split: int) -> float:
        """Return the score below which a model of this split would not be kept."""
        if split not in self._kept:
            return np.inf
        return self._kept[split][-1].score if len(self._kept[split]) == self._room else -np.inf

    def offer(self, split: int, fit: Fit, id_: int) -> None:
        is_wanted = split in self._kept and fit.score >= self.lowest_score(split)
        if fit.model is None or fit.reason or not is_wanted or fit.n_bytes > MOST_BYTES:
            return
        rivals = [*self._kept[split], _Kept(fit.score, id_, fit.n_bytes, fit.model)]
        self._kept[split] = sorted(rivals, key=lambda kept: (-kept.score, kept.id))[: self._room]
        while sum(kept.n_bytes for some in self._kept.values() for kept in some) > MOST_BYTES:
            max(self._kept.values(), key=len).pop()


def _all_have(method: str) -> Any:
    return lambda self: all(hasattr(model, method) for model in self.models)


class Ensemble(BaseEstimator):
    """Predicts with the weighted mean of fitted models.

    The first model is the final model. It weighs `FINAL_WEIGHT` times as much as any other model.
    """

    def __init__(self, models: Sequence[Any]) -> None:
        self.models = models

    def __sklearn_tags__(self) -> Any:
        return get_tags(self.models[0])

    @property
    def classes_(self) -> Array:
        return self.models[0].classes_

    def predict(self, X: Any) -> Array:
        if not is_classifier(self):
            return self._mean(lambda model: model.predict(X))
        support = self.predict_proba(X) if hasattr(self, "predict_proba") else self._support(X)
        return np.asarray(self.classes_)[support.argmax(axis=1)]

    @available_if(_all_have("predict_proba"))
    def predict_proba(self, X: Any) -> Array:
        return self._mean(lambda model: model.predict_proba(X))

    @available_if(_all_have("predict_proba"))
    def predict_log_proba(self, X: Any) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    @available_if(_all_have("decision_function"))
    def decision_function(self, X: Any) -> Array:
        """Return a decision value for each row that agrees with the class that `predict` gives.

        If the models have no ``predict_proba``, the value is their mean margin. Otherwise it comes
        from their mean probabilities: the log odds for two classes, and the log probabilities for
        more.
        """
        if not hasattr(self, "predict_proba"):
            return self._mean(lambda model: model.decision_function(X))
        logs = np.log(np.maximum(self.predict_proba(X), np.finfo(float).tiny))
        return logs[:, 1] - logs[:, 0] if logs.shape[1] == 2 else logs

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        metric = accuracy_score if is_classifier(self) else r2_score
        return float(metric(y, self.predict(X), sample_weight=sample_weight))

    def _support(self, X: Any) -> Array:
        """Return a value for each row and class, so that `predict` can pick the highest.

        The value is the models' mean margin. If the models give no margin for each class, it is the
        weighted share of the models that predict the class.
        """
        shape = getattr(self.models[0], "decision_function_shape", None)
        if hasattr(self, "decision_function") and shape != "ovo":
            margins = self.decision_function(X)
            if margins.ndim == 1:
                return np.column_stack([-margins, margins])
            if margins.shape[1] == len(self.classes_):
                return margins
        return self._mean(lambda model: np.reshape(model.predict(X), (-1, 1)) == self.classes_)

    def _mean(self, output_of: Any) -> Array:
        final, *others = self.models
        total = FINAL_WEIGHT * np.asarray(output_of(final), dtype=float)
        for model in others:
            total += output_of(model)
        return total / (FINAL_WEIGHT + len(others))
