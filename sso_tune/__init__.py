"""Hyperparameter tuning with a social spider colony."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sso_tune import _old_pickles
from sso_tune._colony import Colony
from sso_tune._errors import StorageError
from sso_tune._space.parameters import Choice, Float, Int, When
from sso_tune._tuner import Tuner
from sso_tune._tuning.trial import Candidate

if TYPE_CHECKING:
    from sso_tune._optuna.pruner import SSOPruner
    from sso_tune._optuna.sampler import SSOSampler
    from sso_tune._sklearn.auto.ready_spaces import ready_space
    from sso_tune._sklearn.auto.search import SSOAutoSearch
    from sso_tune._sklearn.search_cv.search import SSOSearchCV
    from sso_tune._summary import summary
    from sso_tune._summary.recommendation import recommend

__all__ = [
    "Candidate",
    "Choice",
    "Colony",
    "Float",
    "Int",
    "SSOAutoSearch",
    "SSOPruner",
    "SSOSampler",
    "SSOSearchCV",
    "StorageError",
    "Tuner",
    "When",
    "ready_space",
    "recommend",
    "summary",
]
__version__ = "0.2.0"

_old_pickles.install()

# Optuna and scikit-learn are slow to import, so they wait until a name needs them.
_LAZY = {
    "SSOAutoSearch": "._sklearn.auto.search",
    "SSOPruner": "._optuna.pruner",
    "SSOSampler": "._optuna.sampler",
    "SSOSearchCV": "._sklearn.search_cv.search",
    "ready_space": "._sklearn.auto.ready_spaces",
    "recommend": "._summary.recommendation",
    "summary": "._summary",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(".plot", __name__)
    if name in _LAZY:
        return getattr(import_module(_LAZY[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot", "__version__"]
