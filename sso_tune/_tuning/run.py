"""The state of one tuning run.

Callers must check the user's input before they pass it in. Every method of `Run` is thread-safe.
"""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import math
import threading
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sso_tune import _checks
from sso_tune._errors import StorageError
from sso_tune._pruning.pruning import Pruning
from sso_tune._search.domain import SearchOptions
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source, placed
from sso_tune._tuning.focus import Focus
from sso_tune._tuning.objective import Losses, Objective
from sso_tune._tuning.store import BY_HAND, Caller, Store
from sso_tune._tuning.trial import Record, Result
from sso_tune._tuning.trial_index import Imputation, TrialIndex
from sso_tune._types import Overshoot, Params

if TYPE_CHECKING:
    from sso_tune._tuning.asking import Asker


class Run:
    """Keeps the records of a run's trials, hands out new trials and records their results.

    The search is derived from the records, so it can be dropped and rebuilt at any time.
    """

    def __init__(
        self,
        space: Space,
        options: SearchOptions,
        objective: Objective,
        store: Store,
        sources: Sequence[Source] = (),
        n_warmup_steps: int = 0,
        interrupted_tells: Collection[int] = (),
    ) -> None:
        self.sources, self.n_warmup_steps = sources, n_warmup_steps
        self.space, self.options, self.objective, self.store = space, options, objective, store
        self.interrupted_tells = set(interrupted_tells)
        # If a file describes the run, this is the first entry of its ``initial_params``.
        self.written_baseline: Any = None
        self._lock, self._reads_left = threading.RLock(), math.inf
        self._trials = TrialIndex(space, objective, n_warmup_steps)
        # These are the ids of the records that an `enqueue` call on this object has added, or has
        # found to exist already. `_complete` does not reuse their settings for a later call.
        self._our_enqueued: set[int] = set()
        self.focus_on(Focus(space, options, sources))

    def focus_on(self, focus: Focus) -> None:
        """Restart the search, so that it learns only from the trials that ``focus`` includes."""
        with self._lock:
            self.focus, self.options = focus, focus.options
            self._source_tasks = [(one, placed(one, focus.space)) for one in focus.sources]
            self._asker: Asker | None = None

    def refresh(self) -> None:
        """Read the records that have been written to the store since the last read."""
        with self._lock:
            for record in self.store.changes():
                self._trials.apply(record)

    def finished(self) -> list[Record]:
        with self._current() as trials:
            return list(trials.finished)

    @property
    def last_read(self) -> TrialIndex:
        """The trials as they were after the last ask or tell, without another read of the store."""
        return self._trials

    def pending(self) -> list[Record]:
        with self._current() as trials:
            return trials.in_state("pending")

    @property
    def parameter_names(self) -> list[str]:
        """The names in the space, and then any that only results of an earlier space have."""
        outside = (record for record in self._trials.records.values() if record.is_outside)
        dropped = (name for record in outside for name in record.params)
        return list(dict.fromkeys([*self.space.parameter_names, *dropped]))

    def records(self) -> list[Record]:
        """Return every record, including retracted results.

        The results come first, in their order of arrival. Unfinished trials follow, and then
        cancelled trials.
        """
        with self._current() as trials:
            unfinished = [record for _, record in sorted(trials.unfinished.items())]
            return trials.arrivals + unfinished + trials.cancelled

    def record(self, id_: int) -> Record:
        """Return the record with this id as it was last read, without reading the store."""
        return self._trials.records[id_]

    def find(self, id_: int) -> Record | None:
        """Return the record with this id. The store is read only if the id is not yet known."""
        with self._lock:
            if id_ not in self._trials.records:
                self.refresh()
            return self._trials.records.get(id_)

    def n_finished(self) -> int:
        with self._current() as trials:
            return len(trials.finished)

    def n_arrivals(self) -> int:
        """Count the results, including retracted ones, in the same way as `Record.results_seen`."""
        with self._current() as trials:
            return len(trials.arrivals)

    def best(self) -> Record | None:
        with self._current() as trials:
            return trials.best

    def front(self) -> list[Record]:
        return self.objective.front(self.finished())

    def has_retractions(self) -> bool:
        with self._current() as trials:
            return len(trials.arrivals) > len(trials.finished)

    def impute_with(self, imputation: Imputation) -> None:
        with self._lock:
            self._trials.use(imputation)

    def standing_of(self, id_: int) -> Losses | None:
        """Return the losses by which the stop rules judge a finished trial.

        A failed trial is judged by the substitute value that is imputed to it. Return ``None`` if
        the trial has neither a real nor an imputed value.
        """
        with self._lock:
            record = self._trials.records[id_]
            imputed = self._trials.imputed(record)
            values = record.values if imputed is None else (imputed,)
            if record.is_outside:
                return None
            return values and self.objective.standing(values, record.constraints)

    @property
    def imputation_basis(self) -> object:
        return self._trials.imputation.basis

    def pruning(self) -> Pruning:
        """Return a copy of the pruning rule, which later results do not change.

        The copy knows the results that had arrived when the store was last read.
        """
        with self._lock:
            return copy.copy(self._trials.pruning)

    def ask(
        self, count: int | None, caller: Caller = BY_HAND, overshoot: Overshoot | None = None
    ) -> list[Record]:
        """Hand out up to ``count`` new trials, or one generation if ``count`` is ``None``."""
        with self._current(), self.store.leases.taking(), self._asking() as asker:
            return asker.ask(count, caller, overshoot)

    def adopt(self, count: float, caller: Caller) -> list[tuple[Record, int]]:
        """Take over up to ``count`` pending trials whose evaluation loop has stopped or died.

        Return each trial's record with the number of processes that died while running that trial.
        """
        leases = self.store.leases
        with self._current() as trials, leases.taking():
            left = self.store.abandoned(with_ownerless=caller.owns_study) | leases.released
            adopted: list[tuple[Record, int]] = []
            for id_ in sorted(left & trials.unfinished.keys() - leases.ids):
                record = trials.records[id_]
                if len(adopted) < count and (deaths := self.store.adopt(record)) is not None:
                    leases.take(id_, caller)
                    with self._asking() as asker:
                        if not asker.cancel_if_forbidden(record):
                            adopted.append((record, deaths))
            return adopted

    def mark(self, id_: int, *, is_running: bool) -> None:
        # A storage error must not end the other running trials. The next tell reports it.
        with contextlib.suppress(StorageError):
            if self.store.leases.start(id_) if is_running else self.store.leases.pause(id_):
                self.store.mark(id_, is_running=is_running)

    def keep_partial_result(self, id_: int, index: int, result: dict[str, Any]) -> None:
        # A storage error is safe to ignore here. The final tell includes this part of the result
        # too, and raises if the storage is still broken.
        with self._lock, contextlib.suppress(StorageError):
            self.store.keep_partial_result(id_, index, result)

    def release(self, caller: Caller) -> None:
        """Give up the pending trials that ``caller`` holds.

        The next evaluation loop, in any process, can then take them over.
        """
        with self._lock:
            trials, ids = self._trials, self.store.leases.end(caller)
            open_ids = [id_ for id_ in ids if id_ in trials.unfinished or id_ not in trials.records]
            self.store.leases.leave(open_ids)
            # If the release cannot be written, the trials still become free when this process ends.
            with contextlib.suppress(StorageError):
                for id_ in open_ids:
                    self.store.release(id_)

    def cancel(self, ids: Collection[int], *, may_be_queued: bool = False) -> None:
        """Cancel pending trials. Nothing is written unless all of the trials are pending.

        With ``may_be_queued``, queued trials can be cancelled too.
        """
        with self._current() as trials:
            for id_ in ids:
                if not (may_be_queued and id_ in trials.unfinished):
                    trials.require_open(id_)
            for id_ in ids:
                if not self.store.cancel(id_):
                    raise ValueError(f"Candidate {id_} has just been told by another process.")
                record = trials.records[id_]
                trials.apply(dataclasses.replace(record, state="cancelled", ended=time.time()))

    def retract(self, ids: Collection[int]) -> None:
        """Discard the results of finished trials, so that the trials are pending again.

        Nothing is written unless all of the trials are finished.
        """
        with self._current() as trials:
            for id_ in ids:
                if id_ not in trials.records or not trials.records[id_].finished:
                    raise ValueError(
                        f"Candidate {id_} has no result to retract. The finished candidates are "
                        f"{_checks.brief(sorted(record.id for record in trials.finished))}."
                    )
            for id_ in ids:
                draft = trials.records[id_].reopened(self.store.next_id, time.time())
                trials.apply(dataclasses.replace(draft, reopened_as=self.store.reopen(draft)))
                self.store.leases.leave([id_])
                self.interrupted_tells.discard(id_)

    def report(self, id_: int, value: float, step: int | None) -> bool:
        """Record an intermediate value of a pending trial, and return whether it is now pruned."""
        with self._current() as trials:
            if id_ in self.interrupted_tells and trials.records[id_].state == "pruned":
                return True
            trials.require_open(id_)
            record = trials.records[id_]
            step = max(record.reports or [-1]) + 1 if step is None else step
            reports = {**(record.reports or {}), step: value}
            if _starts_again(record.reports or {}, step, value):
                self._note_restart(id_, step)
            if not self.store.report(id_, step, value):
                raise ValueError(f"Candidate {id_} has just been told by another process.")
            trials.apply(dataclasses.replace(record, reports=reports))
            # Training that resumes from a checkpoint reports earlier steps again, so the curve is
            # judged only up to the step that has just been reported.
            so_far = self.objective.curve({s: v for s, v in reports.items() if s <= step})
            if id_ in trials.restarted or not trials.pruning.should_stop(id_, so_far):
                return False
            self.tell({id_: Result(math.nan, pruned=True, reports=reports)})
            return True

    def _note_restart(self, id_: int, step: int) -> None:
        if not self._trials.restarted:
            _checks.warn(
                f"Candidate {id_} reported step={step} again, with another value. If the steps "
                "start again in each fold, each fold overwrites the last, so such trials are not "
                "pruned. Count the steps on through the folds, or leave out step."
            )
        self._trials.note_restart(id_)

    def tell(self, results: Mapping[int, Result]) -> None:
        """Record the results of pending trials. Nothing is written unless all are pending.

        A call that failed midway can be repeated: the results that it did write are skipped.
        """
        if self._tell_without_reading(results):
            return
        with self._current() as trials:
            due = {id_: told for id_, told in results.items() if not self._is_retry(id_, told)}
            for id_ in due:
                trials.require_open(id_)
            self.interrupted_tells.update(results)
            for id_, result in due.items():
                record = self._ended(trials.records[id_], result)
                if self.store.close(record, len(trials.arrivals)):
                    trials.apply(record)
                    continue
                self.refresh()
                # The trial is still pending, so the write did not fail because another process
                # finished it. Optuna also refuses silently if a write violates a database
                # constraint.
                if id_ in trials.unfinished:
                    raise StorageError(
                        f"The storage refused the result of candidate {id_}, and gave no reason. "
                        "Check the database's log, then make the same call again."
                    )
                if not self._is_retry(id_, result):
                    raise ValueError(f"Candidate {id_} has just been told by another process.")
            self.interrupted_tells.difference_update(results)

    def _tell_without_reading(self, results: Mapping[int, Result]) -> bool:
        """Try to record a single result without reading the study, and return whether that worked.

        This shortcut is for a process that has read no trial yet. On SQL, its cost does not grow
        with the study. Any unusual case is left to the normal path, which reads every trial.
        """
        with self._lock:
            if len(results) != 1 or self._trials.records:
                return False
            [(id_, result)] = results.items()
            if (found := self.store.peek(id_)) is None or found[0].state != "pending":
                return False
            record, place = found
            self.interrupted_tells.add(id_)
            was_written = self.store.close(self._ended(record, result), place)
            self.interrupted_tells.discard(id_)
            return was_written

    def tell_if_open(self, id_: int, result: Result) -> None:
        """Record a result. If the trial has already been finished elsewhere, warn instead."""
        try:
            self.tell({id_: result})
        except ValueError:
            record = self._trials.records[id_]
            if record.state == "cancelled":
                return
            if not record.finished:
                raise
            _checks.warn(
                f"Candidate {id_} {result.in_words()}, but had meanwhile been finished "
                f"elsewhere, as {record.as_told()}. The study keeps that."
            )

    def observe(self, params: Params, result: Result) -> Record:
        with self._current() as trials:
            ending = _ending(result)
            ending["started"] = ending["ended"]
            generation = trials.next_generation(1, self.options.population_size)
            return self._add(params=params, generation=generation, **ending)

    def enqueue(self, fixed: Params | Space, *, only_once: bool = False) -> bool:
        """Queue settings for a later ask, and return whether they were queued.

        ``fixed`` is either complete settings, or a space in which some parameters are fixed.

        By default, settings are skipped if they repeat a trial that the search learns from and that
        has not failed. A run that allows repeats skips nothing. With ``only_once``, repeated
        settings are always skipped, even if the earlier trial failed or the run allows repeats.
        """
        with self._current() as trials:
            may_repeat = self.options.allow_repeats and not only_once
            params = self._complete(fixed, may_repeat) if isinstance(fixed, Space) else fixed
            if params is None:
                return False
            in_focus = filter(self.focus.seen, trials.with_params(params))
            twins = [record for record in in_focus if only_once or record.state != "failed"]
            if twins and not may_repeat:
                self._our_enqueued.update(twin.id for twin in twins)
                return False
            fields = {"state": "queued", "generation": trials.generation, "enqueued": True}
            self._our_enqueued.add(self._add(params=params, **fields).id)
            return True

    def _complete(self, fixed: Space, may_repeat: bool) -> Params | None:
        """Choose values for the parameters that the partly fixed space ``fixed`` leaves free.

        A resumed script calls `enqueue` again, and should not queue a second trial. So unless
        repeats are allowed, this reuses matching settings that an earlier execution of the script
        queued. If there are none, the search chooses the values.
        """
        for id_, record in () if may_repeat else sorted(self._trials.records.items()):
            is_free = (
                record.enqueued and id_ not in self._our_enqueued and record.state != "cancelled"
            )
            if is_free and fixed.agrees_with(record.params) and fixed.is_allowed(record.params):
                return record.params
        with self._asking() as asker:
            return asker.complete(fixed)

    @contextlib.contextmanager
    def reading_once(self) -> Iterator[None]:
        """Make all the calls inside the ``with`` block share one read of the store."""
        with self._lock:
            self._reads_left = 1
            try:
                yield
            finally:
                self._reads_left = math.inf

    @contextlib.contextmanager
    def _asking(self) -> Iterator[Asker]:
        """Yield the run's `Asker`, and build it first if there is none.

        An exception may leave the `Asker` half-updated, so it is kept for reuse only if the
        ``with`` block succeeds.
        """
        # These imports are deferred because the search loads SciPy, which would double the running
        # time of a process that only tells a result.
        from sso_tune._model.threads import one_blas_thread
        from sso_tune._tuning.asking import Asker

        asker, self._asker = self._asker, None
        if asker is None:
            key = self.store.study_key
            sources = [task for s, task in self._source_tasks if task and not s.is_study(key)]
            asker = Asker(self._trials, self.store, self.focus, sources)
        # The thread limit is set here once for the batch, rather than once for each proposal.
        with one_blas_thread():
            yield asker
        self._asker = asker

    @contextlib.contextmanager
    def _current(self) -> Iterator[TrialIndex]:
        """Lock the records, and bring them up to date."""
        with self._lock:
            if self._reads_left > 0:
                self.refresh()
                self._reads_left -= 1
            yield self._trials

    def _add(self, **fields: Any) -> Record:
        draft = self.objective.measured(Record(id=-1, **fields))
        record = dataclasses.replace(draft, id=self.store.add(draft, len(self._trials.arrivals)))
        self._trials.apply(record)
        return record

    def _ended(self, record: Record, result: Result) -> Record:
        return self.objective.measured(dataclasses.replace(record, **_ending(result)))

    def _is_retry(self, id_: int, result: Result) -> bool:
        """Return whether an earlier tell, which failed midway, has already written this result."""
        record = self._trials.records.get(id_)
        if id_ not in self.interrupted_tells or record is None or not record.finished:
            return False
        return record.values == self._ended(record, result).values


def _starts_again(reports: Mapping[int, float], step: int, value: float) -> bool:
    """Return whether a report gives the first step a new value after later steps were reported.

    Training that resumes from a checkpoint never does this. Such a report therefore shows that the
    steps are being counted from the start again, as in a new fold.
    """
    return len(reports) > 1 and step == min(reports) and repr(reports[step]) != repr(value)


def _ending(result: Result) -> dict[str, Any]:
    return result.fields() | {"ended": time.time()}
