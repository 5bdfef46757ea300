"""Hyperparameter tuning with a social spider colony.

The package offers several front ends:

- `Tuner` tunes any function through ask and tell, or through `Tuner.optimize`. Its space is built
  from `Float`, `Int`, `Choice` and `When`, and it hands out `Candidate` objects.
- `SSOSearchCV` and `SSOAutoSearch` tune scikit-learn estimators, and `ready_space` gives a
  ready-made space for an estimator.
- `SSOSampler` and `SSOPruner` plug into Optuna.
- `Colony` optimises a vector of numbers between lower and upper bounds.
- `summary`, `recommend` and `sso_tune.plot` describe the results.

To read the code, begin with ``_tuner/tuner.py``, and follow `Tuner.ask` through ``_tuning/run.py``
to ``_search/search.py``. Each folder's ``__init__.py`` describes the folder. In this list, a folder
imports only from folders that come after it:

- ``_cli`` is the ``sso-tune`` command.
- ``plot`` draws a run.
- ``_tuner`` is the front end for a loop of one's own.
- ``_analysis`` reads, models and summarises a run.
- ``_sklearn``, ``_colony`` and ``_optuna`` are the other front ends.
- ``_evaluate`` evaluates trials in parallel, part by part, and races them.
- ``_migrations`` reads what older releases have stored.
- ``_storage`` keeps a run in an Optuna study.
- ``_tuning`` holds the state of a run.
- ``_space`` maps named parameters to and from coordinates between 0 and 1.
- ``_search`` proposes the next point from the results so far.
- ``_pruning`` decides whether to stop a trial early.
- ``_model`` is the Gaussian process.
- ``_swarm`` has the equations of the social spider algorithm.

The files beside this one are shared helpers:

- ``_checks.py`` and ``_options.py`` check arguments, and ``_errors.py`` has `StorageError`.
- ``_pickling.py`` writes and reads pickles.
- ``_files.py`` reads the files that users name.
- ``_jsonable.py``, ``_passwords.py`` and ``_wording.py`` prepare values for output.
- ``_clock.py`` keeps time, ``_quiet.py`` silences warnings, ``_ranking.py`` ranks and samples
  results, and ``_types.py`` has type aliases.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

# This import comes first, because it prepares the modules that older pickles name.
import sso_tune._migrations.stand_ins  # noqa: F401
from sso_tune._colony.colony import Colony
from sso_tune._errors import StorageError
from sso_tune._space.parameters import Choice, Float, Int, When
from sso_tune._tuner.tuner import Tuner
from sso_tune._tuning.trial import Candidate

if TYPE_CHECKING:
    from sso_tune._analysis.recommendation import recommend
    from sso_tune._analysis.summary import summary
    from sso_tune._optuna.pruner import SSOPruner
    from sso_tune._optuna.sampler import SSOSampler
    from sso_tune._sklearn.auto.ready_spaces import ready_space
    from sso_tune._sklearn.auto.search import SSOAutoSearch
    from sso_tune._sklearn.search_cv.search import SSOSearchCV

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
__version__ = "0.4.0"

# Optuna and scikit-learn are slow to import, so these names are imported on first use.
_LAZY = {
    # Users get objects of these four classes, but never make them. Pickles name them here.
    "Confirmation": "._analysis.confirmation",
    "Recommendation": "._analysis.recommendation",
    "RetractionView": "._storage.retractions",
    "Summary": "._analysis.summary.report",
    "SSOAutoSearch": "._sklearn.auto.search",
    "SSOPruner": "._optuna.pruner",
    "SSOSampler": "._optuna.sampler",
    "SSOSearchCV": "._sklearn.search_cv.search",
    "ready_space": "._sklearn.auto.ready_spaces",
    "recommend": "._analysis.recommendation",
    "summary": "._analysis.summary",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(".plot", __name__)
    if name in _LAZY:
        return getattr(import_module(_LAZY[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot", "__version__"]
