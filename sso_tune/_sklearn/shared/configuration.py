"""Have a worker fit under the caller's configuration of scikit-learn, and its warning filters."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

from sklearn import config_context, get_config

from sso_tune._workers.pool import InlinePool, Pool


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
