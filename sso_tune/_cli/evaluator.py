"""Evaluate each trial of ``sso-tune run`` by running the user's program once."""

import errno
import math
import os
import shlex
import signal
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sso_tune._cli.messages import say
from sso_tune._cli.printed import PrintedValue
from sso_tune._cli.procedure import Procedure
from sso_tune._cli.programs import Ending, Program, ProgramPool
from sso_tune._cli.readings import Form
from sso_tune._cli.results import as_words, result_of
from sso_tune._cli.template import CommandTemplate
from sso_tune._errors import NO_ROOM, StorageError
from sso_tune._pruning.pruning import Pruning
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record, Result
from sso_tune._workers.evaluator import Evaluator, Job, cost_of
from sso_tune._workers.pool import Task

# This much of the end of a program's output is kept, to be shown after a failure.
_KEPT_BYTES, _KEPT_LINES = 2_000, 5
# These errors mean that the machine, and not the command, keeps a program from starting.
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM)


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
    procedure: Procedure
    # This maps each name in a result to the name under which the program prints that value.
    printed_names: Mapping[str, str]
    logs: Path
    trial_timeout: float
    prunes: bool
    pool: ProgramPool
    on_finish: Callable[[FinishedTrial], None]
    on_wait: Callable[[], None]
    # The pruning rule is refreshed after each result.
    pruning: Pruning = field(init=False)

    def begin(self, records: Sequence[Record]) -> list[Job]:
        self.pruning = self.run.pruning()
        return [_ProgramJob(record, self) for record in records]

    def show_progress(self) -> None:
        self.on_wait()

    def tell(self, trial: FinishedTrial, printed: Sequence[PrintedValue]) -> None:
        id_, result = trial.record.id, trial.result
        try:
            if result.state == "complete":
                self._admit(id_, printed)
            self.run.tell_if_open(id_, result)
        except (StorageError, ValueError) as refusal:
            if result.state == "complete":
                words = as_words(self.run.objective, result)
                when = "" if isinstance(refusal, StorageError) else " once it is comparable"
                refusal.add_note(
                    f"To keep the result of trial {id_}{when}, run: "
                    f"sso-tune tell {shlex.quote(self.file)} {id_} {words}"
                )
            raise
        self.pruning = self.run.pruning()
        self.on_finish(trial)

    def _admit(self, id_: int, printed: Sequence[PrintedValue]) -> None:
        forms = {value.name: form for value in printed if (form := value.form())}
        try:
            is_first = self.procedure.admit(forms)
        except ValueError as cause:
            raise _left_open(id_, str(cause)) from None
        for value in printed if is_first else ():
            if others := value.passed_over():
                read = _labelled(forms[value.name].label, value.name)
                rest = " or ".join(_labelled(other, value.name) for other in sorted(others))
                say(f"The result is read from {read}, not from {rest}. --metric can change that.")


class _ProgramJob(Job):
    def __init__(self, record: Record, evaluator: ProgramEvaluator) -> None:
        super().__init__(record)
        self._evaluator, self._is_due = evaluator, True
        self._log = evaluator.logs / f"{record.id}.log"
        first, *others = names = evaluator.printed_names.values()
        # Only the first name can be a learning curve.
        self._curve = PrintedValue(first, keeps_reports=evaluator.prunes)
        self._printed = [self._curve, *map(PrintedValue, others)]
        # Values on standard error never count. They are read only to explain a missing result.
        self._printed_as_error = list(map(PrintedValue, names))
        self._last_output = b""
        self._judged_reports: dict[int, float] = {}
        # The trial stays pending unless it gets a result. After an interrupt it gets nothing, and
        # after trouble that is not the fault of its settings it gets an error, which stops the run.
        self._outcome: Result | ValueError | None = None

    def next_task(self) -> Task | None:
        was_due, self._is_due = self._is_due, False
        return Task(self._attempt, {}) if was_due else None

    def accept(self, task: Task, result: Result | ValueError | None) -> None:
        self._outcome = result

    def fail(self, reason: str, error: Exception | None) -> None:
        self._is_due, self._outcome = False, Result.failure(reason)

    def finish(self) -> bool:
        if isinstance(self._outcome, ValueError):
            raise self._outcome
        if self._outcome is not None:
            trial = FinishedTrial(self.record, self._outcome, self._last_lines(), self._log)
            self._evaluator.tell(trial, self._printed)
        return False

    def _last_lines(self) -> list[str]:
        lines = self._last_output.decode(errors="replace").splitlines()
        return [line for line in lines if line.strip()][-_KEPT_LINES:]

    def _attempt(self, worker: int) -> Result | ValueError | None:
        command = self._evaluator.template.fill(self.record.params, self.record.id, worker)
        listeners = self._listener(self._printed), self._listener(self._printed_as_error)
        try:
            program = Program(command, self._log, listeners, self._evaluator.pool)
        except OSError as error:
            return _left_open(self.record.id, f"{self._log} cannot be written: {error.strerror}.")
        try:
            program.start()
        except OSError as error:
            reason = f"{command[0]} could not be started: {error.strerror}"
            if error.errno in _SHORTAGES:
                return _left_open(self.record.id, f"{reason}. Try fewer --jobs.")
            return Result.failure(reason)
        outcome = self._supervise(program)
        has_failed = isinstance(outcome, Result) and outcome.state == "failed"
        if has_failed and (trouble := program.log_trouble or self._complaint_of_no_room()):
            return _left_open(self.record.id, f"it failed for a cause outside it: {trouble}.")
        return outcome

    def _supervise(self, program: Program) -> Result | ValueError | None:
        evaluator = self._evaluator
        ending = program.supervise(evaluator.trial_timeout, self._should_prune)
        reports = self._curve.reports(self._usual_form()) or None
        if ending is Ending.INTERRUPTED:
            return None
        if ending is Ending.PRUNED:
            return Result(math.nan, pruned=True, reports=self._judged_reports)
        if ending is Ending.TIMED_OUT:
            limit = f"--trial-timeout={evaluator.trial_timeout:g}"
            return Result.failure(f"it was stopped by {limit}", reports)
        if problem := _describe_exit(program.exit_code):
            return Result.failure(problem, reports)
        numbers = {}
        streams = zip(evaluator.printed_names, self._printed, self._printed_as_error, strict=True)
        for name, value, as_error in streams:
            if len(readings := value.contenders()) > 1:
                return _left_open(self.record.id, _describe_labels(value))
            if not readings:
                return Result.failure(_describe_absence(as_error), reports)
            number, line = readings[0].value, readings[0].line
            if number is None or math.isnan(number):
                what = "no plain number" if number is None else "NaN"
                return Result.failure(f"it printed {what} as {value.name}, in {line!r}", reports)
            numbers[name] = number
        result = result_of(evaluator.run.objective, numbers)
        return result._replace(cost=cost_of(program.seconds), reports=reports)

    def _complaint_of_no_room(self) -> str | None:
        complaints = [os.strerror(number).lower() for number in NO_ROOM]
        lines = self._last_lines()
        return next((line for line in lines if any(c in line.lower() for c in complaints)), None)

    def _listener(self, values: Sequence[PrintedValue]) -> Callable[[bytes], None]:
        def listen(output: bytes) -> None:
            for value in values:
                value.feed(output)
            self._last_output = (self._last_output + output[-_KEPT_BYTES:])[-_KEPT_BYTES:]

        return listen

    def _usual_form(self) -> Form | None:
        return self._evaluator.procedure.forms().get(self._curve.name)

    def _should_prune(self) -> bool:
        form = self._usual_form()
        reports = self._curve.reports(form) if form else {}
        if reports.keys() == self._judged_reports.keys():
            return False
        self._judged_reports = reports
        curve = self._evaluator.run.objective.curve(reports)
        return self._evaluator.pruning.should_stop(self.record.id, curve)


def _left_open(id_: int, cause: str) -> ValueError:
    return ValueError(
        f"The run has stopped at trial {id_}, because {cause}\n"
        "That trial is still open, and the next run begins with it."
    )


def _labelled(label: str, name: str) -> str:
    return shlex.quote(f"{label} {name}".strip())


def _describe_labels(value: PrintedValue) -> str:
    names = [_labelled(reading.label, value.name) for reading in value.contenders()]
    return (
        f"it printed {value.name} under several labels: {', '.join(names)}. Say which one counts, "
        f"as in --metric {names[-1]}."
    )


def _describe_absence(as_error: PrintedValue) -> str:
    if as_error.contenders():
        return f"it printed {as_error.name} to standard error; print or log it to standard output"
    return f"it printed no result, such as '{as_error.name}: 0.31'"


def _describe_exit(code: int) -> str | None:
    if code >= 0:
        return f"it exited with status {code}" if code else None
    return f"it was ended by signal {-code} ({signal.strsignal(-code)})"
