"""The data and folds of a search, and one fit as a task for a worker."""

import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn import config_context, get_config

from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.cloning import with_params
from sso_tune._sklearn.shared.scores import Fold
from sso_tune._types import Params
from sso_tune._workers.errors import Portable
from sso_tune._workers.pool import InlinePool, Pool, Task


@dataclass
class CrossValidation:
    estimator: Any
    X: Any
    y: Any
    splits: Sequence[tuple[Any, Any]]
    options: dict[str, Any]  # for `private.fit_and_score`
    pool: Pool  # which has ``X`` and ``y`` as its shared arguments

    def model(self, params: Params) -> Any:
        return with_params(self.estimator, params)

    def task(self, fit: Callable[..., Any], model: Any, index: int, **more: Any) -> Task:
        train, test = self.splits[index]
        arguments = {"estimator": model, "train": train, "test": test, "parameters": None}
        return Task(configured(fit, self.pool), {**arguments, **self.options, **more}, index)


def configured(fit: Callable[..., Any], pool: Pool) -> Callable[..., Any]:
    """Have a worker call a function under this thread's configuration and warning filters."""
    if not isinstance(pool, InlinePool):
        fit = functools.partial(_under_config, fit, get_config())
    # Threads share the warning filters already, and would race to put them back.
    return fit if pool.in_process else functools.partial(_under_filters, fit, [*warnings.filters])


def _under_config(fit: Callable[..., Any], config: dict[str, Any], **arguments: Any) -> Any:
    with config_context(**config):
        return fit(**arguments)


def _under_filters(fit: Callable[..., Any], filters: list[Any], **arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.resetwarnings()
        for action, message, category, module, line in filters:
            message, module = (getattr(text, "pattern", text) or "" for text in (message, module))
            warnings.filterwarnings(action, message, category, module, line, append=True)
        return fit(**arguments)


def fit_fold(**arguments: Any) -> Fold | Portable:
    try:
        return private.fit_and_score(**arguments)
    except Exception as error:  # under error_score="raise"
        return Portable(error)
