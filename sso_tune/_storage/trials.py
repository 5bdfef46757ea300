"""Convert records to and from Optuna trials, which defines the stored format.

Whatever Optuna has no field for is kept in notes, which are system attributes of the trial.
"""

import dataclasses
import json
import math
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from sso_tune._jsonable import jsonable
from sso_tune._space.warm_start import StudyKey
from sso_tune._storage import attributes, private
from sso_tune._storage.codec import Codec
from sso_tune._tuning.trial import Record, State

NOTE = "sso_tune:trial"
CANCELLED = "sso_tune:cancelled"
# When a result is retracted, its candidate continues in a new trial. This field of the new trial's
# ``NOTE`` attribute holds the candidate's id.
_REOPENS = "reopens"
# This user attribute repeats that id, so that Optuna's tables and dashboard show it.
_SHOWN_RETRACTION = "retracts"
_RESULT, _TASK = "sso_tune:result:", "sso_tune:piece:"
TRIAL_STATES: dict[State, TrialState] = {
    "queued": TrialState.WAITING,
    "pending": TrialState.RUNNING,
    "complete": TrialState.COMPLETE,
    "failed": TrialState.FAIL,
    "pruned": TrialState.PRUNED,
}
_STATES = {trial_state: state for state, trial_state in TRIAL_STATES.items()}
TRIAL_STATES["cancelled"] = TrialState.FAIL


def note(record: Record, **more: Any) -> dict[str, Any]:
    fields = {"generation": record.generation, "results_seen": record.results_seen}
    if record.reopened_as is not None:
        fields[_REOPENS] = record.id
    return attributes.split(NOTE, {**fields, "enqueued": record.enqueued, **more})


def progress_of(trial: FrozenTrial) -> object:
    """Return a value that changes when a running trial gains a report or its ``NOTE`` changes."""
    return trial.system_attrs.get(NOTE), len(trial.intermediate_values)


def stored_value(record: Record) -> float | None:
    """Return the value to store in Optuna. A trial pruned in training gets its last report."""
    if record.state == "pruned" and record.reports:
        last = record.reports[max(record.reports)]
        return None if math.isnan(last) else last
    return record.value_or_estimate


def stored_values(record: Record) -> list[float] | None:
    value = stored_value(record)
    return None if value is None else list(record.values or [value])


def user_attributes(record: Record) -> dict[str, Any]:
    """Return the user attributes that show a record in Optuna's tables and dashboard.

    The attributes hold the numeric metrics other than the objectives. If the trial replaces a
    retracted result, they also hold the candidate's id. sso_tune never reads them back.
    """
    further = list((record.metrics or {}).items())[len(record.values or ()) :]
    numbers = {name: jsonable(cell) for name, cell in further if isinstance(cell, int | float)}
    return numbers | ({} if record.reopened_as is None else {_SHOWN_RETRACTION: record.id})


def result_note(record: Record, place: int) -> dict[str, Any]:
    """Return the system attributes that describe a result.

    The key under which the description is stored includes the result's value. The description is
    therefore never paired with a different value, such as one that a second worker wrote, or that
    Optuna wrote after a crash.
    """
    content = {"place": place, "cost": record.cost, "details": jsonable(record.details)}
    if record.metrics:
        # The metrics are stored as JSON text, which keeps NaN apart from the string "nan".
        content["metrics"] = json.dumps(record.metrics)
    note = attributes.split(_result_key(TRIAL_STATES[record.state], stored_value(record)), content)
    excesses = [excess for _, excess in record.constraints]
    return note | ({private.CONSTRAINTS: excesses} if excesses else {})


def read_result_note(trial: FrozenTrial) -> dict[str, Any]:
    """Return the description that `result_note` stored with a trial's result.

    Return an empty dict if the trial is unfinished, or if sso_tune did not finish it.
    """
    if not trial.state.is_finished():
        return {}
    key = _result_key(trial.state, _first_value(trial))
    return attributes.join(trial.system_attrs, key, f"Trial {trial.number}") or {}


def partial_result_note(index: int, result: dict[str, Any]) -> dict[str, Any]:
    return attributes.split(f"{_TASK}{index}", {"result": jsonable(result)})


def read_partial_results(trial: FrozenTrial) -> dict[int, dict[str, Any]]:
    stored, owner = trial.system_attrs, f"Trial {trial.number}"
    return {
        int(key.removeprefix(_TASK)): task["result"]
        for key in stored
        if key.startswith(_TASK) and (task := attributes.join(stored, key, owner))
    }


def planned_note(record: Record, codec: Codec) -> dict[str, Any]:
    """Return the ``NOTE`` system attribute for a new trial, including its proposed parameters.

    The attribute stores all the parameters in one write, whereas Optuna takes them one by one. It
    also stores the trial number that the parameters were proposed for, because they are not valid
    if the trial gets a different number.
    """
    return note(record, number=record.id, planned=codec.dump(record.params)[0])


def blank_trial(draft: Record, codec: Codec, lease: dict[str, Any]) -> FrozenTrial:
    return _trial(draft, {}, {}, planned_note(draft, codec) | lease)


def is_cancelled(trial: FrozenTrial) -> bool:
    return trial.state == TrialState.FAIL and CANCELLED in trial.system_attrs


def candidate_id(trial: FrozenTrial) -> int:
    """Return the id of a trial's candidate.

    The id is normally the trial's number. A trial that replaces a retracted result keeps the id of
    the original trial.
    """
    note = trial.system_attrs.get(NOTE)
    return int(note.get(_REOPENS, trial.number)) if isinstance(note, dict) else trial.number


def without_retracted(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    """Drop the trials whose results were retracted, by keeping each candidate's latest trial.

    The list ``trials`` must be in order of trial number.
    """
    latest = {candidate_id(trial): trial.number for trial in trials}
    return [trial for trial in trials if latest[candidate_id(trial)] == trial.number]


def as_trial(record: Record, place: int, codec: Codec) -> FrozenTrial:
    """Convert a record in any state to an Optuna trial that has all its parameters and notes."""
    values, distributions = codec.dump(record.params)
    notes = note(record) | (result_note(record, place) if record.finished else {})
    if record.state == "queued":
        notes[private.FIXED_PARAMS] = values
    if record.state == "cancelled":
        notes[CANCELLED] = True
    return _trial(record, values, distributions, notes)


def study_key_of(name: str, trials: Sequence[FrozenTrial]) -> StudyKey | None:
    began = trials[0].datetime_start if trials else None
    return (name, began.timestamp()) if began else None


def as_record(trial: FrozenTrial) -> Record:
    """Convert any Optuna trial to a record, leaving its parameters as Optuna stores them."""
    is_complete, reports = trial.state == TrialState.COMPLETE, dict(trial.intermediate_values)
    lost_a_race = trial.state == TrialState.PRUNED and NOTE in trial.system_attrs and not reports
    seconds = _seconds_taken(trial) if is_complete else 0
    return Record(
        id=(id_ := candidate_id(trial)),
        reopened_as=None if id_ == trial.number else trial.number,
        params=trial.params,
        state="cancelled" if is_cancelled(trial) else _STATES[trial.state],
        generation=0,
        values=tuple(trial.values) if is_complete else None,
        constraints=tuple(private.constraints_of(trial).items()),
        estimate=_first_value(trial) if lost_a_race else None,
        reports=reports or None,
        enqueued=private.FIXED_PARAMS in trial.system_attrs,
        # A trial that was added with its result has no duration, so its cost is unknown.
        cost=seconds if seconds > 0 else None,
        started=trial.datetime_start.timestamp() if trial.datetime_start else None,
        ended=trial.datetime_complete.timestamp() if trial.datetime_complete else None,
    )


def _first_value(trial: FrozenTrial) -> float | None:
    return trial.values[0] if trial.values else None


def _seconds_taken(trial: FrozenTrial) -> float:
    """Return a trial's duration in seconds, or 0 if it lacks a start or an end.

    Optuna's ``duration`` fails if two versions of Optuna wrote the two times, and only one of the
    times has a time zone.
    """
    start, end = trial.datetime_start, trial.datetime_complete
    return (end.astimezone() - start.astimezone()).total_seconds() if start and end else 0


def read(trial: FrozenTrial, codec: Codec, *, space_has_changed: bool = False) -> Record | None:
    """Convert a stored Optuna trial to a `Record` that holds the user's own parameter values.

    Return ``None`` if the trial's parameters are not a complete, valid setting of the search space.
    That includes a new trial whose parameters have not been written yet. If the study's space
    has changed, any trial that is known to be whole is read, even if it lies outside the space.
    """
    stored, owner = trial.system_attrs, f"Trial {trial.number}"
    asked = attributes.join(stored, NOTE, owner) or {}
    queued = {} if trial.state == TrialState.COMPLETE else stored.get(private.FIXED_PARAMS, {})
    # If the proposed parameters were meant for another trial number, they are a draft, which the
    # trial's worker will replace. An SQL read takes several queries, so it may return the draft
    # together with the parameters of the replacement.
    is_draft = asked.get("number", trial.number) != trial.number
    if is_draft and not trial.params:
        return None
    is_whole = trial.state == TrialState.COMPLETE or bool(asked and not is_draft)
    given = ({} if is_draft else asked.get("planned", {})) | queued | trial.params
    params = codec.load(given, may_be_outside=space_has_changed and is_whole and bool(given))
    if params is None:
        return None
    told, record = read_result_note(trial), as_record(trial)
    has_estimate = record.state == "pruned" and told and not record.reports
    is_unexplained = record.state == "pruned" and not (told or record.reports)
    return dataclasses.replace(
        record,
        params=params,
        state="failed" if is_unexplained else record.state,
        generation=asked.get("generation", 0),
        metrics=json.loads(told["metrics"]) if "metrics" in told else None,
        estimate=_first_value(trial) if has_estimate else None,
        cost=told.get("cost"),
        details=told.get("details"),
        results_seen=asked.get("results_seen"),
        place=told.get("place"),
        enqueued=asked.get("enqueued", private.FIXED_PARAMS in stored),
    )


def in_order(records: Sequence[Record], n_earlier: int) -> list[Record]:
    """Sort results in the order of their arrival, and put unfinished records last.

    ``n_earlier`` is the number of results that arrived before these records. A result that sso_tune
    wrote has its position in the field ``place``. Results that Optuna wrote without sso_tune take
    the remaining positions, in the order given.
    """
    results = [record for record in records if record.finished]
    placed = deque(sorted((r.place, r.id, r) for r in results if r.place is not None))
    others = deque(record for record in results if record.place is None)
    ordered: list[Record] = []
    while placed or others:
        due = placed and (not others or placed[0][0] <= n_earlier + len(ordered))
        ordered.append(placed.popleft()[-1] if due else others.popleft())
    return ordered + [record for record in records if not record.finished]


def _result_key(state: TrialState, value: float | None) -> str:
    if value is None or state == TrialState.FAIL:
        return f"{_RESULT}{'pruned' if state == TrialState.PRUNED else 'failed'}"
    prefix = "pruned:" if state == TrialState.PRUNED else ""
    # A database may drop the last digits, and the sign of 0.
    return f"{_RESULT}{prefix}{value + 0.0:.12g}"


def _trial(
    record: Record, values: dict[str, Any], distributions: dict[str, Any], notes: dict[str, Any]
) -> FrozenTrial:
    trial = optuna.create_trial(
        state=TRIAL_STATES[record.state],
        values=stored_values(record),
        user_attrs=user_attributes(record),
        intermediate_values=dict(record.reports or {}),
        params=values,
        distributions=distributions,
        system_attrs=notes,
    )
    trial.datetime_start = datetime.fromtimestamp(record.started) if record.started else None
    trial.datetime_complete = datetime.fromtimestamp(record.ended) if record.ended else None
    return trial
