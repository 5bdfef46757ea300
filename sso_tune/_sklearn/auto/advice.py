"""Tell the user when the metric misleads, the space fails, or the columns cannot be read."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._quiet import thread_is_quiet
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.shared.metric_name import ACCURACY
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._sklearn.shared.scores import failure_kind
from sso_tune._types import Indices

_ENOUGH_FAILURES = 3
# If the standard error of an accuracy is this large, a comparison with guessing proves nothing.
_TOO_UNSURE = 0.03
_ABOUT_A_COLUMN = re.compile(r"(?i)convert|dtype|string|categor|datetime|timestamp|num_feature")
_NOT_A_NUMBER = re.compile(r"(?i)object|str|utf8|categor|enum|date|time|duration|^[<>|][US]")


def warn_if_guessing_does_as_well(
    problem: Problem, classes: Indices, metric: str, score: float
) -> None:
    """Warn if the best accuracy is within a standard error of always guessing one class."""
    if metric != ACCURACY:
        return
    weights = problem.routed.score.get("sample_weight")
    totals = np.bincount(classes, weights if _checks.is_batch(weights) else None)
    share = totals.max() / totals.sum()
    error = math.sqrt(share * (1 - share) / len(classes))
    if 0 < error < _TOO_UNSURE and score <= share + error:
        _checks.warn(
            f"The best accuracy, {score:.3f}, is no better than always guessing the most common "
            f"class ({share:.3f}), so it says little about the candidates. Pass a scoring such as "
            "'neg_log_loss', 'average_precision' or 'balanced_accuracy'."
        )


def warn_if_the_first_fail_alike(
    baseline: Evaluation | None, candidates: Sequence[Evaluation]
) -> None:
    """Warn if the first few candidates have all failed in the same way.

    The warning is given once, as soon as enough candidates have finished. No warning is given if
    the baseline has failed too, because the search then soon raises an error.
    """
    if len(candidates) != _ENOUGH_FAILURES or not (baseline and baseline.is_complete):
        return
    failures = [e.failure for e in candidates if e.failure and not e.was_too_slow]
    if len(failures) == len(candidates) and len(set(map(failure_kind, failures))) == 1:
        with thread_is_quiet(False):
            _checks.warn(
                f"The first {len(failures)} candidates all failed in one way, though the "
                f"estimator's own settings work: {failures[0]}\nThe search goes on, in case "
                "other settings fit. If that is unlikely, stop it and mend the space."
            )


def note_unreadable_data(error: BaseException, X: Any) -> None:
    """Add advice to a model's exception, if non-numeric labels or columns caused the error.

    The cause is guessed from the error's message.
    """
    if "Invalid classes inferred" in str(error):
        error.add_note("XGBoost takes only the classes 0, 1, 2 and so on. Use a LabelEncoder on y.")
    if hasattr(X, "columns") and hasattr(X, "dtypes"):
        kinds = zip(X.columns, map(str, X.dtypes), strict=True)
        names = [name for name, kind in kinds if _NOT_A_NUMBER.search(kind)]
        found = f"X has text, categories or dates in {_checks.brief(names)}" if names else None
    else:
        is_text = isinstance(X, list) or _NOT_A_NUMBER.search(str(getattr(X, "dtype", "")))
        found = "X may hold text or dates" if is_text else None
    if found and _ABOUT_A_COLUMN.search(str(error)):
        error.add_note(
            f"{found}, and the search passes columns on as they are. Encode them in a pipeline, "
            "with a ColumnTransformer or skrub's tabular_pipeline. A booster can also take text "
            "as it is, once it has the dtype 'category'. XGBoost may then need "
            "enable_categorical=True, and CatBoost needs cat_features."
        )
