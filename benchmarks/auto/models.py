"""The models that are tuned, each with a wide space such as a user might write for it."""

from typing import Any

from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn import ensemble, neural_network, svm
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from xgboost import XGBClassifier, XGBRegressor

from sso_tune import Float, Int


def _encoded(model: Any) -> Pipeline:
    numbers = make_pipeline(SimpleImputer(), StandardScaler())
    categories = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    encoder = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")), remainder=categories
    )
    return Pipeline([("encoder", encoder), ("model", model)])


def untuned(model: str, is_classifier: bool, seed: int) -> Any:
    if model == "LightGBM":
        kind = LGBMClassifier if is_classifier else LGBMRegressor
        return kind(n_jobs=1, verbose=-1, random_state=seed)
    if model == "XGBoost":
        kind = XGBClassifier if is_classifier else XGBRegressor
        return kind(n_jobs=1, enable_categorical=True, random_state=seed)
    task = "Classifier" if is_classifier else "Regressor"
    if model == "histogram boosting":
        return getattr(ensemble, f"HistGradientBoosting{task}")(random_state=seed)
    if model == "forest":
        return _encoded(getattr(ensemble, f"RandomForest{task}")(random_state=seed))
    if model == "network":
        return _encoded(getattr(neural_network, f"MLP{task}")(random_state=seed))
    return _encoded(svm.SVR())


_BOOSTING = {
    "n_estimators": Int(20, 2000, log=True),
    "learning_rate": Float(0.005, 0.5, log=True),
    "colsample_bytree": Float(0.3, 1),
    "subsample": Float(0.5, 1),
    "reg_alpha": Float(1e-4, 10, log=True),
    "reg_lambda": Float(1e-4, 100, log=True),
}
WIDE_SPACES: dict[str, dict[str, Any]] = {
    "LightGBM": {
        **_BOOSTING,
        "num_leaves": Int(4, 512, log=True),
        "min_child_samples": Int(2, 200, log=True),
        "subsample_freq": [1],
    },
    "XGBoost": {
        **_BOOSTING,
        "max_depth": Int(2, 12),
        "min_child_weight": Float(0.01, 100, log=True),
    },
    "histogram boosting": {
        "max_iter": Int(20, 2000, log=True),
        "learning_rate": Float(0.005, 0.5, log=True),
        "max_leaf_nodes": Int(4, 512, log=True),
        "min_samples_leaf": Int(2, 200, log=True),
        "max_features": Float(0.3, 1),
        "l2_regularization": Float(1e-4, 100, log=True),
    },
    "forest": {
        "model__n_estimators": Int(20, 500, log=True),
        "model__max_features": Float(0.05, 1),
        "model__min_samples_leaf": Int(1, 50, log=True),
    },
    "SVM": {
        "model__C": Float(0.01, 1000, log=True),
        "model__gamma": Float(1e-4, 10, log=True),
        "model__epsilon": Float(1e-3, 1, log=True),
    },
    "network": {
        "model__hidden_layer_sizes": [(32,), (100,), (256,), (64, 64), (128, 128)],
        "model__alpha": Float(1e-6, 10, log=True),
        "model__learning_rate_init": Float(1e-4, 0.1, log=True),
        "model__early_stopping": [False, True],
    },
}
