"""Prepare the rows that stop a booster, so that their loss is the one that it is trained on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import _safe_indexing  # documented, despite the underscore

from sso_tune._sklearn.auto.iterative.family import EvalSet
from sso_tune._sklearn.shared.lineage import lineage
from sso_tune._types import Array, Indices

_IS_UNBALANCED = ("is_unbalance", "unbalance", "unbalanced_sets")  # LightGBM's names


def as_the_booster_sees(
    valid: EvalSet, pipelines: Sequence[Any], model: Any, y_train: Any
) -> EvalSet | None:
    """Put the rows through the steps that have just been fitted, and weigh them as in training.

    Rows of a class that the training lacks are left out. Return ``None`` if that leaves none.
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
        if hasattr(step, "transform"):  # a resampler has none, and acts only in training
            valid = valid._replace(X=step.transform(valid.X))
    return valid


def _class_weights(model: Any, classes: Array, counts: Indices) -> Array:
    """Return the weight that the model gives each class.

    Without these weights, a model that favours a rare class has its lowest loss in round one.
    """
    weights, params = np.ones(len(classes)), model.get_params()
    if "catboost.CatBoost" in lineage(model):  # which weighs the rows of an eval_set itself
        return weights
    class_weight, balanced = params.get("class_weight"), counts.mean() / counts
    if "xgboost.XGBModel" in lineage(model):  # which accepts class_weight, and ignores it
        class_weight = None
    if isinstance(class_weight, dict):
        is_by_number = "sklearn.BaseHistGradientBoosting" in lineage(model)  # of the class, from 0
        keys = np.arange(len(classes)) if is_by_number else classes
        weights *= [class_weight.get(key, 1.0) for key in keys]
    elif class_weight == "balanced":
        weights *= balanced
    if len(classes) == 2:  # the libraries ignore the next two with more classes
        weights[1] *= params.get("scale_pos_weight") or 1
        if any(params.get(name) for name in _IS_UNBALANCED):
            weights *= balanced
    return weights
