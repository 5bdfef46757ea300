"""Run fits in workers under the caller's scikit-learn configuration and warning filters."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

from sklearn import config_context, get_config

from sso_tune._evaluate.workers.pool import InlinePool, Pool


def configured(fit: Callable[..., Any], pool: Pool) -> Callable[..., Any]:
    """Wrap ``fit`` so that a worker runs it with this thread's configuration and filters."""
    if not isinstance(pool, InlinePool):
        fit = functools.partial(_under_config, fit, get_config())
    # Threads already share the warning filters, and would race each other to restore them.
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
