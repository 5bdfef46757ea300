"""Make unfitted copies of an estimator, even where scikit-learn's ``clone`` refuses to."""

import copy
from typing import Any

from sklearn.base import clone

from sso_tune._sklearn.shared.lineage import is_pipeline, lineage
from sso_tune._types import Params


def unfitted_copy(estimator: Any) -> Any:
    """Clone an estimator.

    ``clone`` refuses a CatBoost model that has a list or ``None`` among its parameters, so CatBoost
    models are copied with their own methods. That works both for a bare model and for the last step
    of a pipeline.
    """
    if "catboost.CatBoost" in lineage(estimator):
        is_fitted = estimator.is_fitted()
        return type(estimator)(**estimator.get_params()) if is_fitted else estimator.copy()
    if not (is_pipeline(estimator) and estimator.steps):
        return clone(estimator)
    name, last = estimator.steps[-1]
    if not hasattr(last, "get_params"):
        return clone(estimator)
    without_last = copy.copy(estimator)
    without_last.steps = [*estimator.steps[:-1], (name, "passthrough")]
    twin = clone(without_last)
    twin.steps[-1] = (name, unfitted_copy(last))
    return twin


def with_params(estimator: Any, params: Params) -> Any:
    """Return an unfitted copy with ``params`` set. Estimators in ``params`` are cloned too."""
    return unfitted_copy(estimator).set_params(**clone(params, safe=False))


def another(unfitted: Any) -> Any:
    """Return a copy of an unfitted model, as quickly as possible.

    On small data, ``clone`` takes as long as a fit. So a model whose attributes are all scalars
    gets a shallow copy instead.
    """
    settings = getattr(unfitted, "__dict__", {}).values()
    plain = settings and all(type(s) in (bool, int, float, str, type(None)) for s in settings)
    return copy.copy(unfitted) if plain else unfitted_copy(unfitted)
