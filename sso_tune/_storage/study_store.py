"""A run's records as the trials of an ordinary Optuna study."""

from __future__ import annotations

import bisect
from collections.abc import Iterable
from datetime import datetime
from typing import Any

import optuna
from optuna.exceptions import UpdateFinishedTrialError
from optuna.trial import FrozenTrial, TrialState

from sso_tune import _checks
from sso_tune._space.space import Space
from sso_tune._storage import private
from sso_tune._storage.codec import Codec
from sso_tune._storage.cursor import Cursor
from sso_tune._storage.database import Database
from sso_tune._storage.signature import FORMAT_VERSION, Problem, open_study
from sso_tune._tuning.store import Store
from sso_tune._tuning.trial import Record, State

NOTE = "sso_tune:trial"
_TRIAL_STATES: dict[State, TrialState] = {
    "queued": TrialState.WAITING,
    "pending": TrialState.RUNNING,
    "complete": TrialState.COMPLETE,
    "failed": TrialState.FAIL,
}
_STATES = {trial_state: state for state, trial_state in _TRIAL_STATES.items()}


class StudyStore(Store):
    """A result is one transaction, so after a crash it is either wholly there or not at all."""

    def __init__(
        self,
        storage: Any,
        name: str,
        space: Space,
        direction: str,
        problem: Problem | None = None,
        way_on: str = "Old results that still hold can be carried over with observe().",
    ) -> None:
        super().__init__()
        self._database, self._name = Database(storage), name
        self._study_id = open_study(self._database, name, direction, space, problem or {}, way_on)
        self._codec, self._cursor = Codec(space), Cursor()
        self.reserved: set[int] = set()

    def address(self) -> dict[str, Any]:
        return {"location": self._database.location, "identity": None}

    def changes(self) -> list[Record]:
        with self._database.reading():
            trials = self._database.storage.get_all_trials(self._study_id, deepcopy=False)
            if not self._cursor.continues(trials):
                raise OSError(f"study {self._name!r} has been deleted or replaced")
        cursor = self._cursor.copy()  # if a trial cannot be read, none counts as seen
        finished, changed = cursor.read(trials)
        records = []
        endings = sorted(t.datetime_complete.timestamp() for t in trials if t.datetime_complete)
        for trial in [*(trial for _, trial in finished), *changed]:
            record = self._record(trial, endings)
            if record is None and trial.state == TrialState.RUNNING:
                self.reserved.add(trial.number)
            else:
                self.reserved.discard(trial.number)
            records += [record] if record else []
        self._cursor, self.next_id = cursor, len(trials)
        return records

    def _record(self, trial: FrozenTrial, endings: list[float]) -> Record | None:
        note = trial.system_attrs.get(NOTE, {"format_version": FORMAT_VERSION})
        _checks.format_version(f"Trial {trial.number}", note.get("format_version"), FORMAT_VERSION)
        queued = (
            {} if trial.state.is_finished() else trial.system_attrs.get(private.FIXED_PARAMS, {})
        )
        params = self._codec.load({**queued, **trial.params})
        if params is None:
            return None
        started = trial.datetime_start.timestamp() if trial.datetime_start else None
        ended = trial.datetime_complete.timestamp() if trial.datetime_complete else None
        return Record(
            id=trial.number,
            params=params,
            state=_STATES.get(trial.state, "failed"),
            generation=note.get("generation", 0),
            value=trial.value if trial.state == TrialState.COMPLETE else None,
            details=note.get("details"),
            results_seen=bisect.bisect(endings, started) if started and started != ended else None,
            enqueued=private.FIXED_PARAMS in trial.system_attrs,
            started=started,
            ended=ended,
        )

    def reserve(self, blank: Record) -> int:
        return self._create(_trial(blank, {}, {}))

    def add(self, record: Record) -> int:
        return self._create(_trial(record, *self._codec.dump(record.params)))

    def _create(self, template: FrozenTrial) -> int:
        storage = self._database.storage
        with self._database.writing():
            trial_id = storage.create_new_trial(self._study_id, template)
            number = storage.get_trial_number_from_id(trial_id)
        self.next_id = number + 1
        return number

    def fill(self, record: Record) -> None:
        with self._database.writing():
            self._write_params(record, written=())

    def claim(self, record: Record) -> bool:
        storage = self._database.storage
        with self._database.writing():
            trial_id = self._trial_id(record)
            try:
                if not storage.set_trial_state_values(trial_id, TrialState.RUNNING):
                    return False
            except UpdateFinishedTrialError:
                return False
            # A trial that Optuna itself enqueued has no parameters yet.
            self._write_params(record, written=storage.get_trial_params(trial_id))
            storage.set_trial_system_attr(trial_id, NOTE, _note(record))
        return True

    def close(self, record: Record) -> bool:
        storage = self._database.storage
        values = None if record.value is None else [record.value]
        with self._database.writing():
            trial_id = self._trial_id(record)
            try:
                if record.details is not None:
                    storage.set_trial_system_attr(trial_id, NOTE, _note(record))
                return storage.set_trial_state_values(trial_id, _TRIAL_STATES[record.state], values)
            except UpdateFinishedTrialError:
                return False

    def _trial_id(self, record: Record) -> int:
        storage = self._database.storage
        return storage.get_trial_id_from_study_id_trial_number(self._study_id, record.id)

    def _write_params(self, record: Record, written: Iterable[str]) -> None:
        trial_id = self._trial_id(record)
        values, distributions = self._codec.dump(record.params)
        for name, distribution in distributions.items():
            if name not in written:
                internal = distribution.to_internal_repr(values[name])
                self._database.storage.set_trial_param(trial_id, name, internal, distribution)

    def study(self) -> optuna.Study:
        return _load(self._database, self._name)


def stored_study(storage: Any, name: str) -> optuna.Study:
    return _load(Database(storage), name)


def _load(database: Database, name: str) -> optuna.Study:
    with database.reading():
        return optuna.load_study(study_name=name, storage=database.storage)


def copied_study(
    space: Space, direction: str, records: Iterable[Record], name: str
) -> optuna.Study:
    storage, codec = optuna.storages.InMemoryStorage(), Codec(space)
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(max(verbosity, optuna.logging.WARNING))  # a copy is not news
    try:
        study_id = storage.create_new_study([optuna.study.StudyDirection[direction.upper()]], name)
    finally:
        optuna.logging.set_verbosity(verbosity)
    for record in sorted(records, key=lambda record: record.id):
        storage.create_new_trial(study_id, _trial(record, *codec.dump(record.params)))
    return optuna.load_study(study_name=name, storage=storage)


def _note(record: Record) -> dict[str, Any]:
    details = {} if record.details is None else {"details": record.details}
    return {"format_version": FORMAT_VERSION, "generation": record.generation, **details}


def _trial(record: Record, values: dict[str, Any], distributions: dict[str, Any]) -> FrozenTrial:
    queued = record.state == "queued"
    trial = optuna.create_trial(
        state=_TRIAL_STATES[record.state],
        value=record.value,
        params=values,
        distributions=distributions,
        system_attrs={NOTE: _note(record), **({private.FIXED_PARAMS: values} if queued else {})},
    )
    trial.datetime_start = datetime.fromtimestamp(record.started) if record.started else None
    trial.datetime_complete = datetime.fromtimestamp(record.ended) if record.ended else None
    return trial
