"""Evaluate each trial of ``sso-tune run`` by running the user's program once."""

import math
import shlex
import signal
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sso_tune import _checks, _clock
from sso_tune._cli.printed import PrintedValues
from sso_tune._cli.programs import Ending, Program
from sso_tune._cli.results import as_words, result_of
from sso_tune._cli.template import CommandTemplate
from sso_tune._errors import StorageError
from sso_tune._pruning.pruning import Pruning
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record, Result
from sso_tune._workers.evaluator import Evaluator, Job, cost_of
from sso_tune._workers.pool import Task

# This much of the end of a program's output is kept, to be shown after a failure.
_KEPT_BYTES, _KEPT_LINES = 2_000, 5


class FinishedTrial(NamedTuple):
    record: Record
    result: Result
    last_lines: list[str]
    log: Path


@dataclass(kw_only=True)
class ProgramEvaluator(Evaluator):
    run: Run
    file: str
    template: CommandTemplate
    # This maps each name in a result to the name under which the program prints that value.
    printed_names: Mapping[str, str]
    logs: Path
    trial_timeout: float
    prunes: bool
    interrupt: threading.Event
    on_finish: Callable[[FinishedTrial], None]
    # The pruning rule is refreshed after each result.
    pruning: Pruning = field(init=False)

    def begin(self, records: Sequence[Record]) -> list[Job]:
        self.pruning = self.run.pruning()
        return [_ProgramJob(record, self) for record in records]

    def tell(self, trial: FinishedTrial) -> None:
        id_, result = trial.record.id, trial.result
        try:
            self.run.tell_if_open(id_, result)
        except StorageError as refusal:
            if result.state == "complete":
                words = as_words(self.run.objective, result)
                refusal.add_note(
                    f"To keep the result of trial {id_}, run: "
                    f"sso-tune tell {shlex.quote(self.file)} {id_} {words}"
                )
            raise
        self.pruning = self.run.pruning()
        self.on_finish(trial)


class _ProgramJob(Job):
    def __init__(self, record: Record, evaluator: ProgramEvaluator) -> None:
        super().__init__(record)
        self._evaluator, self._is_due = evaluator, True
        self._log = evaluator.logs / f"{record.id}.log"
        names = list(evaluator.printed_names.values())
        self._printed = PrintedValues(names, keeps_reports=evaluator.prunes)
        # Values on standard error never count. They are read only to explain a missing result.
        self._printed_as_error = PrintedValues(names)
        self._n_judged, self._last_output = 0, b""
        self._judged_reports: dict[int, float] = {}
        # The result remains None after an interrupt, so that the trial stays pending.
        self._result: Result | None = None

    def next_task(self) -> Task | None:
        was_due, self._is_due = self._is_due, False
        return Task(self._run_program, {}) if was_due else None

    def accept(self, task: Task, result: Result | None) -> None:
        self._result = result

    def fail(self, reason: str, error: Exception | None) -> None:
        self._is_due, self._result = False, Result.failure(reason)

    def finish(self) -> bool:
        if self._result is not None:
            lines = self._last_output.decode(errors="replace").splitlines()
            last_lines = [line for line in lines if line.strip()][-_KEPT_LINES:]
            self._evaluator.tell(FinishedTrial(self.record, self._result, last_lines, self._log))
        return False

    def _run_program(self, worker: int) -> Result | None:
        evaluator, started = self._evaluator, _clock.now()
        command = evaluator.template.fill(self.record.params, self.record.id, worker)
        listeners = self._listener(self._printed), self._listener(self._printed_as_error)
        # An unwritable log is no fault of the settings, so it must raise here, outside the ``try``
        # that would record a failed trial.
        self._log.touch()
        try:
            program = Program(command, self._log, listeners, evaluator.interrupt)
        except OSError as error:
            return Result.failure(f"{command[0]} could not be started: {error.strerror}")
        ending = program.supervise(evaluator.trial_timeout, self._should_prune)
        reports = self._printed.reports() or None
        if ending is Ending.INTERRUPTED:
            return None
        if ending is Ending.PRUNED:
            return Result(math.nan, pruned=True, reports=self._judged_reports)
        if ending is Ending.TIMED_OUT:
            limit = f"--trial-timeout={evaluator.trial_timeout:g}"
            return Result.failure(f"it was stopped by {limit}", reports)
        if problem := _describe_exit(program.exit_code) or self._problem_with_output():
            return Result.failure(problem, reports)
        last, names = self._printed.last, evaluator.printed_names
        result = result_of(evaluator.run.objective, {n: float(last[names[n]]) for n in names})
        return result._replace(cost=cost_of(_clock.now() - started), reports=reports)

    def _listener(self, values: PrintedValues) -> Callable[[bytes], None]:
        def listen(output: bytes) -> None:
            values.feed(output)
            self._last_output = (self._last_output + output[-_KEPT_BYTES:])[-_KEPT_BYTES:]

        return listen

    def _should_prune(self) -> bool:
        if self._printed.n_reports == self._n_judged:
            return False
        self._n_judged, self._judged_reports = self._printed.n_reports, self._printed.reports()
        curve = self._evaluator.run.objective.curve(self._judged_reports)
        return self._evaluator.pruning.should_stop(self.record.id, curve)

    def _problem_with_output(self) -> str | None:
        for name in self._evaluator.printed_names.values():
            value = self._printed.last.get(name)
            if value is None and name in self._printed_as_error.last:
                return f"it printed {name} to standard error, and only standard output counts"
            if value is None:
                return f"it printed no result, such as '{name}: 0.31'"
            if isinstance(value, str):
                return f"it printed {_checks.brief(value)} as {name}, which is not a plain number"
            if math.isnan(value):
                return f"it printed NaN as {name}"
        return None


def _describe_exit(code: int) -> str | None:
    if code >= 0:
        return f"it exited with status {code}" if code else None
    return f"it was ended by signal {-code} ({signal.strsignal(-code)})"
