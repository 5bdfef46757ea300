"""Supply the private modules and classes that older pickles name, wherever today's code lies.

A listed class that its module lacks becomes the public class of that name, or else a stand-in that
only holds attributes. A listed module that does not exist is made up.
"""

import functools
import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any, Self

_CLASSES = {
    "_colony": "Colony",
    "_errors": "StorageError",
    "_optuna.codec": "Codec",
    "_optuna.database": "Database",
    "_optuna.feed": "Feed",
    "_optuna.sampler": "SSOSampler",
    "_optuna.study_book": "StudyBook",
    "_sklearn.search_cv": "SSOSearchCV",
    "_space.axes": "Continuous Quantiles Stepped",
    "_space.choices": "Choices",
    "_space.parameters": "Choice Float Int",
    "_space.space": "Space",
    "_summary.recommendation": "Recommendation",
    "_summary.report": "Section Summary",
    "_swarm.acquisition": "Acquisition",
    "_swarm.adaptive": "Adaptive",
    "_swarm.domain": "Settings",
    "_swarm.forecast": "Forecast",
    "_swarm.guided": "Guided _Pool",
    "_swarm.kernel": "Features Hyperparameters Kernel",
    "_swarm.memory": "Memory",
    "_swarm.paper": "Paper",
    "_swarm.pending": "Pending",
    "_swarm.results": "Outcome Results",
    "_swarm.rounds": "Rounds",
    "_swarm.search": "Search",
    "_swarm.targets": "Target Warp",
    "_tuner": "Tuner",
    "_tuning.book": "Book",
    "_tuning.candidate": "Candidate Record",
    "_tuning.optimizer": "Optimizer",
    "_tuning.run": "Run",
}
_NAMED_TUPLES = {"Hyperparameters", "Outcome", "Section"}
_MODULES = {f"sso_tune.{name}" for path in _CLASSES for name in (path, path.partition(".")[0])}


class _StandIn:
    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: dict[str, Any] | list[Any]) -> None:
        vars(self).update(state if isinstance(state, dict) else {"fields": state})


class _TupleStandIn(tuple[Any, ...]):
    def __new__(cls, *items: Any) -> Self:
        return super().__new__(cls, items)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (list(self),)


class _OldModules(MetaPathFinder, Loader):
    """Finds the listed modules, and lets each ask `_old_class` for a name that it lacks."""

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if fullname not in _MODULES:
            return None
        spec = PathFinder.find_spec(fullname, path)
        # A folder that holds only leftover bytecode is found without a loader.
        if spec is None or spec.loader is None:
            return ModuleSpec(fullname, self, is_package=True)
        vars(spec.loader)["create_module"] = self.create_module
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        if (path := spec.name.removeprefix("sso_tune.")) in _CLASSES:
            vars(module)["__getattr__"] = functools.partial(_old_class, path)
        return module

    def exec_module(self, module: ModuleType) -> None:
        """Leave a made-up module empty."""


@functools.cache
def _old_class(path: str, name: str) -> type:
    if name not in _CLASSES[path].split():
        raise AttributeError(f"module 'sso_tune.{path}' has no attribute {name!r}")
    base = _TupleStandIn if name in _NAMED_TUPLES else _StandIn
    return getattr(importlib.import_module("sso_tune"), name, None) or type(name, (base,), {})


sys.meta_path.insert(0, _OldModules())
