"""How each boosting library is told to stop. A library is imported only to fit its own model."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from sso_tune._sklearn import private
from sso_tune._sklearn.iterative.family import EvalSet, Family, fit_takes
from sso_tune._sklearn.iterative.stopping import Stopper
from sso_tune._types import Array, Params


def _train_lightgbm(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    from lightgbm.callback import EarlyStopException

    def callback(state: Any) -> None:
        results, loss = state.evaluation_result_list or [], None
        if valid and results:
            _, _, value, is_gain, *_ = results[0]
            loss = -value if is_gain else value
        if stopper.should_stop(loss) or state.iteration + 1 == state.end_iteration:
            raise EarlyStopException(stopper.n_kept - 1, results)

    params["callbacks"] = [*(params.get("callbacks") or ()), callback]
    if valid:
        # LightGBM 4.7 deprecates eval_set, but does not encode the labels in its successor, eval_y.
        params["eval_set"] = [(valid.X, valid.y)]
        if valid.weights is not None:
            params["eval_sample_weight"] = [valid.weights]
    fit(**params)


def _train_xgboost(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    from xgboost.callback import TrainingCallback

    class Callback(TrainingCallback):
        def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
            if not valid:
                return stopper.should_stop()
            metric, values = next(iter(evals_log["validation_0"].items()))
            is_gain = metric != "mape" and metric.startswith(("auc", "map", "ndcg", "pre"))
            return stopper.should_stop(-values[-1] if is_gain else values[-1])

        def after_training(self, model: Any) -> Any:
            return model[: stopper.n_kept] if valid else model

    if valid:
        params |= {"eval_set": [(valid.X, valid.y)], "verbose": False}
        if valid.weights is not None:
            params["sample_weight_eval_set"] = [valid.weights]
    own = model.callbacks
    model.callbacks = [*(own or ()), Callback()]
    try:
        fit(**params)
    finally:
        model.callbacks = own


def _train_catboost(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    from catboost import Pool

    own = model.get_params()

    class Callback:
        def after_iteration(self, info: Any) -> bool:
            if not valid:
                return not stopper.should_stop()
            curves = info.metrics["validation"]
            name = min(curves, key=lambda name: name == own.get("eval_metric"))  # the loss
            return not stopper.should_stop(curves[name][-1])

    params["callbacks"] = [*(params.get("callbacks") or ()), Callback()]
    if valid:
        kinds = ("cat_features", "text_features", "embedding_features")
        columns = {kind: params.get(kind, own.get(kind)) for kind in kinds}
        params["eval_set"] = Pool(valid.X, valid.y, weight=valid.weights, **columns)
        params["use_best_model"] = False
    fit(**params)
    if stopper.n_kept < model.tree_count_:
        model.shrink(stopper.n_kept)


def _train_histogram_boosting(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    own = {name: getattr(model, name) for name in _HISTOGRAM_STOPPING}
    # With "auto", scikit-learn stops early from this many rows.
    stops_itself = len(params["y"]) > 10_000 if own["early_stopping"] == "auto" else None
    if valid or not (stops_itself or own["early_stopping"] is True):
        model.set_params(**_HISTOGRAM_STOPPING | {"n_iter_no_change": model.max_iter + 1})
    if valid and "X_val" in inspect.signature(fit).parameters:  # from 1.7
        params |= {"X_val": valid.X, "y_val": valid.y, "sample_weight_val": valid.weights}
    elif valid:
        model.set_params(validation_fraction=0.15)
    try:
        with private.deciding_the_stop(model, lambda x: stopper.should_stop(x if valid else None)):
            fit(**params)
    finally:
        model.set_params(**own)
    private.keep_rounds(model, stopper.n_kept or model.n_iter_)


_HISTOGRAM_STOPPING: Params = {
    "early_stopping": True,
    "scoring": "loss",
    "validation_fraction": None,
    "n_iter_no_change": None,
}


def _train_gradient_boosting(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    staged = model.staged_predict_proba if is_classifier(model) else model.staged_predict
    stages = staged(valid.X) if valid else None  # a generator, so it waits for each round
    own = params.get("monitor") or (lambda *_: False)

    def monitor(*state: Any) -> bool:
        loss = _boosting_loss(model, valid, next(stages)) if valid and stages else None
        return stopper.should_stop(loss) or bool(own(*state))

    fit(**params | {"monitor": monitor})
    model.n_estimators_ = count = min(stopper.n_kept, model.n_estimators_)
    model.estimators_, model.train_score_ = model.estimators_[:count], model.train_score_[:count]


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


_LIGHTGBM_ROUNDS = (
    "n_estimators num_iterations num_iteration n_iter num_tree num_trees num_round num_rounds "
    "nrounds num_boost_round max_iter"
)
_LIGHTGBM_PATIENCE = "early_stopping_round early_stopping_rounds early_stopping n_iter_no_change"

BOOSTERS = {
    "lightgbm.LGBMModel": Family(
        _train_lightgbm,
        accepts=fit_takes("callbacks"),
        rounds=tuple(_LIGHTGBM_ROUNDS.split()),
        rate=("learning_rate", "eta", "shrinkage_rate"),
        threads=("n_jobs", "num_threads", "num_thread", "nthread", "nthreads"),
        quiet={("verbose", "verbosity"): -1},
        own_stopping=dict.fromkeys(_LIGHTGBM_PATIENCE.split(), 0),
        stops_by_eval_set=True,
        unstoppable=dict.fromkeys(("boosting_type", "boosting", "boost"), ("dart",)),
    ),
    "xgboost.XGBModel": Family(
        _train_xgboost,
        accepts=fit_takes("eval_set"),
        rounds=("n_estimators",),
        rate=("learning_rate", "eta"),
        usual_rate=0.3,
        threads=("n_jobs", "nthread"),
        own_stopping={"early_stopping_rounds": None},
        stops_by_eval_set=True,
        unstoppable={"booster": ("dart", "gblinear")},
    ),
    "catboost.CatBoost": Family(
        _train_catboost,
        accepts=fit_takes("callbacks"),
        rounds=("iterations", "n_estimators", "num_boost_round", "num_trees"),
        rate=("learning_rate", "eta"),
        usual_rate=0.03,
        threads=("thread_count",),
        quiet={("verbose", "silent", "logging_level"): False, ("allow_writing_files",): False},
        unstoppable={"task_type": ("GPU",)},  # which takes no callbacks
    ),
    "sklearn.BaseHistGradientBoosting": Family(
        _train_histogram_boosting,
        accepts=fit_takes("sample_weight"),
        rounds=("max_iter",),
        own_stopping={"early_stopping": False},
    ),
    "sklearn.BaseGradientBoosting": Family(
        _train_gradient_boosting,
        accepts=fit_takes("monitor"),
        rounds=("n_estimators",),
        own_stopping={"n_iter_no_change": None},
    ),
}
