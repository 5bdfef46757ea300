"""Run the user's program once, and say what came of it."""

import errno
import functools
import itertools
import math
import os
import shutil
import signal
from pathlib import Path
from typing import NamedTuple, Self

from sso_tune._cli.outputs import ProgramOutput
from sso_tune._cli.plans import CommandPlan
from sso_tune._cli.procedure import Procedure
from sso_tune._cli.programs import Ending, Program, ProgramPool
from sso_tune._errors import NO_ROOM
from sso_tune._evaluate.evaluator import cost_of
from sso_tune._evaluate.instances import Instance
from sso_tune._evaluate.measuring import StopRule
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Record, Result
from sso_tune._types import Params

# These errors mean that the machine, and not the command, keeps a program from starting.
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM)


class ExecutionSetup(NamedTuple):
    """What all the executions of one command share."""

    plan: CommandPlan
    objective: Objective
    procedure: Procedure
    logs: Path
    pool: ProgramPool

    def command(
        self, params: Params, id_: int, worker: int, instance: object, stem: str
    ) -> list[str]:
        """Return a command, and write its config file among the logs under the name ``stem``."""
        template, config = self.plan.template, self.logs / f"{stem}{self.plan.config.suffix}"
        if template.uses_config:
            config.write_text(self.plan.config.text(template.as_passed(params)), encoding="utf-8")
        return template.fill(params, id_, worker, instance, os.path.abspath(config))


class Execution:
    """One run of the program, and what came of it.

    ``outcome`` is the result. After an interrupt it is ``None``, and after trouble that is not the
    fault of the settings it is an error, which stops the run. In both cases the trial stays open.
    """

    def __init__(
        self,
        setup: ExecutionSetup,
        record: Record,
        instance: Instance | None,
        is_hopeless: StopRule | None,
    ) -> None:
        """Prepare to run a trial. The function ``is_hopeless``, if given, judges its curve."""
        self._setup, self.record, self._is_hopeless = setup, record, is_hopeless
        self.instance = instance
        self.log = setup.logs / f"{record.id}{f'-{instance.key[:6]}' if instance else ''}.log"
        plan, prunes = setup.plan, is_hopeless is not None
        self.output = ProgramOutput(setup.objective, plan.printed_names, plan.rule, prunes=prunes)
        self._judged_reports: dict[int, float] = {}
        self.outcome: Result | ValueError | None = None

    def run(self, worker: int) -> Self:
        self.outcome = None if self._setup.pool.interrupt.is_set() else self._attempt(worker)
        return self

    def _attempt(self, worker: int) -> Result | ValueError | None:
        setup, id_, instance = self._setup, self.record.id, self.instance and self.instance.value
        rule, workplace = setup.plan.rule, setup.plan.template.workplace
        file = rule.path(setup.plan.folder, {"id": id_, "worker": worker, "instance": instance})
        listeners = [functools.partial(self.output.hear, is_stderr=one) for one in (False, True)]
        try:
            command = setup.command(self.record.params, id_, worker, instance, self.log.stem)
            # The program may append to its file, or fail to write it.
            if rule.is_in_a_file and file.is_file():
                places = (self.log.with_suffix(f".earlier{n or ''}") for n in itertools.count())
                shutil.move(file, next(place for place in places if not place.exists()))
            program = Program(command, self.log, listeners, setup.pool, rule.exit_codes)
        except OSError as error:
            return left_open(
                id_, f"{error.filename or self.log} cannot be written: {error.strerror}."
            )
        try:
            program.start(workplace)
        except OSError as error:
            reason = f"{command[0]} could not be started: {error.strerror}"
            if error.errno in _SHORTAGES:
                return left_open(id_, f"{reason}. Try fewer --jobs.")
            return Result.failure(reason)
        outcome = self._supervise(program, file if rule.is_in_a_file else None)
        has_failed = isinstance(outcome, Result) and outcome.state == "failed"
        if has_failed and (trouble := program.log_trouble or self._complaint_of_no_room()):
            return left_open(id_, f"it failed for a cause outside it: {trouble}.")
        return outcome

    def _supervise(self, program: Program, file: Path | None) -> Result | ValueError | None:
        plan = self._setup.plan
        seconds = plan.options.trial_timeout or math.inf
        ending = program.supervise(seconds, self._should_prune)
        reports = self._reports() or None
        if ending is Ending.INTERRUPTED:
            return None
        if ending is Ending.PRUNED:
            return Result(math.nan, pruned=True, reports=self._judged_reports)
        if ending is Ending.TIMED_OUT:
            return Result.failure(f"it was stopped by --trial-timeout={seconds:g}", reports)
        if program.exit_code not in plan.rule.exit_codes:
            return Result.failure(_describe_exit(program.exit_code), reports)
        try:
            if file:
                self.output.read_file(file)
            result = self.output.result(program.seconds)
        except OSError as error:
            return Result.failure(f"it left no readable {file}: {error.strerror}")
        except ValueError as doubt:
            return left_open(self.record.id, str(doubt))
        cost = cost_of(program.seconds) if result.state == "complete" else None
        return result._replace(cost=cost, reports=reports)

    def _complaint_of_no_room(self) -> str | None:
        complaints = [os.strerror(number).lower() for number in NO_ROOM]
        lines = self.output.last_lines()
        return next((line for line in lines if any(c in line.lower() for c in complaints)), None)

    def _reports(self, *, is_running: bool = False) -> dict[int, float]:
        """Return the learning curve. While the program runs, its label must be known already."""
        if self._is_hopeless is None:
            return {}
        curve = self.output.values[0]
        form = self._setup.procedure.forms().get(curve.name)
        return curve.reports(form) if form or not is_running else {}

    def _should_prune(self) -> bool:
        reports = self._reports(is_running=True)
        if reports.keys() == self._judged_reports.keys():
            return False
        self._judged_reports = reports
        return self._is_hopeless is not None and self._is_hopeless(reports)


def left_open(id_: int, cause: str) -> ValueError:
    return ValueError(
        f"The run has stopped at trial {id_}, because {cause}\n"
        "That trial is still open, and the next run begins with it."
    )


def _describe_exit(code: int) -> str:
    if code >= 0:
        return f"it exited with status {code}"
    return f"it was ended by signal {-code} ({signal.strsignal(-code)})"
