"""Find an estimator's type and the parameters that its user set, without importing its library."""

import inspect
from collections.abc import Iterator
from typing import Any

from sso_tune._types import Params


def lineage(model: Any) -> list[str]:
    """Return the names of a model's class and base classes, such as ``"lightgbm.LGBMModel"``."""
    return [f"{kind.__module__.partition('.')[0]}.{kind.__name__}" for kind in type(model).__mro__]


def is_pipeline(model: Any) -> bool:
    return "sklearn.Pipeline" in lineage(model)


def last_step(estimator: Any) -> tuple[str, Any]:
    """Return the parameter prefix of a pipeline's final model, and that model.

    Nested pipelines are followed to their end. Any other estimator is returned with an empty
    prefix.
    """
    prefix = ""
    while is_pipeline(estimator):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return prefix, estimator


def takes(function: Any, name: str) -> bool:
    """Return whether a function accepts the keyword argument ``name``."""
    parameters = inspect.signature(function).parameters
    return name in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def set_by_user(model: Any) -> Params:
    """Return the parameters of a model that differ from their defaults."""
    defaults: Params = {}
    for kind in reversed(type(model).__mro__[:-1]):
        if "__init__" in vars(kind):
            parameters = inspect.signature(vars(kind)["__init__"]).parameters
            defaults |= {name: parameter.default for name, parameter in parameters.items()}
    params = model.get_params(deep=False)
    return {name: value for name, value in params.items() if not _is(value, defaults.get(name))}


def _is(value: Any, default: Any) -> bool:
    if isinstance(value, int | float) and isinstance(default, int | float):
        # 1 and 1.0 count as different: in a forest, max_features=1 means one column, and 1.0 means
        # all columns.
        is_share = value == 1 and isinstance(value, int) != isinstance(default, int)
        return (value == default and not is_share) or (value != value and default != default)
    return value is default or (isinstance(value, str | tuple) and value == default)


def wrapped(model: Any) -> Iterator[tuple[str, Any]]:
    """Yield the name and model of each predictor directly inside a meta-estimator.

    For a pipeline, only the last step is yielded.
    """
    if is_pipeline(model):
        yield from model.steps[-1:]
        return
    for name, value in model.get_params(deep=True).items():
        is_estimator = hasattr(value, "get_params") and not isinstance(value, type)
        if "__" not in name and is_estimator and hasattr(value, "predict"):
            yield name, value
