"""Train CatBoost with a callback that can stop it after any round.

The library is imported only when one of its models is fitted.
"""

from collections.abc import Callable, Collection
from typing import Any

from sso_tune._sklearn.auto.iterative.family import EvalSet, Family, fit_takes, is_one_of
from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._types import Params

_COLUMN_KINDS = ("cat_features", "text_features", "embedding_features")
_REPORTING = ("verbose", "silent", "logging_level", "verbose_eval", "metric_period")
# CatBoost's default loss is one of these. It may also report some of them as extra metrics. The
# objective is the earliest in this list that is reported, because no loss here accepts an earlier
# one as a metric.
_DEFAULT_LOSSES = ("MultiClass", "Logloss", "RMSE")
# With any of these parameters, each round shrinks the earlier trees. Dropping the last rounds then
# gives a different model from training fewer rounds.
_SHRINKING = ("model_shrink_rate", "langevin", "posterior_sampling", "monotone_constraints")
# With this patience, CatBoost's built-in early stopping never triggers.
_NEVER = 10**9


def _train(
    model: Any, fit: Callable[..., Any], params: Params, stopper: Stopper, valid: EvalSet | None
) -> None:
    from catboost import Pool

    model_params = model.get_params()

    class Callback:
        def after_iteration(self, info: Any) -> bool:
            if not valid:
                return not stopper.should_stop()
            curves = info.metrics["validation"]
            return not stopper.should_stop(curves[_name_of_the_loss(model_params, curves)][-1])

    params["callbacks"] = [*(params.get("callbacks") or ()), Callback()]
    if "use_best_model" in params or valid:
        params["use_best_model"] = False
    if valid:
        columns = {kind: params.get(kind, model_params.get(kind)) for kind in _COLUMN_KINDS}
        rows = {"weight": valid.weights, "baseline": valid.offsets}
        params["eval_set"] = Pool(valid.X, valid.y, **rows, **columns)
        params |= {"metric_period": 1, "early_stopping_rounds": _NEVER}
    fit(**params)
    if stopper.n_kept < model.tree_count_:
        model.shrink(stopper.n_kept)


def _name_of_the_loss(model_params: Params, curves: Collection[str]) -> str:
    """Return the name of the objective's curve, as opposed to those of the extra metrics."""
    given = model_params.get("loss_function") or model_params.get("objective")
    for wanted in [str(given)] if given else _DEFAULT_LOSSES:
        alike = [name for name in curves if name.partition(":")[0] == wanted.partition(":")[0]]
        if alike:
            return wanted if wanted in alike else min(alike, key=len)
    raise ValueError(f"CatBoost reports {sorted(curves)}, and not its loss function.")


def _first_rounds(model: Any, count: int) -> Any:
    twin = model.copy()
    twin.shrink(count)
    return twin


def _is_written_in_python(loss: Any) -> bool:
    return hasattr(loss, "calc_ders_range") or hasattr(loss, "calc_ders_multi")


CATBOOST = Family(
    _train,
    accepts=fit_takes("callbacks"),
    rounds=("iterations", "n_estimators", "num_boost_round", "num_trees"),
    usual_rounds=1000,
    first_rounds=_first_rounds,
    rate=("learning_rate", "eta"),
    usual_rate=0.03,
    arguments=(
        *("sample_weight", "callbacks", "early_stopping_rounds", "use_best_model"),
        *_COLUMN_KINDS,
        *_REPORTING,
    ),
    offsets="baseline",
    obstacles={
        # On a GPU, CatBoost takes no callbacks.
        "task_type": is_one_of("GPU"),
        # With eval_fraction, CatBoost takes no eval_set.
        "eval_fraction": bool,
        **dict.fromkeys(_SHRINKING, bool),
        **dict.fromkeys(("loss_function", "objective"), _is_written_in_python),
    },
    follow_the_rounds=("learning_rate", "leaf_estimation_iterations", "max_ctr_complexity"),
    own_stopping={"use_best_model": False},
    stops_by_eval_set=True,
    threads=("thread_count",),
    quiet={("verbose", "silent", "logging_level"): False, ("allow_writing_files",): False},
)
