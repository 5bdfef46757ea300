"""Evaluate settings by running the user's program, and keep its results comparable."""

import shlex

from sso_tune._cli.execution import Execution, ExecutionSetup, left_open
from sso_tune._cli.messages import say
from sso_tune._cli.outputs import labelled
from sso_tune._cli.results import as_words
from sso_tune._errors import StorageError
from sso_tune._evaluate.confirming import FIRST_ID
from sso_tune._evaluate.evaluator import LostPart
from sso_tune._evaluate.instances import Instance
from sso_tune._evaluate.measuring import Attempt, Measurer, StopRule
from sso_tune._evaluate.workers.pool import Task
from sso_tune._tuning.trial import Record, Result


class ProgramMeasurer(Measurer):
    """Evaluates settings by running the user's command, as `Tuner` does by calling a function."""

    def __init__(self, setup: ExecutionSetup) -> None:
        self.setup, self.pool = setup, setup.pool

    def task(self, record: Record, instance: Instance | None, should_stop: StopRule | None) -> Task:
        return Task(Execution(self.setup, record, instance, should_stop).run, {})

    def read(self, record: Record, answer: Execution) -> Attempt:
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
        words = as_words(self.setup.objective, result)
        return (
            f"To keep the result of trial {id_}{when}, run: "
            f"sso-tune tell {shlex.quote(self.setup.plan.file)} {id_} {words}"
        )

    def _admit(self, execution: Execution) -> None:
        forms = {value.name: form for value in execution.output.values if (form := value.form())}
        try:
            is_first = self.setup.procedure.admit(forms)
        except ValueError as cause:
            raise left_open(execution.record.id, str(cause)) from None
        for value in execution.output.values if is_first else ():
            if others := value.passed_over():
                read = labelled(forms[value.name].label, value.name)
                rest = " or ".join(labelled(other, value.name) for other in sorted(others))
                say(f"The result is read from {read}, not from {rest}. --metric can change that.")
