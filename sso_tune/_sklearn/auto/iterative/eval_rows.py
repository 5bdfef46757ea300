"""Prepare a booster's validation rows, so that their loss matches its training loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import _safe_indexing  # This is public, despite the underscore.

from sso_tune._sklearn.auto.iterative.family import EvalSet
from sso_tune._sklearn.shared.lineage import lineage
from sso_tune._types import Array, Indices

# These are LightGBM's names for one parameter.
_IS_UNBALANCED = ("is_unbalance", "unbalance", "unbalanced_sets")


def as_the_booster_sees(
    valid: EvalSet, pipelines: Sequence[Any], model: Any, y_train: Any
) -> EvalSet | None:
    """Return the validation rows, transformed and weighted as the training rows were.

    The model is the last step of the nested pipelines in ``pipelines``, whose other steps must
    already be fitted. Rows of a class that is missing from ``y_train`` are left out. Return
    ``None`` if no rows remain.
    """
    if is_classifier(model) and np.shape(valid.y)[1:] in ((), (1,)):
        valid, y_train = valid._replace(y=np.ravel(valid.y)), np.ravel(y_train)
        classes, counts = np.unique(y_train, return_counts=True)
        known = np.flatnonzero(np.isin(valid.y, classes))
        if not len(known):
            return None
        if len(known) < len(valid.y):
            valid = EvalSet(*(None if p is None else _safe_indexing(p, known) for p in valid))
        of_classes = _class_weights(model, classes, counts)
        if (of_classes != 1).any():
            weights = of_classes[np.searchsorted(classes, valid.y)]
            valid = valid._replace(
                weights=weights * (1 if valid.weights is None else valid.weights)
            )
    for _, step in (step for pipeline in pipelines for step in pipeline.steps[:-1]):
        # A resampler has no transform method, and acts only on the training rows.
        if hasattr(step, "transform"):
            valid = valid._replace(X=step.transform(valid.X))
    return valid


def _class_weights(model: Any, classes: Array, counts: Indices) -> Array:
    """Return the weight that the model gives each class.

    Without these weights, a model that favours a rare class would have its lowest validation loss
    in the first round.
    """
    weights, params = np.ones(len(classes)), model.get_params()
    # CatBoost applies its class weights to an eval_set itself.
    if "catboost.CatBoost" in lineage(model):
        return weights
    class_weight, balanced = params.get("class_weight"), counts.mean() / counts
    # XGBoost accepts class_weight, but ignores it.
    if "xgboost.XGBModel" in lineage(model):
        class_weight = None
    if isinstance(class_weight, dict):
        # Histogram boosting looks up a weight by the index of the class, and not by its label.
        is_by_number = "sklearn.BaseHistGradientBoosting" in lineage(model)
        keys = np.arange(len(classes)) if is_by_number else classes
        weights *= [class_weight.get(key, 1.0) for key in keys]
    elif class_weight == "balanced":
        weights *= balanced
    # With more than two classes, the libraries ignore scale_pos_weight and is_unbalance.
    if len(classes) == 2:
        weights[1] *= params.get("scale_pos_weight") or 1
        if any(params.get(name) for name in _IS_UNBALANCED):
            weights *= balanced
    return weights
