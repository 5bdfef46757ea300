"""Run the user's program once, and read a result from what it prints."""

import errno
import math
import os
import shlex
import signal
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sso_tune._cli.messages import say
from sso_tune._cli.printed import PrintedValue
from sso_tune._cli.procedure import Procedure
from sso_tune._cli.programs import Ending, Program, ProgramPool
from sso_tune._cli.readings import Form
from sso_tune._cli.results import as_words, result_of
from sso_tune._cli.template import CommandTemplate
from sso_tune._errors import NO_ROOM, StorageError
from sso_tune._evaluate.confirming import FIRST_ID
from sso_tune._evaluate.evaluator import LostPart, cost_of
from sso_tune._evaluate.instances import Instance
from sso_tune._evaluate.measuring import Attempt, Measurer, StopRule
from sso_tune._evaluate.workers.pool import Task
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Record, Result

# This much of the end of a program's output is kept, to be shown after a failure.
_KEPT_BYTES, _KEPT_LINES = 2_000, 5
# These errors mean that the machine, and not the command, keeps a program from starting.
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM)


@dataclass(kw_only=True)
class ProgramMeasurer(Measurer):
    """Evaluates settings by running the user's command."""

    file: str
    objective: Objective
    template: CommandTemplate
    procedure: Procedure
    # This maps each name in a result to the name under which the program prints that value.
    printed_names: Mapping[str, str]
    logs: Path
    trial_timeout: float
    pool: ProgramPool

    def task(self, record: Record, instance: Instance | None, should_stop: StopRule | None) -> Task:
        return Task(Execution(self, record, instance, should_stop).run, {})

    def read(self, record: Record, answer: "Execution") -> Attempt:
        if isinstance(outcome := answer.outcome, ValueError):
            return Attempt(None, outcome)
        try:
            if outcome and outcome.state == "complete":
                self._admit(answer)
        except (StorageError, ValueError) as refusal:
            if outcome and answer.instance is None and record.id < FIRST_ID:
                when = "" if isinstance(refusal, StorageError) else " once it is comparable"
                refusal.add_note(self.how_to_keep(record.id, outcome, when))
            return Attempt(None, refusal)
        return Attempt(outcome, evidence=answer)

    def lose(self, record: Record, lost: LostPart) -> Attempt:
        return Attempt(Result.failure(lost.reason))

    def how_to_keep(self, id_: int, result: Result, when: str = "") -> str:
        return (
            f"To keep the result of trial {id_}{when}, run: "
            f"sso-tune tell {shlex.quote(self.file)} {id_} {as_words(self.objective, result)}"
        )

    def _admit(self, execution: "Execution") -> None:
        forms = {value.name: form for value in execution.printed if (form := value.form())}
        try:
            is_first = self.procedure.admit(forms)
        except ValueError as cause:
            raise _left_open(execution.record.id, str(cause)) from None
        for value in execution.printed if is_first else ():
            if others := value.passed_over():
                read = _labelled(forms[value.name].label, value.name)
                rest = " or ".join(_labelled(other, value.name) for other in sorted(others))
                say(f"The result is read from {read}, not from {rest}. --metric can change that.")


class Execution:
    """One run of the program, and what came of it.

    ``outcome`` is the result. After an interrupt it is ``None``, and after trouble that is not the
    fault of the settings it is an error, which stops the run. In both cases the trial stays open.
    """

    def __init__(
        self,
        setup: ProgramMeasurer,
        record: Record,
        instance: Instance | None,
        is_hopeless: StopRule | None,
    ) -> None:
        """Prepare to run a trial. The function ``is_hopeless``, if given, judges its curve."""
        self._setup, self.record, self._is_hopeless = setup, record, is_hopeless
        self.instance = instance
        self.log = setup.logs / f"{record.id}{f'-{instance.key[:6]}' if instance else ''}.log"
        first, *others = names = setup.printed_names.values()
        # Only the first name can be a learning curve.
        self._curve = PrintedValue(first, keeps_reports=is_hopeless is not None)
        self.printed = [self._curve, *map(PrintedValue, others)]
        # Values on standard error never count. They are read only to explain a missing result.
        self._printed_as_error = list(map(PrintedValue, names))
        self._last_output = b""
        self._judged_reports: dict[int, float] = {}
        self.outcome: Result | ValueError | None = None

    def run(self, worker: int) -> Self:
        self.outcome = None if self._setup.pool.interrupt.is_set() else self._attempt(worker)
        return self

    def last_lines(self) -> list[str]:
        lines = self._last_output.decode(errors="replace").splitlines()
        return [line for line in lines if line.strip()][-_KEPT_LINES:]

    def _attempt(self, worker: int) -> Result | ValueError | None:
        instance = self.instance and self.instance.value
        command = self._setup.template.fill(self.record.params, self.record.id, worker, instance)
        listeners = self._listener(self.printed), self._listener(self._printed_as_error)
        try:
            program = Program(command, self.log, listeners, self._setup.pool)
        except OSError as error:
            return _left_open(self.record.id, f"{self.log} cannot be written: {error.strerror}.")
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
        setup = self._setup
        ending = program.supervise(setup.trial_timeout, self._should_prune)
        reports = self._curve.reports(self._usual_form()) or None
        if ending is Ending.INTERRUPTED:
            return None
        if ending is Ending.PRUNED:
            return Result(math.nan, pruned=True, reports=self._judged_reports)
        if ending is Ending.TIMED_OUT:
            limit = f"--trial-timeout={setup.trial_timeout:g}"
            return Result.failure(f"it was stopped by {limit}", reports)
        if problem := _describe_exit(program.exit_code):
            return Result.failure(problem, reports)
        numbers = {}
        streams = zip(setup.printed_names, self.printed, self._printed_as_error, strict=True)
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
        result = result_of(setup.objective, numbers)
        return result._replace(cost=cost_of(program.seconds), reports=reports)

    def _complaint_of_no_room(self) -> str | None:
        complaints = [os.strerror(number).lower() for number in NO_ROOM]
        lines = self.last_lines()
        return next((line for line in lines if any(c in line.lower() for c in complaints)), None)

    def _listener(self, values: Sequence[PrintedValue]) -> Callable[[bytes], None]:
        def listen(output: bytes) -> None:
            for value in values:
                value.feed(output)
            self._last_output = (self._last_output + output[-_KEPT_BYTES:])[-_KEPT_BYTES:]

        return listen

    def _usual_form(self) -> Form | None:
        return self._setup.procedure.forms().get(self._curve.name)

    def _should_prune(self) -> bool:
        form = self._usual_form()
        reports = self._curve.reports(form) if form else {}
        if reports.keys() == self._judged_reports.keys():
            return False
        self._judged_reports = reports
        return self._is_hopeless is not None and self._is_hopeless(reports)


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
