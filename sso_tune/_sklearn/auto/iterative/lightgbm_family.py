"""Train LightGBM with a callback that can stop it after any round.

The library is imported only when one of its models is fitted.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from sso_tune._sklearn.auto.iterative.custom_loss import LossFromGradients
from sso_tune._sklearn.auto.iterative.family import EvalSet, Family, fit_takes, holds_a, is_one_of
from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._sklearn.shared import private
from sso_tune._types import Array, Params

_ROUNDS = (
    "n_estimators num_iterations num_iteration n_iter num_tree num_trees num_round num_rounds "
    "nrounds num_boost_round max_iter"
)
_PATIENCE = "early_stopping_round early_stopping_rounds early_stopping n_iter_no_change"
_METRIC = ("metric", "metrics", "metric_types")
# The name "objective" comes last, because any of its aliases overrides it.
_OBJECTIVE = ("objective_type", "app", "application", "loss", "objective")


def _train(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    from lightgbm.callback import EarlyStopException

    def callback(state: Any) -> None:
        results, loss = state.evaluation_result_list or [], None
        if valid and results:
            _, _, value, is_gain, *_ = results[-1]
            loss = -value if is_gain else value
        if stopper.should_stop(loss) or state.iteration + 1 == state.end_iteration:
            raise EarlyStopException(stopper.n_kept - 1, results)

    model_params = model.get_params()
    params["callbacks"] = [*(params.get("callbacks") or ()), callback]
    # The user's metric is only for reporting, so it is unset during the fit. LightGBM then
    # evaluates its objective.
    metrics = {name: model_params[name] for name in _METRIC if name in model_params and valid}
    if valid:
        objective = next(
            (model_params[name] for name in _OBJECTIVE if model_params.get(name)), None
        )
        params["eval_metric"] = _metric_of(objective) if callable(objective) else None
        params |= _eval_arguments(valid)
    model.set_params(**dict.fromkeys(metrics))
    try:
        fit(**params)
    finally:
        model.set_params(**metrics)


def _eval_arguments(valid: EvalSet) -> Params:
    # LightGBM 4.7 deprecates eval_set, but does not encode the labels in its successor, eval_y.
    X = np.asarray(valid.X) if isinstance(valid.X, list | tuple) else valid.X
    optional = {"eval_sample_weight": valid.weights, "eval_init_score": valid.offsets}
    return {"eval_set": [(X, valid.y)]} | {n: [v] for n, v in optional.items() if v is not None}


def _metric_of(objective: Callable[..., Any]) -> Callable[..., tuple[str, float, bool]]:
    loss, n_arguments = LossFromGradients("F"), len(inspect.signature(objective).parameters)

    def metric(y: Array, raw: Array, weights: Array | None) -> tuple[str, float, bool]:
        others = (weights, None)[: n_arguments - 2]
        return "objective", loss.update(raw, lambda at: objective(y, at, *others)), False

    return metric


def _first_rounds(model: Any, count: int) -> Any:
    text = model.booster_.model_to_string(num_iteration=count)
    return private.with_booster(model, type(model.booster_)(model_str=text))


LIGHTGBM = Family(
    _train,
    accepts=fit_takes("callbacks"),
    rounds=tuple(_ROUNDS.split()),
    first_rounds=_first_rounds,
    rate=("learning_rate", "eta", "shrinkage_rate"),
    arguments=("sample_weight", "eval_metric", "feature_name", "categorical_feature", "callbacks"),
    offsets="init_score",
    obstacles={
        **dict.fromkeys(("boosting_type", "boosting", "boost"), is_one_of("dart")),
        # For these objectives, the metric that LightGBM reports is not their loss.
        **dict.fromkeys(_OBJECTIVE, is_one_of("multiclassova", "multiclass_ova", "ova", "ovr")),
        # A schedule of parameters is written for a fixed number of rounds.
        "callbacks": holds_a("_ResetParameterCallback"),
    },
    own_stopping=dict.fromkeys(_PATIENCE.split(), 0),
    stops_by_eval_set=True,
    threads=("n_jobs", "num_threads", "num_thread", "nthread", "nthreads"),
    quiet={("verbose", "verbosity"): -1},
    # By default, LightGBM times two ways of building its histograms and takes the quicker one, so
    # its result can depend on timing.
    exact={("force_col_wise", "force_row_wise"): True, ("deterministic",): True},
)
