"""Ready-made search spaces for well-known models, with ranges that are scaled to the data.

Read this file first. It finds the known models inside an estimator and merges their recipes.

- ``recipe.py`` defines a `Recipe`: a space, together with good first candidates.
- ``boosting.py`` has the recipes for boosters, and ``classical.py`` those for all other models.
- ``data_profile.py`` measures the size and scale of the data, which the recipes depend on.
"""

from collections.abc import Callable, Iterator
from typing import Any

from sso_tune import _checks
from sso_tune._sklearn.auto.ready_spaces import boosting, classical
from sso_tune._sklearn.auto.ready_spaces.data_profile import DataProfile, count_rows
from sso_tune._sklearn.auto.ready_spaces.recipe import Recipe
from sso_tune._sklearn.shared.lineage import lineage, set_by_user, takes, wrapped
from sso_tune._types import Params

_RECIPES: dict[str, Callable[[Params, DataProfile], Recipe]] = {
    "lightgbm.LGBMModel": boosting.lightgbm,
    "xgboost.XGBModel": boosting.xgboost,
    "xgboost.XGBRFClassifier": boosting.xgboost_forest,
    "xgboost.XGBRFRegressor": boosting.xgboost_forest,
    "catboost.CatBoost": boosting.catboost,
    "sklearn.BaseHistGradientBoosting": boosting.histogram_boosting,
    "sklearn.BaseGradientBoosting": boosting.gradient_boosting,
    "sklearn.BaseWeightBoosting": boosting.adaboost,
    "sklearn.ForestClassifier": classical.forest,
    "sklearn.ForestRegressor": classical.forest,
    "sklearn.BaseDecisionTree": classical.tree,
    "sklearn.BaseLibSVM": classical.svm,
    "sklearn.LinearSVC": classical.linear_svm,
    "sklearn.LinearSVR": classical.linear_svm,
    "sklearn.KernelRidge": classical.kernel_ridge,
    "sklearn.LogisticRegression": classical.logistic,
    "sklearn.LinearRegression": classical.least_squares,
    "sklearn.Ridge": classical.ridge,
    "sklearn.RidgeClassifier": classical.ridge,
    "sklearn.ElasticNet": classical.lasso,
    "sklearn.LassoLars": classical.lasso,
    "sklearn.HuberRegressor": classical.huber,
    "sklearn.PoissonRegressor": classical.generalised_linear,
    "sklearn.GammaRegressor": classical.generalised_linear,
    "sklearn.TweedieRegressor": classical.generalised_linear,
    "sklearn.QuantileRegressor": classical.generalised_linear,
    "sklearn.SGDClassifier": classical.stochastic_gradient,
    "sklearn.SGDRegressor": classical.stochastic_gradient,
    "sklearn.KNeighborsClassifier": classical.neighbours,
    "sklearn.KNeighborsRegressor": classical.neighbours,
    "sklearn.BaseMultilayerPerceptron": classical.network,
}


def ready_space(estimator: Any, X: Any, y: Any = None) -> dict[str, Any]:
    """Return a space for a well-known model, as a plain dict to edit or to search.

    The ranges follow the size and scale of the data. A parameter is left out if the estimator sets
    it to anything but its default.

    Parameters
    ----------
    estimator : estimator
        LightGBM, XGBoost or CatBoost, or scikit-learn's boosting, forests, trees, SVMs, linear
        models, neighbours or networks. It may be a subclass, or inside a pipeline or a wrapper.
    X, y : array-like
        The training data.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklearn.svm import SVC
    >>> ready_space(make_pipeline(StandardScaler(), SVC(C=5)), *load_iris(return_X_y=True))
    {'svc__gamma': Float(0.0025, 7.5, log=True)}
    """
    return ready_recipe(estimator, X, y).space


ready_space.__module__ = "sso_tune"


def ready_recipe(estimator: Any, X: Any, y: Any, *, has_weights: bool = False) -> Recipe:
    """Return one ready-made space, with first candidates, for all known models in an estimator.

    Parameter names carry the prefixes of any wrappers, as ``estimator.set_params`` takes them.
    """
    if isinstance(estimator, type) or not hasattr(estimator, "get_params"):
        raise TypeError(
            f"estimator must be an instance of a scikit-learn estimator, like SVC(); got "
            f"{_checks.brief(estimator)}."
        )
    if not (hasattr(X, "shape") or hasattr(X, "__len__")) or not count_rows(X):
        raise ValueError(f"X must be the training data, with its rows; got {_checks.brief(X)}.")
    models = list(_known_models(estimator, ""))
    if not models:
        raise ValueError(_how_to_write_a_space(estimator))
    space: Params = {}
    starts: list[Params] = []
    growing: Params = {}
    for prefix, model, kind in models:
        sample = DataProfile(estimator, prefix.removesuffix("__"), model, X, y, has_weights)
        recipe = _RECIPES[kind](model.get_params(deep=False), sample)
        space |= {prefix + name: recipe.space[name] for name in _free_names(recipe, model)}
        starts += [{} for _ in recipe.starts[len(starts) :]]
        for merged, start in zip(starts, recipe.starts, strict=False):
            merged |= {prefix + name: v for name, v in start.items() if prefix + name in space}
        growing |= {prefix + name: grow for name, grow in recipe.growing.items()}
    return Recipe(space, starts, growing=growing)


def _known_models(model: Any, prefix: str) -> Iterator[tuple[str, Any, str]]:
    if kind := next((kind for kind in lineage(model) if kind in _RECIPES), None):
        yield prefix, model, kind
    elif hasattr(model, "get_params"):
        for name, inner in wrapped(model):
            yield from _known_models(inner, f"{prefix}{name}__")


def _free_names(recipe: Recipe, model: Any) -> list[str]:
    """Return the recipe's parameters that the model accepts and the user has not set.

    A parameter counts as set if the user has set any of its aliases.
    """
    taken = set(set_by_user(model))
    for names in map(str.split, recipe.aliases):
        if taken.intersection(names):
            taken.update(names)
    # The booster libraries, whose recipes have aliases, also accept parameters that get_params does
    # not list.
    listed = model.get_params(deep=False)
    return [
        name
        for name in recipe.space
        if name not in taken and (name in listed or (recipe.aliases and takes(type(model), name)))
    ]


def _how_to_write_a_space(estimator: Any) -> str:
    params = estimator.get_params(deep=True)
    numbers = {n: v for n, v in params.items() if type(v) in (int, float) and 0 < v < 1e9}
    name, value = next(reversed(numbers.items()), ("alpha", 1.0))
    example = f"Float({value / 10:g}, {value * 10:g}, log=True)"
    if isinstance(value, int):
        example = f"Int(1, {value * 4})"
    return (
        f"There is no ready space for {_checks.brief(estimator)}. Write one as a dict of ranges "
        f"and lists, as in SSOAutoSearch(estimator, space={{{name!r}: {example}}}), with Float and "
        f"Int from sso_tune. Its parameters are {_checks.brief(list(params))}."
    )
