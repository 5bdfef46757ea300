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

from sso_tune._cli.printed import PrintedValue
from sso_tune._cli.procedure import Procedure
from sso_tune._cli.programs import Ending, Program, ProgramPool
from sso_tune._cli.readings import Form
from sso_tune._cli.results import result_of
from sso_tune._cli.template import CommandTemplate
from sso_tune._errors import NO_ROOM
from sso_tune._evaluate.evaluator import cost_of
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Record, Result

# This much of the end of a program's output is kept, to be shown after a failure.
_KEPT_BYTES, _KEPT_LINES = 2_000, 5
# These errors mean that the machine, and not the command, keeps a program from starting.
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What all the executions of one command share."""

    objective: Objective
    template: CommandTemplate
    procedure: Procedure
    # This maps each name in a result to the name under which the program prints that value.
    printed_names: Mapping[str, str]
    logs: Path
    trial_timeout: float
    pool: ProgramPool


class Execution:
    """One run of the program, and what came of it.

    ``outcome`` is the result. After an interrupt it is ``None``, and after trouble that is not the
    fault of the settings it is an error, which stops the run. In both cases the trial stays open.
    """

    def __init__(
        self, setup: Setup, record: Record, is_hopeless: Callable[[dict[int, float]], bool] | None
    ) -> None:
        """Prepare to run a trial. The function ``is_hopeless``, if given, judges its curve."""
        self._setup, self.record, self._is_hopeless = setup, record, is_hopeless
        self.log = setup.logs / f"{record.id}.log"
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
        self.outcome = self._attempt(worker)
        return self

    def last_lines(self) -> list[str]:
        lines = self._last_output.decode(errors="replace").splitlines()
        return [line for line in lines if line.strip()][-_KEPT_LINES:]

    def _attempt(self, worker: int) -> Result | ValueError | None:
        command = self._setup.template.fill(self.record.params, self.record.id, worker)
        listeners = self._listener(self.printed), self._listener(self._printed_as_error)
        try:
            program = Program(command, self.log, listeners, self._setup.pool)
        except OSError as error:
            return left_open(self.record.id, f"{self.log} cannot be written: {error.strerror}.")
        try:
            program.start()
        except OSError as error:
            reason = f"{command[0]} could not be started: {error.strerror}"
            if error.errno in _SHORTAGES:
                return left_open(self.record.id, f"{reason}. Try fewer --jobs.")
            return Result.failure(reason)
        outcome = self._supervise(program)
        has_failed = isinstance(outcome, Result) and outcome.state == "failed"
        if has_failed and (trouble := program.log_trouble or self._complaint_of_no_room()):
            return left_open(self.record.id, f"it failed for a cause outside it: {trouble}.")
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
                return left_open(self.record.id, _describe_labels(value))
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


def left_open(id_: int, cause: str) -> ValueError:
    return ValueError(
        f"The run has stopped at trial {id_}, because {cause}\n"
        "That trial is still open, and the next run begins with it."
    )


def labelled(label: str, name: str) -> str:
    return shlex.quote(f"{label} {name}".strip())


def _describe_labels(value: PrintedValue) -> str:
    names = [labelled(reading.label, value.name) for reading in value.contenders()]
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
