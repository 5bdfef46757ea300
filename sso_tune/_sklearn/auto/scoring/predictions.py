"""Score a fitted model as if it had made other predictions."""

import contextlib
import copy
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.base import is_classifier

from sso_tune._sklearn.shared.lineage import is_pipeline, lineage
from sso_tune._types import Array

_METHODS = ("predict", "predict_proba", "decision_function")


def score_with_offsets(
    model: Any, X: Any, y: Any, *, scorer: Any, offsets: Any, **params: Any
) -> float:
    """Score a booster with each row's offset added to its raw prediction, as in its training."""
    shifted = functools.partial(_shifted, np.asarray(offsets, dtype=float))
    return scorer(_predicting_by(shifted, model), X, y, **params)


def score_made_up(scorer: Any, model: Any, X: Any, y: Any = None, **params: Any) -> float | None:
    """Score predictions that depend only on ``y``, and that are partly right for every class.

    A model that has seen few rows may predict a single class, which many metrics score alike. These
    predictions tell such metrics apart. Return ``None`` if the scorer cannot score them.
    """
    with contextlib.suppress(Exception):
        twin = _predicting_by(functools.partial(_made_up, np.asarray(y)), model)
        if math.isfinite(score := float(scorer(twin, X, y, **params))):
            return score
    return None


def _predicting_by(output: Callable[..., Any], model: Any) -> Any:
    """Return a copy of a fitted estimator that predicts by ``output(last_step, method, X)``."""
    twin = copy.copy(model)
    if is_pipeline(model):
        name, last = model.steps[-1]
        twin.steps = [*model.steps[:-1], (name, _predicting_by(output, last))]
        return twin
    for method in (name for name in _METHODS if hasattr(model, name)):
        # scikit-learn's scorers go by the name of the method that they call.
        named = functools.wraps(getattr(model, method), updated=())
        setattr(twin, method, named(functools.partial(output, model, method)))
    return twin


def _made_up(y: Array, model: Any, method: str, X: Any, **options: Any) -> Array:
    rng, shape = np.random.default_rng(0), np.shape(getattr(model, method)(X, **options))
    if method == "predict":
        guesses = rng.choice(np.unique(y), size=y.shape)
        return np.where(rng.random(y.shape) < 0.5, y, guesses).reshape(shape)
    if method == "predict_proba":
        return rng.dirichlet(np.ones(shape[-1]), size=shape[:-1])
    return rng.normal(size=shape)


def _shifted(offsets: Array, booster: Any, method: str, X: Any) -> Array:
    kinds = lineage(booster)
    if "xgboost.XGBModel" in kinds:
        return getattr(booster, method)(X, base_margin=offsets)
    if "lightgbm.LGBMModel" in kinds:
        raw = booster.predict(X, raw_score=True)
    else:
        raw = booster.predict(X, prediction_type="RawFormulaVal")
    offsets = offsets.reshape(raw.shape)
    if method == "decision_function":
        return raw + offsets
    if is_classifier(booster):
        logits = offsets if offsets.ndim > 1 else np.outer(offsets, [0, 1])
        odds = booster.predict_proba(X) * np.exp(logits - logits.max(axis=1, keepdims=True))
        if method == "predict":
            return np.asarray(booster.classes_)[odds.argmax(axis=1)]
        return odds / odds.sum(axis=1, keepdims=True)
    # The libraries do not say how an objective turns raw scores into predictions.
    predictions = booster.predict(X)
    for link in (np.asarray, np.exp, expit):
        if np.allclose(link(raw), predictions, rtol=1e-5, atol=0):
            return link(raw + offsets)
    raise ValueError(
        "Offsets cannot be added for this objective. Give scoring a function that does."
    )
