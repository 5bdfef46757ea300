"""The inputs of one call to ``fit``: the estimator, the data, the scorer and other arguments."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from sso_tune import _checks
from sso_tune._sklearn.shared.private import Routed
from sso_tune._types import Params


@dataclass(frozen=True)
class Problem:
    estimator: Any
    X: Any
    y: Any
    # These are the keyword arguments of ``fit``, before routing.
    params: Params
    scorer: Any
    routed: Routed

    @property
    def data(self) -> Params:
        return {"X": self.X, "y": self.y}

    def split(self, cv: Any) -> list[tuple[Any, Any]]:
        is_pair = isinstance(cv, tuple) and len(cv) == 2 and all(np.isscalar(s[0]) for s in cv)
        splitter = check_cv(
            [cv] if is_pair else cv, self.y, classifier=is_classifier(self.estimator)
        )
        splits = list(splitter.split(self.X, self.y, **self.routed.split))
        if not splits:
            raise ValueError(
                f"cv={_checks.brief(cv)} gave no splits. A generator can be used only "
                "once: pass list(...) of it, or a splitter."
            )
        return splits
