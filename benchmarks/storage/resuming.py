"""Measure how often SSOSearchCV refuses to resume, rightly and wrongly, and in how many fits."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import optuna
from joblib import Parallel, delayed
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import ShuffleSplit
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeClassifier

from benchmarks.shared import cache
from benchmarks.shared.logistic import PENALTY, penalty_range
from benchmarks.shared.report import print_table
from sso_tune import Float, Int, SSOSearchCV

ALPHA = {"alpha": Float(1e-4, 1, log=True)}
MODELS = {
    "logistic": (LogisticRegression(), {PENALTY: Float(*penalty_range(0.01, 100), log=True)}),
    "boosting": (HistGradientBoostingClassifier(max_iter=10), {"learning_rate": Float(0.05, 1)}),
    "unseeded tree": (DecisionTreeClassifier(), {"min_samples_leaf": Int(1, 30)}),
    "unseeded forest": (RandomForestClassifier(10), {"max_features": Float(0.1, 1)}),
    "unseeded SGD": (SGDClassifier(), ALPHA),
    "unseeded network": (MLPClassifier((8,), max_iter=20, learning_rate_init=0.03), ALPHA),
}
CHANGES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "a miss costs 500, not 5": {"price": 500},
    "a miss costs 6, not 5": {"price": 6},
    "2 of 4 useful columns dropped": {"first_column": 2},
}


def resume_after_each_change(model: str, single_split: bool, seed: int) -> list[tuple[bool, int]]:
    """Return, for each change, whether resuming was refused and how many fits were made."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    X, y = make_classification(
        400, 8, n_informative=4, n_redundant=0, shuffle=False, random_state=seed
    )
    storage, (estimator, space) = optuna.storages.InMemoryStorage(), MODELS[model]

    def fit(price: float = 5, first_column: int = 0) -> tuple[bool, int]:
        fits = []

        def scoring(fitted: Any, X: Any, y: Any) -> float:
            fits.append(None)
            return -float(confusion_matrix(y, fitted.predict(X)).ravel() @ [0, 1, price, 0])

        columns = FunctionTransformer(lambda X: X[:, first_column:])
        search = SSOSearchCV(
            Pipeline([("columns", columns), ("model", estimator)]),
            {f"model__{name}": values for name, values in space.items()},
            n_iter=20,
            scoring=scoring,
            cv=ShuffleSplit(1 if single_split else 5, test_size=0.2, random_state=seed),
            refit=False,
            storage=storage,
        )
        try:
            search.fit(X, y)
        except ValueError as error:
            if "the scores changed" not in str(error):
                raise
            return True, len(fits)
        return False, len(fits)

    fit()
    return [fit(**change) for change in CHANGES.values()]


def main() -> None:
    arguments = cache.parser(__doc__).parse_args()
    seeds = range(2 if arguments.quick else 50)
    for single_split in (False, True):
        rows = []
        for model in MODELS:
            runs = Parallel(arguments.jobs)(
                delayed(resume_after_each_change)(model, single_split, seed) for seed in seeds
            )
            refused, fits = np.mean(runs, axis=0).T
            rows.append([model, *refused, fits[0]])
        title = f"Share refused, {'one split' if single_split else 'five folds'}"
        print_table(title, ["model", *CHANGES, "fits to resume"], rows)


if __name__ == "__main__":
    main()
