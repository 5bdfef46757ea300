"""Fit AutoGluon's LightGBM models, and save their predictions.

runs.py starts this module with the Python of AutoGluon's own venv, where sso_tune may be missing.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd


def fit(folder: Path, seconds: float, problem: str, n_folds: int) -> None:
    from autogluon.tabular import TabularPredictor
    from autogluon.tabular.configs.hyperparameter_configs import get_hyperparameter_config

    train, test = (pd.read_parquet(folder / f"{part}.parquet") for part in ("train", "test"))
    metric = "root_mean_squared_error" if problem == "regression" else "log_loss"
    predictor = TabularPredictor("y", problem, metric, path=str(folder / "models"), verbosity=0)
    began = time.monotonic()
    predictor.fit(
        train,
        time_limit=seconds,
        hyperparameters={"GBM": get_hyperparameter_config("default")["GBM"]},
        num_cpus=1,
        num_bag_folds=n_folds,
        ag_args_ensemble={"fold_fitting_strategy": "sequential_local"},
        raise_on_no_models_fitted=False,
    )
    took = time.monotonic() - began
    if not predictor.model_names():  # No model was finished in time.
        np.savez(folder / "result.npz", seconds=took)
        return
    predict = predictor.predict if problem == "regression" else predictor.predict_proba
    np.savez(folder / "result.npz", predictions=predict(test).to_numpy(), seconds=took)


if __name__ == "__main__":
    fit(Path(sys.argv[1]), float(sys.argv[2]), sys.argv[3], int(sys.argv[4]))
