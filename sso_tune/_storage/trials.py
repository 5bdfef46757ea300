"""The stored format: a record as an Optuna trial, and back."""

from __future__ import annotations

import bisect
import dataclasses
import math
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import optuna
from optuna.trial import FrozenTrial, TrialState

from sso_tune._jsonable import jsonable
from sso_tune._storage import attributes, private
from sso_tune._storage.codec import Codec
from sso_tune._tuning.trial import Record, State

NOTE = "sso_tune:trial"
CANCELLED = "sso_tune:cancelled"
_RESULT, _PIECE = "sso_tune:result:", "sso_tune:piece:"
TRIAL_STATES: dict[State, TrialState] = {
    "queued": TrialState.WAITING,
    "pending": TrialState.RUNNING,
    "complete": TrialState.COMPLETE,
    "failed": TrialState.FAIL,
}
_STATES = {trial_state: state for state, trial_state in TRIAL_STATES.items()}
TRIAL_STATES |= {"cancelled": TrialState.FAIL, "pruned": TrialState.PRUNED}


class Entry(NamedTuple):
    record: Record
    place: int | None  # how many results came before it, if we told it
    in_format_1: bool


def note(record: Record, **more: Any) -> dict[str, Any]:
    fields = {"generation": record.generation, "results_seen": record.results_seen}
    return attributes.split(NOTE, {**fields, "enqueued": record.enqueued, **more})


def progress_of(trial: FrozenTrial) -> object:
    """What may change while it runs, beside its parameters."""
    return trial.system_attrs.get(NOTE), len(trial.intermediate_values)


def stored_value(record: Record) -> float | None:
    """As in Optuna, a trial that was pruned in training has its last report."""
    if record.state == "pruned" and record.reports:
        last = record.reports[max(record.reports)]
        return None if math.isnan(last) else last
    return record.value_or_estimate


def result_note(record: Record, place: int) -> dict[str, Any]:
    """It is written before the value, and its key holds the value.

    So it is never read beside another: that of a second worker, or Optuna's failure after a crash.
    """
    content = {"place": place, "cost": record.cost, "details": jsonable(record.details)}
    return attributes.split(_result_key(TRIAL_STATES[record.state], stored_value(record)), content)


def task_note(index: int, result: dict[str, Any]) -> dict[str, Any]:
    return attributes.split(f"{_PIECE}{index}", {"result": jsonable(result)})


def read_tasks(trial: FrozenTrial) -> dict[int, dict[str, Any]]:
    stored, owner = trial.system_attrs, f"Trial {trial.number}"
    return {
        int(key.removeprefix(_PIECE)): task["result"]
        for key in stored
        if key.startswith(_PIECE) and (task := attributes.join(stored, key, owner))
    }


def planned_note(record: Record, codec: Codec) -> dict[str, Any]:
    """Optuna takes parameters one by one, so the note has them all, in one write.

    They were chosen for one number, and mean nothing in a trial that got another.
    """
    return note(record, number=record.id, planned=codec.dump(record.params)[0])


def blank_trial(draft: Record, codec: Codec, lease: dict[str, Any]) -> FrozenTrial:
    return _trial(draft, {}, {}, planned_note(draft, codec) | lease)


def is_cancelled(trial: FrozenTrial) -> bool:
    return trial.state == TrialState.FAIL and CANCELLED in trial.system_attrs


def whole_trial(record: Record, place: int, codec: Codec) -> FrozenTrial:
    values, distributions = codec.dump(record.params)
    notes = note(record) | (result_note(record, place) if record.finished else {})
    if record.state == "queued":
        notes[private.FIXED_PARAMS] = values
    if record.state == "cancelled":
        notes[CANCELLED] = True
    return _trial(record, values, distributions, notes)


def read(trial: FrozenTrial, codec: Codec) -> Entry | None:
    """``None`` if it is not, or not yet, one whole setting of the space."""
    stored, owner = trial.system_attrs, f"Trial {trial.number}"
    asked = attributes.join(stored, NOTE, owner) or {}
    value = trial.value if trial.state == TrialState.COMPLETE else None
    queued = stored.get(private.FIXED_PARAMS, {}) if value is None else {}
    # SQL reads take several queries, so a draft's note may come with its successor's parameters.
    is_draft = asked.get("number", trial.number) != trial.number
    if is_draft and not trial.params:
        return None
    params = codec.load(
        {**({} if is_draft else asked.get("planned", {})), **queued, **trial.params}
    )
    if params is None:
        return None
    key = _result_key(trial.state, trial.value)
    told = attributes.join(stored, key, owner) if trial.state.is_finished() else None
    state = "cancelled" if is_cancelled(trial) else _STATES.get(trial.state, "failed")
    reports = dict(trial.intermediate_values) or None
    if trial.state == TrialState.PRUNED and (told or reports):  # or else nothing is known of it
        state = "pruned"
    # Format 1 kept the details in its only note.
    details = (told or asked).get("details")
    record = Record(
        id=trial.number,
        params=params,
        state=state,
        generation=asked.get("generation", 0),
        value=value,
        estimate=trial.value if state == "pruned" and not reports else None,
        reports=reports,
        cost=(told or {}).get("cost"),
        details=details,
        results_seen=asked.get("results_seen"),
        enqueued=asked.get("enqueued", private.FIXED_PARAMS in stored),
        started=trial.datetime_start.timestamp() if trial.datetime_start else None,
        ended=trial.datetime_complete.timestamp() if trial.datetime_complete else None,
    )
    return Entry(record, told["place"] if told else None, asked.get("format_version") == 1)


def in_order(entries: Sequence[Entry], n_earlier: int) -> list[Record]:
    """Results in the order of their arrival, after ``n_earlier`` others; then the unfinished.

    Ours have their place. Those that Optuna finished fill the gaps by number, and those of
    format 1 by the clock, which is all that it kept.
    """
    by_clock = any(entry.in_format_1 for entry in entries)
    if by_clock:
        entries = _with_results_seen(entries, n_earlier)
    results = [entry for entry in entries if entry.record.finished]
    placed = deque(sorted((e.place, e.record.id, e.record) for e in results if e.place is not None))
    unplaced = [entry.record for entry in results if entry.place is None]
    others = deque(sorted(unplaced, key=lambda r: ((by_clock and r.ended) or 0, r.id)))
    ordered: list[Record] = []
    while placed or others:
        due = placed and (not others or placed[0][0] <= n_earlier + len(ordered))
        ordered.append(placed.popleft()[-1] if due else others.popleft())
    return ordered + [entry.record for entry in entries if not entry.record.finished]


def _with_results_seen(entries: Sequence[Entry], n_earlier: int) -> list[Entry]:
    endings = sorted(entry.record.ended for entry in entries if entry.record.ended)

    def dated(entry: Entry) -> Entry:
        record = entry.record
        if not entry.in_format_1 or record.started is None or record.started == record.ended:
            return entry
        seen = n_earlier + bisect.bisect(endings, record.started)
        return entry._replace(record=dataclasses.replace(record, results_seen=seen))

    return list(map(dated, entries))


def _result_key(state: TrialState, value: float | None) -> str:
    if value is None or state == TrialState.FAIL:
        return f"{_RESULT}{'pruned' if state == TrialState.PRUNED else 'failed'}"
    # A database may drop the last digits, and the sign of 0.
    return f"{_RESULT}{'pruned:' * (state == TrialState.PRUNED)}{value + 0.0:.12g}"


def _trial(
    record: Record, values: dict[str, Any], distributions: dict[str, Any], notes: dict[str, Any]
) -> FrozenTrial:
    trial = optuna.create_trial(
        state=TRIAL_STATES[record.state],
        value=stored_value(record),
        intermediate_values=dict(record.reports or {}),
        params=values,
        distributions=distributions,
        system_attrs=notes,
    )
    trial.datetime_start = datetime.fromtimestamp(record.started) if record.started else None
    trial.datetime_complete = datetime.fromtimestamp(record.ended) if record.ended else None
    return trial
