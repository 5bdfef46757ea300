"""Hold the data and folds of a search, and turn the fit of one fold into a task for a worker."""

from collections.abc import Callable, Sequence
from typing import Any

from sso_tune._evaluate.workers.errors import Portable
from sso_tune._evaluate.workers.pool import Pool, Task
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.cloning import with_params
from sso_tune._sklearn.shared.configuration import configured
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._sklearn.shared.scores import Fold
from sso_tune._types import Params


class CrossValidation:
    def __init__(
        self, problem: Problem, splits: Sequence[tuple[Any, Any]], pool: Pool, **options: Any
    ) -> None:
        # The pool passes ``X`` and ``y`` to every task as its shared arguments.
        self.problem, self.splits, self.pool = problem, splits, pool
        routed = {"fit_params": problem.routed.fit, "score_params": problem.routed.score}
        # These options are keyword arguments for `private.fit_and_score`.
        self.options = {"scorer": problem.scorer, **routed, **options}

    def model(self, params: Params) -> Any:
        return with_params(self.problem.estimator, params)

    def task(self, fit: Callable[..., Any], model: Any, index: int, **more: Any) -> Task:
        train, test = self.splits[index]
        arguments = {"estimator": model, "train": train, "test": test, "parameters": None}
        return Task(configured(fit, self.pool), {**arguments, **self.options, **more}, index)


def fit_fold(**arguments: Any) -> Fold | Portable:
    try:
        return private.fit_and_score(**arguments)
    # A failed fit raises only with error_score="raise".
    except Exception as error:
        return Portable(error)
