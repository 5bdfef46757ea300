"""Train scikit-learn's two kinds of gradient boosting so that they can stop after any round."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from sso_tune._sklearn.auto.iterative.family import EvalSet, Family, fit_takes
from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.lineage import takes
from sso_tune._types import Array, Params

_HISTOGRAM_STOPPING: Params = {
    "early_stopping": True,
    "scoring": "loss",
    "validation_fraction": None,
    "n_iter_no_change": None,
}


def _train_histogram_boosting(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    original = {name: getattr(model, name) for name in _HISTOGRAM_STOPPING}
    # With "auto", scikit-learn stops early if there are more than 10,000 rows.
    stops_itself = len(params["y"]) > 10_000 if original["early_stopping"] == "auto" else None
    if valid or not (stops_itself or original["early_stopping"] is True):
        model.set_params(**_HISTOGRAM_STOPPING | {"n_iter_no_change": model.max_iter + 1})
    losses = None
    # The fit method takes X_val from scikit-learn 1.7 on.
    if valid and takes(fit, "X_val"):
        params |= {"X_val": valid.X, "y_val": valid.y, "sample_weight_val": valid.weights}
    elif valid:
        losses = private.losses_while_fitting(model, valid.X, valid.y, valid.weights)

    def should_stop(reported_loss: float) -> bool:
        return stopper.should_stop(next(losses) if losses else reported_loss if valid else None)

    try:
        with private.deciding_the_stop(model, should_stop):
            fit(**params)
    finally:
        model.set_params(**original)
    private.keep_rounds(model, stopper.n_kept or model.n_iter_)


def _train_gradient_boosting(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    staged = model.staged_predict_proba if is_classifier(model) else model.staged_predict
    # The generator is lazy, so it can be advanced by one stage after each round of the fit.
    stages = staged(valid.X) if valid else None
    user_monitor = params.get("monitor") or (lambda *_: False)

    def monitor(*state: Any) -> bool:
        loss = _boosting_loss(model, valid, next(stages)) if valid and stages else None
        return stopper.should_stop(loss) or bool(user_monitor(*state))

    fit(**params | {"monitor": monitor})
    _keep_stages(model, min(stopper.n_kept, model.n_estimators_))


def _first_rounds(model: Any, count: int, keep: Callable[[Any, int], None]) -> Any:
    twin = copy.copy(model)
    keep(twin, count)
    return twin


def _keep_stages(model: Any, count: int) -> None:
    model.n_estimators_ = count
    for name in vars(model).keys() & {"estimators_", "train_score_", "oob_improvement_"}:
        setattr(model, name, getattr(model, name)[:count])


def _boosting_loss(model: Any, valid: EvalSet, predictions: Array) -> float:
    y = np.ravel(valid.y)
    if is_classifier(model):
        of_truth = predictions[np.arange(len(y)), np.searchsorted(model.classes_, y)]
        losses = -np.log(np.maximum(of_truth, 1e-15))
    elif model.loss == "squared_error":
        losses = (y - predictions) ** 2
    else:
        quantile = model.alpha if model.loss == "quantile" else 0.5
        losses = np.maximum(quantile * (y - predictions), (quantile - 1) * (y - predictions))
    return float(np.average(losses, weights=valid.weights))


HISTOGRAM_BOOSTING = Family(
    _train_histogram_boosting,
    accepts=fit_takes("sample_weight"),
    rounds=("max_iter",),
    first_rounds=functools.partial(_first_rounds, keep=private.keep_rounds),
    own_stopping={"early_stopping": False},
    uses_openmp=True,
)
GRADIENT_BOOSTING = Family(
    _train_gradient_boosting,
    accepts=fit_takes("monitor"),
    rounds=("n_estimators",),
    first_rounds=functools.partial(_first_rounds, keep=_keep_stages),
    arguments=("sample_weight", "monitor"),
    own_stopping={"n_iter_no_change": None},
)
