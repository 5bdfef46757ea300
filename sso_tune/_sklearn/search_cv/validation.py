"""The data and folds of a search, and one fit as a task for a worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.cloning import with_params
from sso_tune._sklearn.shared.configuration import configured
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._sklearn.shared.scores import Fold
from sso_tune._types import Params
from sso_tune._workers.errors import Portable
from sso_tune._workers.pool import Pool, Task


@dataclass
class CrossValidation:
    estimator: Any
    X: Any
    y: Any
    splits: Sequence[tuple[Any, Any]]
    options: dict[str, Any]  # for `private.fit_and_score`
    pool: Pool  # which has ``X`` and ``y`` as its shared arguments

    @classmethod
    def of(
        cls, problem: Problem, splits: Sequence[tuple[Any, Any]], pool: Pool, **options: Any
    ) -> Self:
        routed = {"fit_params": problem.routed.fit, "score_params": problem.routed.score}
        options = {"scorer": problem.scorer, **routed, **options}
        return cls(problem.estimator, problem.X, problem.y, splits, options, pool)

    def model(self, params: Params) -> Any:
        return with_params(self.estimator, params)

    def task(self, fit: Callable[..., Any], model: Any, index: int, **more: Any) -> Task:
        train, test = self.splits[index]
        arguments = {"estimator": model, "train": train, "test": test, "parameters": None}
        return Task(configured(fit, self.pool), {**arguments, **self.options, **more}, index)


def fit_fold(**arguments: Any) -> Fold | Portable:
    try:
        return private.fit_and_score(**arguments)
    except Exception as error:  # under error_score="raise"
        return Portable(error)
