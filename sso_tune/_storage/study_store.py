"""Store a run's records as the trials of an ordinary Optuna study."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.exceptions import UpdateFinishedTrialError
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from sso_tune import _checks
from sso_tune._space.changes import without_dict
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source
from sso_tune._storage import attributes, leases, private, trials
from sso_tune._storage.codec import Codec
from sso_tune._storage.cursor import Cursor
from sso_tune._storage.databases.database import Database
from sso_tune._storage.signature import (
    ProblemDescription,
    changed_keys,
    check_or_sign,
    has_changed,
    sign_changes,
)
from sso_tune._storage.study import StoredStudy
from sso_tune._storage.trials import study_key_of
from sso_tune._tuning.store import Store
from sso_tune._tuning.trial import Record

_EXCUSED = "sso_tune:excused"
_UNWRITTEN = "it accepted a write, but does not show it"


class StudyStore(Store):
    """A `Store` that keeps its records in an Optuna study.

    A trial is finished by one final write, so a crash never leaves a half-written result.
    """

    def __init__(self, study: StoredStudy, space: Space) -> None:
        super().__init__()
        self.study, self.space, self._database = study, space, study.database
        self.reserved: set[int] = set()
        self.being_filled: set[int] = set()
        self._leases = leases.Leases(study, self.leases)
        self._unfinished: dict[int, FrozenTrial] = {}
        self._cursor, self._n_results = Cursor(), 0
        # A candidate whose result was retracted continues in a new Optuna trial. This maps the id
        # of each such candidate to the number of its latest trial.
        self._reopened_as: dict[int, int] = {}
        # A change of the space is not stored until the first new trial is, so that a mistake that
        # is undone leaves no trace.
        self._unstored_changes: Mapping[str, str] = {}
        # These distributions, by parameter name, have passed Optuna's checks in an earlier write.
        self._approved: dict[str, BaseDistribution] = {}
        # This maps the id of an adopted trial to the number of processes that have died in it.
        self._deaths: dict[int, int] = {}

    @classmethod
    def open(
        cls,
        study: StoredStudy,
        problem: ProblemDescription,
        sources: Sequence[Source],
        siblings: str,
    ) -> StudyStore:
        """Open a store on the study, creating the study or checking that it is for ``problem``.

        If the study has to be created and the storage holds other studies, the user is warned,
        because the name may be a mistake. The warm-start studies in ``sources`` do not count as
        other studies, and nor do those whose names match the regular expression ``siblings``.
        """
        known = [siblings, *(re.escape(s.study_key[0]) for s in sources if s.study_key)]
        created = study.create_if_missing(problem.objective.directions, "|".join(known))
        changes = check_or_sign(study, problem, created=created)
        store = cls(study, problem.space)
        store._identify()
        store._unstored_changes = changes
        return store

    @classmethod
    def at(cls, address: Mapping[str, Any], name: str, space: Space) -> StudyStore:
        """Return a store for the location that `address` returned when a run was pickled.

        The store does not connect until it is used, because the storage may be out of reach.
        """
        database = Database(address["location"], create=False)
        store = cls(StoredStudy(database, name, address["identity"]), space)
        store._unstored_changes = address.get("changes", {})
        return store

    def address(self) -> dict[str, Any]:
        address = {"location": self._database.location, "identity": self.study.identity}
        return address | ({"changes": self._unstored_changes} if self._unstored_changes else {})

    @functools.cached_property
    def _codec(self) -> Codec:
        return Codec(self.space, with_aliases=not self._database.tells_names_apart)

    def changes(self) -> list[Record]:
        stored = self.study.trials()
        if len(stored) < self._cursor.n_seen:
            raise self.study.gone()
        # Advance a copy of the cursor, so that an error in reading one trial leaves all the trials
        # to be read again.
        cursor = self._cursor.copy()
        finished, changed = cursor.read(stored, watch=trials.progress_of)
        records, left_out = [], []
        for trial in finished + changed:
            record = self._read(trial)
            if record is None and trial.state == TrialState.RUNNING:
                self.reserved.add(trial.number)
                continue
            self.reserved.discard(trial.number)
            if record is not None:
                records.append(record)
            elif trial.state == TrialState.COMPLETE:
                left_out.append(trial.number)
        if left_out:
            _checks.warn(
                f"Trials {_checks.brief(left_out)} of study {self.study.name!r} are not whole "
                "settings of the space, so they are left out. to_study() still shows them."
            )
        records = self._in_order(records, stored)
        self._n_results += sum(record.finished for record in records)
        self._cursor, self.next_id = cursor, len(stored)
        self.study_key = study_key_of(self.study.name, stored)
        for record in (record for record in records if record.reopened_as is not None):
            self._reopened_as[record.id] = max(record.number, self._number_of(record.id))
        self._unfinished = {
            id_: stored[number]
            for number in cursor.unfinished
            if self._number_of(id_ := trials.candidate_id(stored[number])) == number
        }
        self.being_filled = {n for n in self.reserved if leases.has_owner(stored[n].system_attrs)}
        return records

    @property
    def _has_changed(self) -> bool:
        """Whether the study has results of another space than today's."""
        return bool(self._unstored_changes) or has_changed(self.study)

    def _has_had_other_values(self, name: str) -> bool:
        changed = [*self._unstored_changes, *changed_keys(self.study)]
        return repr(name) in map(without_dict, changed)

    def _read(self, trial: FrozenTrial) -> Record | None:
        self._codec.follow(trial.distributions, self._has_had_other_values)
        return trials.read(trial, self._codec, space_has_changed=self._has_changed)

    def new_choices(self) -> list[tuple[str, Any]]:
        return self._codec.new_choices() if self._has_changed else []

    def _identify(self) -> None:
        self.study.identify(may_be_read_only=False)

    def _in_order(self, records: list[Record], stored: Sequence[FrozenTrial]) -> list[Record]:
        return trials.in_order(records, self._n_results)

    def peek(self, id_: int) -> tuple[Record, int] | None:
        if self.study.identity is None:
            return None
        with self._database.reading() as storage:
            n_results = private.count_finished(storage, self.study.id, without=trials.CANCELLED)
            if n_results is None:
                return None
            trial = private.trial_by_number(storage, self.study.id, id_)
        self.study.require_same_identity()
        if trial is None or trials.candidate_id(trial) != id_:
            return None
        record = self._read(trial)
        return None if record is None else (record, n_results)

    def reserve(self, draft: Record, *, leased: bool) -> int:
        lease = self._leases.attribute("held" if leased else "manual")
        return self._create(trials.blank_trial(draft, self._codec, lease))

    def add(self, record: Record, place: int) -> int:
        return self._create(trials.as_trial(record, place, self._codec))

    def reopen(self, draft: Record) -> int:
        # Optuna never changes a finished trial, so the candidate continues in a new trial.
        trial = trials.as_trial(draft, 0, self._codec)
        trial.system_attrs.update(self._leases.attribute("released"))
        self._reopened_as[draft.id] = self._create(trial)
        return self._reopened_as[draft.id]

    def _create(self, template: FrozenTrial) -> int:
        if self._unstored_changes:
            sign_changes(self.study, self._unstored_changes)
            self._unstored_changes = {}
        with self._database.writing() as storage:
            trial_id = storage.create_new_trial(self.study.id, template)
            number = storage.get_trial_number_from_id(trial_id)
            if number < self.next_id:
                raise OSError(_UNWRITTEN)
        self.next_id = number + 1
        return number

    def fill(self, record: Record, *, redrafted: bool) -> None:
        with self._database.writing() as storage:
            trial_id = self._trial_id(storage, record.id)
            if redrafted:
                note = trials.planned_note(record, self._codec)
                attributes.write_to_trial(storage, trial_id, note)
            values, distributions = self._codec.dump(record.params)
            is_approved = all(self._approved.get(n) == one for n, one in distributions.items())
            if not (
                is_approved and private.insert_params(storage, trial_id, values, distributions)
            ):
                self._write_params(storage, trial_id, record, written=())
                self._approved.update(distributions)

    def claim(self, record: Record, *, leased: bool) -> bool:
        with self._database.writing() as storage, contextlib.suppress(UpdateFinishedTrialError):
            trial_id = self._trial_id(storage, record.id)
            # Take the lease first. If this process died and left a running trial without a lease,
            # no other worker would be responsible for picking the trial up.
            state: leases.LeaseState = "held" if leased else "manual"
            if not self._leases.acquire(storage, trial_id, record.id, state):
                return False
            attributes.write_to_trial(storage, trial_id, trials.note(record))
            if not storage.set_trial_state_values(trial_id, TrialState.RUNNING):
                self._leases.write(storage, trial_id, "withdrawn")
                return False
            # A trial that Optuna itself enqueued has no parameters yet.
            self._write_params(storage, trial_id, record, storage.get_trial_params(trial_id))
            return True
        return False

    def close(self, record: Record, place: int) -> bool:
        values = trials.stored_values(record)
        with self._database.writing() as storage, contextlib.suppress(UpdateFinishedTrialError):
            trial_id = self._trial_id(storage, record.id)
            trial = storage.get_trial(trial_id)
            self._require_same_settings(trial, record)
            if len(trial.params) < len(record.params):
                # The process that asked for this trial was interrupted before it had written all
                # the parameters.
                self._write_params(storage, trial_id, record, trial.params)
            for step, report in (record.reports or {}).items():
                if trial.intermediate_values.get(step) != report:
                    storage.set_trial_intermediate_value(trial_id, step, report)
            for name, number in trials.user_attributes(record).items():
                storage.set_trial_user_attr(trial_id, name, number)
            attributes.write_to_trial(storage, trial_id, trials.result_note(record, place))
            return _end(storage, trial_id, trials.TRIAL_STATES[record.state], values)
        return False

    def report(self, id_: int, step: int, value: float) -> bool:
        with self._database.writing() as storage, contextlib.suppress(UpdateFinishedTrialError):
            storage.set_trial_intermediate_value(self._trial_id(storage, id_), step, value)
            return True
        return False

    def keep_partial_result(self, id_: int, index: int, result: dict[str, Any]) -> None:
        with self._database.writing() as storage, contextlib.suppress(UpdateFinishedTrialError):
            trial_id, note = self._trial_id(storage, id_), trials.partial_result_note(index, result)
            attributes.write_to_trial(storage, trial_id, note)
            # The trial has got further than those processes did, so it was not what killed them.
            if deaths := self._deaths.pop(id_, 0):
                storage.set_trial_system_attr(trial_id, _EXCUSED, deaths)

    def partial_results(self, id_: int) -> dict[int, dict[str, Any]]:
        return trials.read_partial_results(self._unfinished[id_]) if id_ in self._unfinished else {}

    def notes(self, prefix: str) -> dict[str, dict[str, Any]]:
        keys = (key for key in self.study.last_attributes if key.startswith(prefix))
        return {key: note for key in keys if (note := self.study.note(key))}

    def write_note(self, key: str, content: dict[str, Any]) -> None:
        self.study.write_note(key, content)

    def cancel(self, id_: int) -> bool:
        with self._database.writing() as storage, contextlib.suppress(UpdateFinishedTrialError):
            trial_id = self._trial_id(storage, id_)
            storage.set_trial_system_attr(trial_id, trials.CANCELLED, True)
            return _end(storage, trial_id, TrialState.FAIL, None)
        return False

    def abandoned(self, *, with_ownerless: bool) -> set[int]:
        """Return the ids of the pending trials whose workers have died or stopped.

        A trial whose worker died or stopped before writing its settings is cancelled instead.
        """
        found = set()
        for id_, trial in self._unfinished.items():
            stored = trial.system_attrs
            if trial.state == TrialState.WAITING or self._leases.live_holders(stored, id_):
                continue
            if id_ in self.being_filled:
                self._cancel_if_blank(id_)
            elif leases.belongs_to_a_loop(stored) or (
                with_ownerless and not leases.has_owner(stored)
            ):
                found.add(id_)
        return found

    def has_owned_asks(self) -> bool:
        return any(leases.has_owner(trial.system_attrs) for trial in self._unfinished.values())

    def has_doubtful_asks(self) -> bool:
        unfinished = self._unfinished.items()
        return any(self._leases.is_in_doubt(trial.system_attrs, id_) for id_, trial in unfinished)

    def _cancel_if_blank(self, number: int) -> None:
        """Cancel a trial without settings, unless its owner has just written them."""
        with self._database.reading() as storage:
            trial = storage.get_trial(self._trial_id(storage, number))
        if self._read(trial) is None:
            self.cancel(number)
            self.reserved.discard(number)
            self.being_filled.discard(number)

    def adopt(self, record: Record) -> int | None:
        with self._database.writing() as storage, contextlib.suppress(UpdateFinishedTrialError):
            trial_id = self._trial_id(storage, record.id)
            if self._leases.acquire(storage, trial_id, record.id, "held"):
                trial = storage.get_trial(trial_id)
                self._write_params(storage, trial_id, record, trial.params)
                self._deaths[record.id] = leases.count_deaths(trial.system_attrs)
                return self._deaths[record.id] - trial.system_attrs.get(_EXCUSED, 0)
        return None

    def mark(self, id_: int, *, is_running: bool) -> None:
        self._write_lease(id_, "running" if is_running else "held")

    def release(self, id_: int) -> None:
        self._write_lease(id_, "released")

    def renewing(self) -> contextlib.AbstractContextManager[None]:
        return self._leases.renewing()

    def _write_lease(self, id_: int, state: leases.LeaseState) -> None:
        with self._database.writing() as storage, contextlib.suppress(UpdateFinishedTrialError):
            self._leases.write(storage, self._trial_id(storage, id_), state)

    def _number_of(self, id_: int) -> int:
        return self._reopened_as.get(id_, id_)

    def _trial_id(self, storage: BaseStorage, id_: int) -> int:
        """Return the storage's internal id for the current trial of the candidate ``id_``."""
        return storage.get_trial_id_from_study_id_trial_number(self.study.id, self._number_of(id_))

    def _require_same_settings(self, trial: FrozenTrial, record: Record) -> None:
        """Raise `StorageError` if the stored trial has other settings than ``record``.

        The settings can differ if the study was restored from a backup, and has since given the
        same id to another trial.
        """
        stored, ours = self._read(trial), self.space.locate(record.params)
        if not (stored and np.allclose(self.space.locate(stored.params), ours, equal_nan=True)):
            raise self.study.gone()

    def _write_params(
        self, storage: BaseStorage, trial_id: int, record: Record, written: Iterable[str]
    ) -> None:
        values, distributions = self._codec.dump(record.params)
        for name, distribution in distributions.items():
            if name not in written:
                internal = distribution.to_internal_repr(values[name])
                storage.set_trial_param(trial_id, name, internal, distribution)
        # Optuna drops a parameter silently if the database treats its name as equal to the name of
        # another parameter.
        if missing := values.keys() - storage.get_trial_params(trial_id).keys():
            raise OSError(f"it did not keep the parameters {sorted(missing)}; rename them")


def _end(storage: BaseStorage, trial_id: int, state: TrialState, values: Any) -> bool:
    if not storage.set_trial_state_values(trial_id, state, values):
        return False
    # SQL raises if a commit fails, and reading a trial back from it is slow.
    if not (private.database_of(storage) or storage.get_trial(trial_id).state.is_finished()):
        raise OSError(_UNWRITTEN)
    return True
