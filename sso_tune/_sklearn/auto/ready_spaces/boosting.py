"""Recipes for boosters. The ranges start from those published by TabArena and pytabkit."""

import math

from sso_tune._sklearn.auto.iterative.model import FAMILIES
from sso_tune._sklearn.auto.ready_spaces.data_profile import DataProfile
from sso_tune._sklearn.auto.ready_spaces.recipe import Recipe, up_to
from sso_tune._space.parameters import Float, Int
from sso_tune._types import Params

_RATE, _L2 = Float(0.01, 0.3, log=True), Float(0.1, 100, log=True)
_COLUMNS, _ROWS = Float(0.25, 1), Float(0.6, 1)


def _rounds(data: DataProfile) -> Int:
    return up_to(30, data.n_rows / 5, 1000, 5000)


def _leaves(data: DataProfile) -> Int:
    return up_to(int(min(max(_usual_leaves(data) / 8, 3), 16)), data.n_rows / 30, 32, 1024)


def _usual_leaves(data: DataProfile) -> float:
    return max(math.sqrt(data.n_rows) / 4, 6)


def _rows_in_a_leaf(data: DataProfile) -> Int:
    return up_to(2, data.n_rows / 20, 20, 200)


def _more_leaves(leaves: int, ratio: float) -> float:
    return leaves * ratio**0.5


def _more_depth(depth: int, ratio: float) -> float:
    return depth + math.log2(ratio) / 2


def _aliases(kind: str, *others: str) -> list[str]:
    return [" ".join(FAMILIES[kind].rounds), " ".join(FAMILIES[kind].rate), *others]


def lightgbm(params: Params, data: DataProfile) -> Recipe:
    space: Params = {
        "n_estimators": _rounds(data),
        "learning_rate": _RATE,
        "num_leaves": _leaves(data),
        "min_child_samples": _rows_in_a_leaf(data),
        "colsample_bytree": _COLUMNS,
        "reg_lambda": _L2,
        "extra_trees": [False, True],
    }
    sampling = ("boosting_type", "boosting", "boost", "data_sample_strategy")
    # LightGBM forbids bagging with GOSS, and requires it in random-forest mode.
    if not any(params.get(name) == "goss" for name in sampling):
        is_forest = "rf" in (params.get(name) for name in sampling)
        space |= {"subsample": Float(0.5, 0.9) if is_forest else _ROWS, "subsample_freq": [1]}
    if data.has_categories:
        space["max_cat_to_onehot"] = [4, 128]
    leaves = _usual_leaves(data)
    usual = {"num_leaves": leaves, "min_child_samples": 15, "colsample_bytree": 0.7}
    usual |= {"subsample": 0.9, "reg_lambda": 10.0, "extra_trees": False, "max_cat_to_onehot": 128}
    finer = usual | {"min_child_samples": 4, "colsample_bytree": 1.0}
    starts = [
        usual,
        finer | {"num_leaves": 3 * leaves, "subsample": 1.0},
        usual | {"num_leaves": leaves / 3, "colsample_bytree": 0.45, "max_cat_to_onehot": 4},
        finer | {"num_leaves": 2 * leaves, "extra_trees": True, "reg_lambda": 2.0},
    ]
    aliases = _aliases(
        "lightgbm.LGBMModel",
        "num_leaves num_leaf max_leaves max_leaf max_leaf_nodes",
        "min_child_samples min_data_in_leaf min_data_per_leaf min_data min_samples_leaf",
        "colsample_bytree feature_fraction sub_feature",
        "reg_lambda lambda_l2 lambda l2_regularization",
        "extra_trees extra_tree",
        "subsample bagging_fraction sub_row bagging",
        "subsample_freq bagging_freq",
    )
    return Recipe(space, starts, aliases, {"num_leaves": _more_leaves})


def xgboost(params: Params, data: DataProfile) -> Recipe:
    aliases = _aliases("xgboost.XGBModel", "reg_lambda lambda", "reg_alpha alpha")
    space: Params = {"n_estimators": _rounds(data), "learning_rate": _RATE, "reg_lambda": _L2}
    if params.get("booster") == "gblinear":
        penalty = Float(1e-5, 1, log=True)
        return Recipe(space | {"reg_lambda": penalty, "reg_alpha": penalty}, (), aliases)
    space |= {
        "max_depth": Int(2, _leaves(data).high.bit_length() + 2),
        "min_child_weight": Float(0.01, 20 if data.is_classification else 100, log=True),
        "colsample_bytree": _COLUMNS,
        "subsample": _ROWS,
    }
    if data.has_categories:
        space["max_cat_to_onehot"] = [4, 128]
    depth = math.log2(_usual_leaves(data)) + 1
    usual = {"max_depth": depth, "min_child_weight": 1.0, "colsample_bytree": 0.7, "subsample": 0.9}
    usual |= {"reg_lambda": 10.0, "max_cat_to_onehot": 128}
    starts = [
        usual,
        usual | {"max_depth": depth + 3, "colsample_bytree": 1.0},
        usual | {"max_depth": depth - 2, "colsample_bytree": 0.45, "max_cat_to_onehot": 4},
    ]
    return Recipe(space, starts, aliases, {"max_depth": _more_depth})


def xgboost_forest(params: Params, data: DataProfile) -> Recipe:
    space = {"max_depth": Int(4, 20), "colsample_bynode": _COLUMNS, "subsample": Float(0.5, 0.95)}
    return Recipe(space | {"min_child_weight": Float(0.1, 20, log=True)})


def catboost(params: Params, data: DataProfile) -> Recipe:
    space: Params = {
        "iterations": _rounds(data),
        "learning_rate": _RATE,
        "depth": Int(3, min(_leaves(data).high.bit_length() + 1, 10)),
        "l2_leaf_reg": Float(0.01, 30, log=True),
        "random_strength": Float(0.01, 10, log=True),
    }
    # On a GPU, CatBoost supports rsm only for ranking.
    if params.get("task_type") != "GPU":
        space["rsm"] = Float(0.4, 1)
    usual = {"depth": 6, "l2_leaf_reg": 3.0, "random_strength": 1.0, "rsm": 1.0}
    names = "depth max_depth", "l2_leaf_reg reg_lambda", "rsm colsample_bylevel"
    starts = [usual, usual | {"depth": 4}, usual | {"depth": 8}]
    return Recipe(space, starts, _aliases("catboost.CatBoost", *names), {"depth": _more_depth})


def histogram_boosting(params: Params, data: DataProfile) -> Recipe:
    space = {
        "max_iter": _rounds(data),
        "learning_rate": _RATE,
        "max_leaf_nodes": _leaves(data),
        "min_samples_leaf": _rows_in_a_leaf(data),
        "max_features": _COLUMNS,
        "l2_regularization": _L2,
    }
    leaves = _usual_leaves(data)
    usual = {"max_leaf_nodes": leaves, "min_samples_leaf": 15, "max_features": 0.5}
    usual["l2_regularization"] = 10.0
    starts = [
        usual,
        usual | {"max_leaf_nodes": 3 * leaves, "min_samples_leaf": 4, "max_features": 0.9},
        usual | {"max_leaf_nodes": leaves / 3, "max_features": 0.3},
    ]
    return Recipe(space, starts, growing={"max_leaf_nodes": _more_leaves})


def gradient_boosting(params: Params, data: DataProfile) -> Recipe:
    space = {
        "n_estimators": Int(30, 1000, log=True),
        "learning_rate": _RATE,
        "max_depth": Int(2, _leaves(data).high.bit_length()),
        "min_samples_leaf": _rows_in_a_leaf(data),
        "max_features": _COLUMNS,
        "subsample": _ROWS,
    }
    usual = {"max_depth": 5, "min_samples_leaf": 10, "max_features": 0.5, "subsample": 0.85}
    return Recipe(space, [usual, usual | {"max_depth": 3}])


def adaboost(params: Params, data: DataProfile) -> Recipe:
    rate = Float(0.01, 1.5, log=True)
    return Recipe({"n_estimators": Int(20, 500, log=True), "learning_rate": rate})
