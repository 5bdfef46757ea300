"""Convert the state of a `Tuner` to the plain data that its pickle holds, and back."""

import copy
from collections.abc import Mapping
from typing import Any

from sso_tune._space.serialisation import dump_space, load_space
from sso_tune._tuner.metrics import check_objective
from sso_tune._tuning.run import Run
from sso_tune._tuning.serialisation import OPTIONS, RESULT, SOURCE, dump_records, load_records
from sso_tune._tuning.store import Store
from sso_tune._tuning.trial import Result


def dump(run: Run, study_name: str, untold: Mapping[int, Result]) -> dict[str, Any]:
    address = run.store.address()
    return {
        "space": dump_space(run.space),
        "where": run.space.where,
        "direction": run.objective.direction,
        "objectives": dict(zip(run.objective.names, run.objective.directions, strict=False)),
        "limits": run.objective.limits,
        "settings": OPTIONS.dump(run.options),
        "n_warmup_steps": run.n_warmup_steps,
        "study_name": study_name,
        "baseline": run.written_baseline,
        "sources": [SOURCE.dump(source) for source in run.sources],
        "storage": address,
        "records": [] if address else dump_records(run.records()),
        "notes": run.store.kept_notes,
        "parts": run.store.kept_parts,
        "interrupted_tells": sorted(run.interrupted_tells),
        "unevaluated": sorted(run.store.leases.ids | run.store.leases.released),
        "untold": {id_: RESULT.dump(result) for id_, result in untold.items()},
    }


def load(data: Mapping[str, Any]) -> tuple[Run, str, dict[int, Result]]:
    space = load_space(data["space"]).restricted(data["where"])
    store = Store(load_records(data["records"], space))
    store.kept_notes, store.kept_parts = copy.deepcopy((data["notes"], data["parts"]))
    if data["storage"]:
        from sso_tune._migrations.studies import AnyFormatStore

        store = AnyFormatStore.at(data["storage"], data["study_name"], space)
    sources = [SOURCE.load(source) for source in data["sources"]]
    options, n_warmup_steps = OPTIONS.load(data["settings"]), data["n_warmup_steps"]
    run = Run(
        space,
        options,
        check_objective(data["objectives"] or data["direction"], data["limits"]),
        store,
        sources,
        n_warmup_steps,
        data["interrupted_tells"],
    )
    run.written_baseline = data["baseline"]
    store.leases.leave(data["unevaluated"])
    return run, data["study_name"], {id_: RESULT.load(told) for id_, told in data["untold"].items()}
