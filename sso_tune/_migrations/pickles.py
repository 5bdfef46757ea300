"""Bring the state in an older pickle up to date.

Version 0.1.0 wrote no format version, and pickled private objects. Their attributes are copied into
the plain data of format 1. Later formats have only added keys.
"""

import bisect
from collections.abc import Callable
from typing import Any

import numpy as np

from sso_tune._pickling import State, is_versioned, unpack

_RECORD_FIELDS = ("id", "params", "state", "generation", "value", "details", "started", "ended")


def tuner(state: State) -> tuple[State, State]:
    """Return the attributes and the data of a pickled `Tuner`, as today's format has them."""
    attributes, data = _unpack(state, _tuner)
    added: State = {"where": None, "objectives": {}, "limits": {}, "n_warmup_steps": 0}
    return attributes, added | {"notes": {}, "parts": {}, "baseline": None} | data


def sampler(state: State) -> tuple[State, State]:
    return _unpack(state, _sampler)


def pruner(state: State) -> tuple[State, State]:
    attributes, data = unpack(state)
    return attributes, {"n_warmup_steps": 0} | data


def search(state: State, kind: type) -> tuple[State, State]:
    """Return the attributes and the data of a search, with defaults for arguments added since."""
    attributes, data = _unpack(state, _search)
    for base in kind.__mro__:
        if base.__module__ == "sso_tune":
            attributes = vars(base)["__init__"].__kwdefaults__ | attributes
    return attributes, data


def colony(state: State) -> tuple[State, State]:
    return _unpack(state, _colony)


def _unpack(state: State, take_data: Callable[[State], State]) -> tuple[State, State]:
    if is_versioned(state):
        return unpack(state)
    attributes = dict(state)
    return attributes, take_data(attributes)


def _tuner(attributes: State) -> State:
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


def _sampler(attributes: State) -> State:
    data = {name: attributes.pop(f"_{name}") for name in ("options", "constraints_func")}
    return data | {"options": data["options"] | {"cost_aware": False}, "sources": []}


def _search(attributes: State) -> State:
    if "_records" not in attributes:
        return {"trials": None}
    trials = {
        "space": _space(attributes.pop("_space")),
        "records": _records(attributes.pop("_records")),
        "study_name": attributes.pop("_fitted_study_name"),
    }
    return {"trials": trials}


def _colony(attributes: State) -> State:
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
