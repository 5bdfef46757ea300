"""Train XGBoost with a callback that can stop it after any round.

The library is imported only when one of its models is fitted.
"""

from collections.abc import Callable
from typing import Any

from sso_tune._sklearn.auto.iterative.custom_loss import LossFromGradients
from sso_tune._sklearn.auto.iterative.family import EvalSet, Family, fit_takes, holds_a, is_one_of
from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.lineage import lineage, takes
from sso_tune._types import Array, Params


def _train(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    from xgboost.callback import TrainingCallback

    custom_loss = LossFromGradients("C") if callable(model.objective) else None

    class Callback(TrainingCallback):
        def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
            if not valid:
                return stopper.should_stop()
            if custom_loss:
                return stopper.should_stop(custom_loss.value)
            [curve] = evals_log["validation_0"].values()
            return stopper.should_stop(curve[-1])

        def after_training(self, model: Any) -> Any:
            return model[: stopper.n_kept] if valid else model

    original = model.callbacks, model.eval_metric
    model.callbacks = [*(model.callbacks or ()), Callback()]
    if valid:
        # The user's metric is only for reporting, so it is unset during the fit. XGBoost then
        # evaluates its objective.
        model.eval_metric = _metric_of(model.objective, custom_loss) if custom_loss else None
        optional = {"sample_weight_eval_set": valid.weights, "base_margin_eval_set": valid.offsets}
        params |= {"eval_set": [(valid.X, valid.y)], "verbose": False}
        params |= {name: [column] for name, column in optional.items() if column is not None}
    try:
        fit(**params)
    finally:
        model.callbacks, model.eval_metric = original


def _metric_of(objective: Callable[..., Any], loss: LossFromGradients) -> Callable[..., float]:
    def metric(y: Array, raw: Array, **weights: Array) -> float:
        passed = weights if takes(objective, "sample_weight") else {}
        return loss.update(raw, lambda at: objective(y, at, **passed))

    return metric


def _first_rounds(model: Any, count: int) -> Any:
    return private.with_booster(model, model.get_booster()[:count])


def _has_no_known_loss(objective: Any) -> bool:
    """Return whether the metric that XGBoost reports for an objective is not its loss."""
    if isinstance(objective, str):
        return objective.startswith(("rank:", "binary:logitraw", "binary:hinge"))
    return "xgboost.Objective" in lineage(objective)


XGBOOST = Family(
    _train,
    accepts=fit_takes("eval_set"),
    rounds=("n_estimators",),
    first_rounds=_first_rounds,
    rate=("learning_rate", "eta"),
    usual_rate=0.3,
    arguments=("sample_weight", "verbose", "feature_weights"),
    offsets="base_margin",
    obstacles={
        "booster": is_one_of("dart", "gblinear"),
        # With rate_drop or one_drop, a later round changes the earlier trees.
        "rate_drop": bool,
        "one_drop": bool,
        "objective": _has_no_known_loss,
        "disable_default_eval_metric": bool,
        # A schedule of learning rates is written for a fixed number of rounds.
        "callbacks": holds_a("LearningRateScheduler"),
    },
    own_stopping={"early_stopping_rounds": None},
    stops_by_eval_set=True,
    uses_openmp=True,
)
