"""Evaluate each trial of ``sso-tune run``, by running the user's program."""

import functools
import shlex
from collections.abc import Callable, Sequence

from sso_tune._cli.execution import Execution, Setup, labelled, left_open
from sso_tune._cli.messages import say
from sso_tune._cli.results import as_words
from sso_tune._cli.streaks import FinishedTrial, Streak
from sso_tune._errors import StorageError
from sso_tune._evaluate.evaluator import Evaluator, Outcome
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.pool import Task
from sso_tune._tuning.trial import Record, Result


class ProgramEvaluator(Evaluator):
    def __init__(
        self,
        schedule: Schedule,
        setup: Setup,
        streak: Streak,
        *,
        file: str,
        prunes: bool,
        on_finish: Callable[[FinishedTrial], None],
    ) -> None:
        super().__init__(schedule, setup.pool)
        self._setup, self._streak, self._file = setup, streak, file
        self._prunes, self._on_finish = prunes, on_finish
        self._has_waited = False

    def may_begin(self, n_under_way: int) -> bool:
        return self._streak.allows_another(n_under_way)

    def begin(self, records: Sequence[Record]) -> None:
        self._pruning = self.run.pruning()

    def show_progress(self) -> None:
        if not self._has_waited:
            self._has_waited = True
            say(
                "Waiting up to two minutes to see whether the run that holds the open trials is "
                "alive."
            )

    def task(self, record: Record, index: int, *, is_last: bool) -> Task:
        is_hopeless = functools.partial(self._is_hopeless, record.id) if self._prunes else None
        return Task(Execution(self._setup, record, is_hopeless).run, {})

    def tell(self, record: Record, outcome: Outcome) -> bool:
        execution = outcome.parts.get(0) or Execution(self._setup, record, None)
        result = Result.failure(outcome.lost[0].reason) if outcome.lost else execution.outcome
        if isinstance(result, ValueError):
            raise result
        if result is not None:
            self._store(execution, result)
            self._pruning = self.run.pruning()
            trial = FinishedTrial(record, result, execution.last_lines(), execution.log)
            self._streak.note(trial)
            self._on_finish(trial)
        return False

    def _is_hopeless(self, id_: int, reports: dict[int, float]) -> bool:
        return self._pruning.should_stop(id_, self.run.objective.curve(reports))

    def _store(self, execution: Execution, result: Result) -> None:
        id_ = execution.record.id
        try:
            if result.state == "complete":
                self._admit(execution)
            self.run.tell_if_open(id_, result)
        except (StorageError, ValueError) as refusal:
            if result.state == "complete":
                words = as_words(self.run.objective, result)
                when = "" if isinstance(refusal, StorageError) else " once it is comparable"
                refusal.add_note(
                    f"To keep the result of trial {id_}{when}, run: "
                    f"sso-tune tell {shlex.quote(self._file)} {id_} {words}"
                )
            raise

    def _admit(self, execution: Execution) -> None:
        forms = {value.name: form for value in execution.printed if (form := value.form())}
        try:
            is_first = self._setup.procedure.admit(forms)
        except ValueError as cause:
            raise left_open(execution.record.id, str(cause)) from None
        for value in execution.printed if is_first else ():
            if others := value.passed_over():
                read = labelled(forms[value.name].label, value.name)
                rest = " or ".join(labelled(other, value.name) for other in sorted(others))
                say(f"The result is read from {read}, not from {rest}. --metric can change that.")
