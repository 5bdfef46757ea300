"""Recipes for scikit-learn's trees, forests, SVMs, linear models, neighbours and networks."""

import math

from sso_tune._sklearn.auto.ready_spaces.data_profile import DataProfile
from sso_tune._sklearn.auto.ready_spaces.recipe import Recipe, around, up_to
from sso_tune._space.parameters import Choice, Float, Int
from sso_tune._types import Params

# This is the range of ``l1_ratio``, which mixes the L1 and L2 penalties.
_MIXTURE = Float(0.05, 1)


def tree(params: Params, data: DataProfile) -> Recipe:
    space = {
        "max_depth": Int(2, max(2 * data.n_rows.bit_length(), 4), log=True),
        "min_samples_leaf": up_to(1, data.n_rows / 10, 5, 500),
        "max_features": Float(0.3, 1),
    }
    return Recipe(space, [{"max_depth": 10, "min_samples_leaf": 10, "max_features": 1.0}])


def forest(params: Params, data: DataProfile) -> Recipe:
    space: Params = {
        "n_estimators": Int(50, 400, log=True),
        "max_features": Float(0.05, 1, log=True),
        "min_samples_leaf": up_to(1, data.n_rows / 100, 5, 50),
    }
    # From scikit-learn 1.8, max_samples is a share of the total weight, whatever its unit.
    is_weighted = data.has_weights or isinstance(params.get("class_weight"), dict | list)
    if params["bootstrap"] and not is_weighted:
        space["max_samples"] = Float(0.3, 1)
    if data.is_classification:
        space["criterion"] = ["gini", "entropy"]
    usual = {"n_estimators": 100, "max_features": 0.33, "max_samples": 1.0, "criterion": "entropy"}
    return Recipe(space, [usual | {"min_samples_leaf": leaf} for leaf in (1, 5)])


def svm(params: Params, data: DataProfile) -> Recipe:
    kernel, y = params["kernel"], data.target_scale
    width = data.variance if kernel == "linear" else 1
    space = {"C": around(y / width, 0.03, 300), "epsilon": around(y, 0.003, 0.5)}
    if kernel in ("rbf", "poly", "sigmoid"):
        space["gamma"] = around(1 / data.variance, 0.01, 30 if kernel == "rbf" else 3)
    usual = {"C": 3 * y / width, "gamma": 1 / data.variance, "epsilon": 0.1 * y}
    # NuSVC ignores C, and many values of nu are infeasible, so neither is searched.
    if "nu" in params and data.is_classification:
        del space["C"]
    elif "nu" in params:
        space["nu"] = Float(0.05, 0.95)
        del space["epsilon"]
    elif data.is_classification:
        del space["epsilon"]
    narrow = {"gamma": 6 * usual["gamma"]}
    wide = {"C": 10 * usual["C"], "gamma": usual["gamma"] / 4}
    return Recipe(space, [usual, usual | narrow, usual | wide])


def linear_svm(params: Params, data: DataProfile) -> Recipe:
    y = 1 if params["loss"].startswith("squared") else data.target_scale
    space = {"C": around(y / data.column_variance, 1e-4, 100)}
    return Recipe(space | {"epsilon": around(data.target_scale, 0.003, 0.5)})


def logistic(params: Params, data: DataProfile) -> Recipe:
    if params.get("penalty", "l2") is None:
        return Recipe({})
    # From scikit-learn 1.10, C is replaced by its inverse, alpha.
    if "alpha" in params:
        space = {"alpha": around(data.column_variance, 1e-4, 1e4)}
    else:
        space = {"C": around(1 / data.column_variance, 1e-4, 1e4)}
    if params.get("penalty") == "elasticnet":
        space["l1_ratio"] = _MIXTURE
    return Recipe(space, aliases=["alpha C"])


def ridge(params: Params, data: DataProfile) -> Recipe:
    return Recipe({"alpha": around(data.column_variance, 1e-4, 10 * data.n_rows)})


def lasso(params: Params, data: DataProfile) -> Recipe:
    # From about this penalty on, every coefficient is 0.
    largest = math.sqrt(data.column_variance) * data.target_scale
    return Recipe({"alpha": around(largest, 1e-5, 1), "l1_ratio": _MIXTURE})


def generalised_linear(params: Params, data: DataProfile) -> Recipe:
    return Recipe({"alpha": around(data.column_variance, 1e-6, 100)})


def huber(params: Params, data: DataProfile) -> Recipe:
    alpha = around(data.column_variance / data.target_scale, 1e-4, data.n_rows)
    return Recipe({"alpha": alpha, "epsilon": Float(1.05, 3)})


def stochastic_gradient(params: Params, data: DataProfile) -> Recipe:
    space = {"alpha": around(data.column_variance, 1e-7, 1)}
    return Recipe(space | ({"l1_ratio": _MIXTURE} if params["penalty"] == "elasticnet" else {}))


def least_squares(params: Params, data: DataProfile) -> Recipe:
    return Recipe({})


def kernel_ridge(params: Params, data: DataProfile) -> Recipe:
    if params["kernel"] == "linear":
        return ridge(params, data)
    space = {"alpha": Float(1e-4, 100, log=True)}
    if params["kernel"] in ("rbf", "poly", "polynomial", "sigmoid"):
        space["gamma"] = around(1 / data.variance, 0.01, 30)
    return Recipe(space)


def neighbours(params: Params, data: DataProfile) -> Recipe:
    # The number of neighbours must not exceed the training rows of a small fold.
    space: Params = {"n_neighbors": up_to(1, data.n_rows / 5, 1, 150)}
    space["weights"] = ["uniform", "distance"]
    if params["metric"] == "minkowski":
        space["p"] = [1, 2]
    return Recipe(space, [{"n_neighbors": 15, "weights": "distance", "p": 1}])


def network(params: Params, data: DataProfile) -> Recipe:
    layers = [(32,), (100,), (64, 64), (128, 128), (128, 128, 128), (256, 256)]
    space: Params = {
        "hidden_layer_sizes": Choice(layers[: 4 if data.n_rows < 2000 else None], ordered=True),
        "alpha": Float(1e-5, 10, log=True),
    }
    if params["solver"] != "lbfgs":
        space["learning_rate_init"] = Float(3e-4, 3e-2, log=True)
        # Early stopping holds out a tenth of the rows, so it needs enough of them.
        if data.n_rows >= 500:
            space["early_stopping"] = [False, True]
    usual = {"hidden_layer_sizes": (64, 64), "alpha": 0.01, "learning_rate_init": 3e-3}
    return Recipe(space, [usual | {"early_stopping": True}])
