"""Tell from a fitted search's own settings whether it would give each candidate the same score.

Results alone often cannot show this, because a cross-validated score jumps between near settings
just as noise does.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from sso_tune._types import Params

# The models of these libraries are random only through ``random_state``. The boosters have a fixed
# seed even if that is ``None``.
_SKLEARN, _BOOSTERS = "sklearn", ("lightgbm", "xgboost", "catboost")
# These classes of scikit-learn take a ``random_state``, but use it only if the named setting has
# one of the given values.
_SAMPLING_SOLVER = ("solver", ("sag", "saga", "liblinear"))
_RANDOM_ONLY_WITH = {
    "SVC": ("probability", (True,)),
    "NuSVC": ("probability", (True,)),
    "LogisticRegression": _SAMPLING_SOLVER,
    "Ridge": _SAMPLING_SOLVER,
    "RidgeClassifier": _SAMPLING_SOLVER,
    "Lasso": ("selection", ("random",)),
    "ElasticNet": ("selection", ("random",)),
}


def is_seeded(search: Any, candidates: Iterable[Params]) -> bool:
    """Return whether the folds, the scorer and each candidate's model are known to repeat."""
    # This import is deferred because it loads scikit-learn.
    from sklearn.base import clone

    # A halving search draws samples of the rows, and `SSOAutoSearch` draws its folds.
    draws_rows = hasattr(search, "n_resources_") or hasattr(search, "evaluation_")
    if draws_rows and search.random_state is None:
        return False
    if not (_are_folds_fixed(search.cv) and _is_plain_scorer(search.scoring)):
        return False
    # Without a deadline, a seeded `SSOAutoSearch` seeds its models too.
    if draws_rows and getattr(search, "seconds", 0) is None:
        return True
    models = (clone(search.estimator).set_params(**clone(p, safe=False)) for p in candidates)
    parts = (part for model in models for part in (model, *model.get_params().values()))
    try:
        return all(map(_does_part_repeat, parts))
    except ValueError:  # The estimator was replaced after the fit, and takes other parameters.
        return False


def _are_folds_fixed(cv: Any) -> bool:
    is_shuffled = hasattr(cv, "random_state") and getattr(cv, "shuffle", True)
    # A generator, unlike a number, moves on with every split.
    return not is_shuffled or hasattr(cv.random_state, "__index__")


def _is_plain_scorer(scoring: Any) -> bool:
    """Return whether the scorer is scikit-learn's. A user's function may time or sample."""
    if isinstance(scoring, Mapping):
        return all(map(_is_plain_scorer, scoring.values()))
    return not callable(scoring) or _library_of(scoring) == _SKLEARN


def _does_part_repeat(part: Any) -> bool:
    """Return whether a model, or the value of one of its settings, is free of unseeded draws."""
    if isinstance(part, type) or not hasattr(part, "get_params"):
        return not hasattr(part, "get_n_splits") or _are_folds_fixed(part)
    params, library = part.get_params(deep=False), _library_of(part)
    if params.get("random_state") is not None or library in _BOOSTERS:
        return True
    if library != _SKLEARN:
        return False
    if condition := _RANDOM_ONLY_WITH.get(type(part).__name__):
        name, values = condition
        return params.get(name) not in values
    return "random_state" not in params


def _library_of(thing: Any) -> str:
    return type(thing).__module__.partition(".")[0]
