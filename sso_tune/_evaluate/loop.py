"""The evaluation loop, which keeps the workers busy with trials until a limit is reached.

Each trial is split into tasks, which are single function calls. A ticket tracks one task.
"""

import contextlib
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from sso_tune._evaluate.evaluator import Evaluator, worker_death
from sso_tune._evaluate.job import Job, RacedJob
from sso_tune._evaluate.workers.pool import Lost, Raised, Task
from sso_tune._tuning.trial import Record

# A trial is tried again after its process dies once, because another trial or the machine may have
# caused that death.
_ATTEMPTS = 2
# Pauses last at most this many seconds, so that an interrupt is noticed within a second.
_LONGEST_PAUSE = 0.5


@dataclass(eq=False)
class _Batch:
    records: list[Record]
    n_open: int


@dataclass(eq=False)
class _Trial:
    job: Job
    batch: _Batch
    # This counts the processes that died while running the trial, before this `Loop` took it over.
    deaths: int
    n_tasks_out: int = 0


@dataclass(eq=False)
class _Ticket:
    trial: _Trial
    task: Task
    # If this is true, no other task runs at the same time. If a worker then dies again, only this
    # task can be at fault.
    alone: bool
    deaths: int = 0


class Loop:
    def __init__(self, evaluator: Evaluator) -> None:
        self._run, self._evaluator = evaluator.run, evaluator
        self._pool, self._schedule = evaluator.pool, evaluator.schedule
        self._unstarted: deque[_Trial] = deque()
        self._started: list[_Trial] = []
        self._done: deque[_Trial] = deque()
        self._delayed: deque[_Ticket] = deque()
        self._running: set[_Ticket] = set()
        self._errors: list[Exception] = []

    def run(self) -> None:
        """Run trials until the schedule has no more.

        An error in asking for trials or in finishing one is raised only after the running trials
        have finished. It carries the notes of any later errors, which hold results that could not
        be stored.
        """
        with self._run.store.renewing():
            try:
                self._keep_busy()
                if self._errors:
                    raise self._errors.pop(0)
            except BaseException as error:
                for other in self._errors:
                    for note in [] if other is error else getattr(other, "__notes__", []):
                        error.add_note(note)
                raise
            finally:
                self._schedule.release()

    def _keep_busy(self) -> None:
        pause = 0.05
        while True:
            self._hand_out(may_begin=True)
            if self._running:
                self._receive(self._pool.wait())
                # Storing results takes time, so the free workers get their next tasks first.
                self._hand_out(may_begin=False)
            elif self._started and not self._done:
                # Every started trial is waiting for another, which only a race can bring about.
                assert self._evaluator.race is not None
                self._evaluator.race.unblock()
            elif not self._done:
                if not (self._evaluator.may_begin(0) and self._schedule.waits_for_others()):
                    return
                self._evaluator.wait_for_others()
                time.sleep(pause := min(2 * pause, _LONGEST_PAUSE))
            while self._done:
                self._finish(self._done.popleft())

    def _hand_out(self, *, may_begin: bool) -> None:
        if any(ticket.alone for ticket in self._running):
            return
        while len(self._running) < self._pool.size:
            ticket = self._delayed.popleft() if self._delayed else self._next_ticket(may_begin)
            if ticket is None:
                return
            if ticket.alone and self._running:
                self._delayed.appendleft(ticket)
                return
            if self._pool.shares_our_fate:
                self._run.mark(ticket.trial.job.record.id, is_running=True)
            self._pool.submit(ticket, ticket.task)
            self._running.add(ticket)
            if ticket.alone:
                return

    def _next_ticket(self, may_begin: bool) -> _Ticket | None:
        """Return the next task to run, in a `_Ticket`, or ``None`` if there is none.

        The task comes from the oldest trial that has one, so that each trial finishes as early as
        possible. If no started trial has a task and ``may_begin`` is true, a new trial is started.
        """
        for trial in list(self._started):
            if ticket := self._ticket_of(trial):
                return ticket
        while may_begin and not self._done and (self._unstarted or self._begin_batch()):
            trial = self._unstarted.popleft()
            if trial.deaths >= _ATTEMPTS:
                trial.job.fail("two processes ended while they were running it", None)
            elif not self._schedule.start_trial():
                self._leave(trial)
                continue
            elif trial.job.gives_way():
                # Cancelling raises ValueError if the trial has been finished elsewhere.
                with contextlib.suppress(ValueError):
                    self._run.cancel([trial.job.record.id])
                self._leave(trial)
                continue
            self._started.append(trial)
            if ticket := self._ticket_of(trial):
                return ticket
        return None

    def _ticket_of(self, trial: _Trial) -> _Ticket | None:
        """Return a trial's next task in a `_Ticket`, or ``None`` if it has none to start now.

        A trial that has no work left is moved to the queue of trials whose results are to be
        stored.
        """
        task = trial.job.next_task()
        if task is not None:
            trial.n_tasks_out += 1
            return _Ticket(trial, task, alone=bool(trial.deaths) and self._pool.shares_our_fate)
        if not trial.n_tasks_out and not trial.job.is_waiting():
            self._started.remove(trial)
            self._done.append(trial)
        return None

    def _begin_batch(self) -> bool:
        evaluator, race, n_under_way = self._evaluator, self._evaluator.race, len(self._started)
        if not evaluator.may_begin(n_under_way):
            return False
        try:
            taken = self._schedule.take_batch(self._pool.size, n_under_way, evaluator.overshoot)
        except Exception as error:
            self._wind_down(error)
            return False
        if not taken:
            return False
        batch = _Batch([record for record, _ in taken], len(taken))
        evaluator.begin(batch.records)
        if race:
            race.begin(batch.records)
        for record, deaths in taken:
            job = RacedJob(record, evaluator, race) if race else Job(record, evaluator)
            self._unstarted.append(_Trial(job, batch, max(deaths - self._pool.n_excused_deaths, 0)))
        return True

    def _receive(self, arrivals: list[tuple[Any, Any]]) -> None:
        raised = None
        for ticket, result in arrivals:
            self._running.remove(ticket)
            trial = ticket.trial
            if isinstance(result, Raised):
                raised = raised or result.error
                continue
            if not isinstance(result, Lost):
                trial.job.accept(ticket.task, result)
            elif result.timed_out:
                trial.job.fail(result.reason, None)
            elif ticket.deaths + 1 < _ATTEMPTS:
                alone = not self._pool.isolates
                self._delayed.append(_Ticket(trial, ticket.task, alone, ticket.deaths + 1))
                continue
            else:
                reason = f"{result.reason}, twice"
                trial.job.fail(reason, worker_death(trial.job.record, reason))
            trial.n_tasks_out -= 1
            if not trial.n_tasks_out and (ticket := self._ticket_of(trial)):
                self._delayed.append(ticket)
            elif not trial.n_tasks_out and trial in self._started:
                # A trial that only waits for others is not to blame if this process dies.
                self._run.mark(trial.job.record.id, is_running=False)
        if raised is not None:
            while self._done:
                self._finish(self._done.popleft())
            raise raised

    def _finish(self, trial: _Trial) -> None:
        try:
            if trial.job.finish():
                self._schedule.stop()
        except Exception as error:
            self._wind_down(error)
        self._leave(trial)

    def _leave(self, trial: _Trial) -> None:
        trial.batch.n_open -= 1
        if not trial.batch.n_open:
            self._schedule.count(record.id for record in trial.batch.records)
            if self._evaluator.end(trial.batch.records):
                self._schedule.stop()

    def _wind_down(self, error: Exception) -> None:
        self._errors.append(error)
        self._schedule.stop()
