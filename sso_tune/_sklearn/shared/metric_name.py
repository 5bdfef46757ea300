"""Name the metric by which a search compares its candidates."""

from typing import Any

from sklearn.base import ClassifierMixin, RegressorMixin

from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.lineage import last_step, lineage

ACCURACY, R2 = "accuracy", "R²"
_OF_LIBRARIES = {
    "catboost.CatBoostClassifier": ACCURACY,
    "catboost.CatBoostRegressor": R2,
    "sklearn._GeneralizedLinearRegressor": "D²",
}


def metric_name(estimator: Any, scoring: Any) -> str:
    """Return the name of a single metric, given in any form that ``scoring`` accepts."""
    if scoring is None:
        return _name_of_own_score(last_step(estimator)[1])
    if isinstance(scoring, str):
        return scoring
    parts = private.scorer_parts(scoring)
    function, sign = parts[:2] if isinstance(parts, tuple) else (scoring, 1)
    name = getattr(getattr(function, "func", function), "__name__", "")
    # A lambda or a callable object has no useful name.
    if not name.isidentifier():
        return "score"
    return name if sign > 0 else f"neg_{name}"


def metric_of_search(search: Any) -> str:
    """Name the metric that steered a fitted search."""
    if not getattr(search, "multimetric_", False):
        return metric_name(search.estimator, search.scoring)
    keys = (key for key in search.cv_results_ if key.startswith("mean_test_"))
    names = [key.removeprefix("mean_test_") for key in keys]
    chosen = (getattr(search, option, None) for option in ("steer_by", "refit"))
    return next((str(name) for name in chosen if name in names), names[0])


def _name_of_own_score(model: Any) -> str:
    """Return the name of the metric that the model's ``score`` method computes."""
    owner = next((kind for kind in type(model).__mro__ if "score" in vars(kind)), type(model))
    if owner in (ClassifierMixin, RegressorMixin):
        return ACCURACY if owner is ClassifierMixin else R2
    place = type(model).__mro__.index(owner)
    return _OF_LIBRARIES.get(lineage(model)[place], f"{type(model).__name__}.score")
