"""Name the penalty of logistic regression, which scikit-learn 1.10 renamed and inverted."""

from __future__ import annotations

from sklearn.linear_model import LogisticRegression

PENALTY = "alpha" if "alpha" in LogisticRegression().get_params() else "C"


def penalty_range(weakest: float, strongest: float) -> tuple[float, float]:
    """Convert a range of ``alpha`` to the same range of the parameter that `PENALTY` names."""
    return (weakest, strongest) if PENALTY == "alpha" else (1 / strongest, 1 / weakest)
