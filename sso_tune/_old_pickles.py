"""Read the unversioned pickles that version 0.1.0 wrote at commit b488e17.

Those pickles name private classes, so each module that has since been removed is replaced by a
stand-in. Objects of the private classes are never used directly: their attributes are copied into
the plain data of pickle format 1.
"""

from __future__ import annotations

import bisect
import functools
import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from sso_tune._pickling import State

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
_NAMED_TUPLES = {"Hyperparameters", "Outcome"}
_RECORD_FIELDS = ("id", "params", "state", "generation", "value", "details", "started", "ended")


class _StandIn:
    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: State | list[Any]) -> None:
        vars(self).update(state if isinstance(state, dict) else {"fields": state})


class _TupleStandIn(tuple[Any, ...]):
    def __new__(cls, *items: Any) -> _TupleStandIn:
        return super().__new__(cls, items)


class _GoneModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, module = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == "sso_tune" and module in _CLASSES else None

    def exec_module(self, module: ModuleType) -> None:
        package = importlib.import_module("sso_tune")
        for name in _CLASSES[module.__name__.partition(".")[2]].split():
            base = _TupleStandIn if name in _NAMED_TUPLES else _StandIn
            setattr(module, name, getattr(package, name, None) or type(name, (base,), {}))


@functools.cache
def install() -> None:
    """Install the import hook that provides the stand-in modules.

    The hook comes last in ``sys.meta_path``, so it is consulted only for modules that do not exist.
    """
    sys.meta_path.append(_GoneModules())


def tuner(attributes: State) -> State:
    run, loop = vars(attributes.pop("_run")), vars(attributes.pop("_optimizer"))
    database = vars(run["book"]).get("_database")
    location = database and (vars(database).get("_location") or database.arguments[0])
    unfinished = [record for _, record in sorted(run["_unfinished"].items())]
    return {
        "space": _space(run["space"]),
        "direction": run["direction"],
        "settings": vars(run["settings"]),
        "study_name": attributes.pop("_study_name"),
        "sources": [],
        "storage": {"location": location, "identity": None} if database else None,
        "records": [] if database else _records(run["_finished"] + unfinished),
        "interrupted_tells": sorted(run["_interrupted_tells"]),
        "unevaluated": sorted(loop["_unevaluated"]),
        "untold": {id_: {"value": value} for id_, value in loop["_untold"].items()},
    }


def sampler(attributes: State) -> State:
    data = {name: attributes.pop(f"_{name}") for name in ("options", "constraints_func")}
    return data | {"options": data["options"] | {"cost_aware": False}, "sources": []}


def search(attributes: State) -> State:
    if "_records" not in attributes:
        return {"trials": None}
    trials = {
        "space": _space(attributes.pop("_space")),
        "records": _records(attributes.pop("_records")),
        "study_name": attributes.pop("_fitted_study_name"),
    }
    return {"trials": trials}


def colony(attributes: State) -> State:
    names = "strategy direction asked generation n_evaluations best_position best_loss"
    checkpoint = {name: attributes.pop(f"_{name}") for name in names.split()}
    rng: np.random.Generator = attributes.pop("_rng")
    swarm = {"spiders": vars(attributes.pop("_spiders")), "rng": rng.bit_generator.state}
    return {"checkpoint": {"format_version": 1, **checkpoint, **swarm}}


def _space(space: Any) -> list[State]:
    return [{name: _axis(axis) for name, axis in branch.items()} for branch in space.branches]


def _axis(axis: Any) -> State:
    old = vars(axis)
    if "values" in old:
        return {"values": old["values"], "ordered": old["ordered"], "origin": ""}
    if "_parameter" in old:
        return {"range": old["_parameter"], "open_ends": bool(old.get("_margin"))}
    distribution, description = old["_distribution"], old["_description"]
    return {"distribution": distribution, "discrete": old["whole"], "description": description}


def _records(records: list[Any]) -> list[State]:
    rows = [dict(zip(_RECORD_FIELDS, record.fields, strict=False)) for record in records]
    endings = sorted(row["ended"] for row in rows if row["ended"])
    for row in rows:
        asked = row["started"] and row["started"] != row["ended"]
        row["results_seen"] = bisect.bisect_right(endings, row["started"]) if asked else None
        row["enqueued"] = row["state"] == "queued"
        for name in ("started", "ended"):
            row[name] = row[name] and row[name].timestamp()
    return rows
