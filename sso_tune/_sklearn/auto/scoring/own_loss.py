"""Score a regressor by the loss that it is trained for, where R² would reward another model.

R² is best for a model that predicts the mean, so it would tune a quantile model away from its
quantile. On counts and amounts, it looks only at the largest values.
"""

import re
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from sklearn import metrics

from sso_tune._sklearn.shared.cloning import with_params
from sso_tune._sklearn.shared.lineage import lineage, wrapped
from sso_tune._space.space import Space
from sso_tune._types import Params

# Of two names that one library knows, the earlier overrides the later.
_PARAMETERS = "objective_type app application loss objective loss_function criterion"
_ABSOLUTE = "l1 regression_l1 mae mean_absolute_error absolute_error absoluteerror"
# The booster libraries leave these defaults out of their parameters.
_USUAL_POWER, _USUAL_LEVEL = 1.5, 0.9
_DEVIANCES = {
    "poisson": metrics.mean_poisson_deviance,
    "gamma": metrics.mean_gamma_deviance,
    "tweedie": metrics.mean_tweedie_deviance,
}
# These models have no parameter that names their loss.
_BY_CLASS = {f"sklearn.{name.title()}Regressor": name for name in ("quantile", *_DEVIANCES)}
_N_SETTINGS_TRIED = 100

# A loss is a metric function, and the names and values of its arguments.
_Loss = tuple[Any, tuple[tuple[str, Any], ...]]


def scorer_of_own_loss(estimator: Any, y: Any) -> Any:
    """Return a scorer for the loss that all the estimator's models share, or else ``None``."""
    losses = set(_losses(estimator))
    if len(losses) != 1 or (loss := losses.pop()) is None:
        return None
    function, arguments = loss
    # A deviance is defined only for a single target.
    if function in _DEVIANCES.values() and np.asarray(y).shape[1:] not in ((), (1,)):
        return None
    return metrics.make_scorer(function, greater_is_better=False, **dict(arguments))


def require_the_same_loss(estimator: Any, space: Space) -> None:
    """Raise `ValueError` if every setting sampled from the space changes the estimator's loss.

    The candidates are scored by the loss that the estimator was given, which would suit none of
    them.
    """
    own, rng = set(_losses(estimator)), np.random.default_rng(0)
    for point in space.snap(rng.random((_N_SETTINGS_TRIED, len(space.axes)))):
        if set(_losses(with_params(estimator, space.decode(point)))) == own:
            return
    raise ValueError(
        "The space gives the estimator another loss, or another quantile or power, so its own "
        "loss cannot compare the candidates. Set those on the estimator itself, or pass scoring."
    )


def _losses(model: Any) -> Iterator[_Loss | None]:
    """Yield the loss of each model whose predictions the estimator returns or averages."""
    if not hasattr(model, "get_params"):
        yield None
    elif hasattr(model, "final_estimator"):
        yield from _losses(model.final_estimator)
    elif inner := [part for _, part in wrapped(model)]:
        # A transformed target keeps its quantiles, but may leave the domain of a deviance.
        is_transformed = "sklearn.TransformedTargetRegressor" in lineage(model)
        for loss in (loss for part in inner for loss in _losses(part)):
            yield None if is_transformed and loss and loss[0] in _DEVIANCES.values() else loss
    else:
        yield _loss_of(model)


def _loss_of(model: Any) -> _Loss | None:
    params, kinds = model.get_params(deep=False), lineage(model)
    text = next((params[n] for n in _PARAMETERS.split() if isinstance(params.get(n), str)), "")
    # XGBoost puts a task before the name, and CatBoost puts arguments after it.
    name, _, written = re.sub("^(reg|count):", "", text.lower()).partition(":")
    arguments = {key: float(v) for key, v in re.findall(r"(\w+)=([\d.]+(?:e-?\d+)?)", written)}
    name = next((_BY_CLASS[kind] for kind in kinds if kind in _BY_CLASS), name)
    if name in ("quantile", "quantileerror"):
        level = _quantile_level(params, arguments, kinds)
        return (metrics.mean_pinball_loss, (("alpha", level),)) if isinstance(level, Real) else None
    if name == "tweedie":
        power = params.get("power", params.get("tweedie_variance_power") or _USUAL_POWER)
        return _DEVIANCES[name], (("power", arguments.get("variance_power", power)),)
    function = metrics.mean_absolute_error if name in _ABSOLUTE.split() else _DEVIANCES.get(name)
    return (function, ()) if function else None


def _quantile_level(params: Params, arguments: Params, kinds: list[str]) -> Any:
    if "catboost.CatBoost" in kinds:
        return arguments.get("alpha", 0.5)
    # "alpha" comes last, because it is a penalty in the models that have one of the other names.
    levels = (params.get(name) for name in ("quantile", "quantile_alpha", "alpha"))
    level = next((level for level in levels if level is not None), _USUAL_LEVEL)
    return np.ravel(level).item() if np.size(level) == 1 else None
