"""A fitted search as a study that has one finished trial for each row of ``cv_results_``."""

from typing import Any

from optuna import Study

from sso_tune._sklearn.shared.scores import SCORE, details_of
from sso_tune._space.space import Space
from sso_tune._storage.study_store import copied_study
from sso_tune._tuning.trial import Record, Result


def is_search(run: Any) -> bool:
    """Whether it is a fitted search of ours, or one of scikit-learn's."""
    has_space = any(hasattr(run, name) for name in ("_trials", "param_distributions", "param_grid"))
    return has_space and not hasattr(run, "study_") and hasattr(run, "cv_results_")


def whole_table(search: Any) -> dict[str, Any]:
    """Return every trial's row. From scikit-learn 1.10, ``cv_results_`` of halving lacks some."""
    return getattr(search, "all_cv_results_", search.cv_results_)


def study_of_search(search: Any) -> Study:
    from sso_tune._sklearn.shared.base import BaseSSOSearch

    if isinstance(search, BaseSSOSearch):
        return BaseSSOSearch.to_study(search)  # a stored study may have grown since
    table = whole_table(search)
    space = Space(getattr(search, "param_distributions", None) or search.param_grid)
    keys = [key.removeprefix("mean_") for key in table if key.startswith("mean_test_")]
    key = f"test_{search.refit}" if f"test_{search.refit}" in keys else keys[0]
    records = []
    for row, params in enumerate(table["params"]):
        scores = (table[f"split{index}_{key}"][row] for index in range(search.n_splits_))
        folds = {index: {"test_scores": float(score)} for index, score in enumerate(scores)}
        result = Result(float(table[f"mean_{key}"][row]), details=details_of(folds, len(folds)))
        searched = {name: params[name] for name in params if name in space.parameter_names}
        records.append(
            Record(id=row, params=space.accept(searched), generation=0, **result.fields())
        )
    return copied_study(space, SCORE, records, "summary")
