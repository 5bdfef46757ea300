"""Check whether `SSOAutoSearch` ends on time with 20,000 columns, and with 200 classes."""

import threading
import time
import warnings
from typing import Any

import numpy as np
from catboost import CatBoostClassifier
from lightgbm import LGBMClassifier
from sklearn.ensemble import (
    GradientBoostingClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.neural_network import MLPClassifier
from xgboost import XGBClassifier

from benchmarks.shared import cache
from benchmarks.shared.report import print_table
from sso_tune import SSOAutoSearch

MODELS = {
    "LightGBM": LGBMClassifier,
    "XGBoost": XGBClassifier,
    "CatBoost": CatBoostClassifier,
    "histogram boosting": HistGradientBoostingClassifier,
    "gradient boosting": GradientBoostingClassifier,
    "forest": RandomForestClassifier,
    "network": MLPClassifier,
}


def wide() -> tuple[np.ndarray, np.ndarray]:
    X = np.random.default_rng(0).normal(size=(1000, 20_000)).astype("float32")
    return X, (X[:, :3].sum(axis=1) > 0).astype(int)


def many_classes() -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    y = np.arange(10_000) % 200
    return rng.normal(size=(200, 30))[y] + rng.normal(size=(10_000, 30)), y


TABLES = {"20,000 columns": wide, "200 classes": many_classes}


def run_deadline(model: str, table: str, seconds: float) -> dict[str, Any]:
    X, y = TABLES[table]()
    search = SSOAutoSearch(MODELS[model](), seconds=seconds, random_state=0)
    began = time.monotonic()
    try:
        with warnings.catch_warnings(action="ignore"):
            outcome = search.fit(X, y).evaluation_
    except TimeoutError:
        outcome = "TimeoutError"
    share = (time.monotonic() - began) / seconds
    # A fit that was left behind must not slow the next run.
    for thread in threading.enumerate():
        if thread.name.endswith("(report)"):
            thread.join()
    return {"share": share, "outcome": outcome}


def main() -> None:
    given = cache.parser(__doc__, parallel=False).parse_args()
    times, models = ((4,), ["LightGBM"]) if given.quick else ((4, 15), list(MODELS))
    rows = []
    for model in models:
        runs = [run_deadline(model, table, seconds) for table in TABLES for seconds in times]
        rows.append([model, *(_shown(run) for run in runs)])
    header = ["model", *(f"{table}, {seconds} s" for table in TABLES for seconds in times)]
    print_table("The share of its time that a search took", header, rows)


def _shown(run: dict[str, Any]) -> str:
    return f"{run['share']:.2f}" + (", no model" if run["outcome"] == "TimeoutError" else "")


if __name__ == "__main__":
    main()
