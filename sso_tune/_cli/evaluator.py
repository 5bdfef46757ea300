"""Evaluate each trial of ``sso-tune run``, by running the user's program."""

import functools
from collections.abc import Callable, Sequence

from sso_tune._cli.execution import Execution
from sso_tune._cli.measurer import ProgramMeasurer
from sso_tune._cli.messages import say
from sso_tune._cli.streaks import FinishedTrial, Streak
from sso_tune._errors import StorageError
from sso_tune._evaluate.instances import Instance
from sso_tune._evaluate.measuring import ResultEvaluator, StopRule
from sso_tune._evaluate.schedule import Schedule
from sso_tune._tuning.trial import Record, Result


class ProgramEvaluator(ResultEvaluator):
    def __init__(
        self,
        schedule: Schedule,
        measurer: ProgramMeasurer,
        instances: Sequence[Instance],
        streak: Streak,
        *,
        prunes: bool,
        on_finish: Callable[[FinishedTrial], None],
    ) -> None:
        super().__init__(schedule, measurer, instances)
        self._how_to_keep, self._streak = measurer.how_to_keep, streak
        self._prunes, self._on_finish = prunes, on_finish
        self._has_waited = False

    def may_begin(self, n_under_way: int) -> bool:
        return self._streak.allows_another(n_under_way)

    def begin(self, records: Sequence[Record]) -> None:
        self._pruning = self.run.pruning()

    def wait_for_others(self) -> None:
        if not self._has_waited:
            self._has_waited = True
            say(
                "Waiting up to two minutes to see whether the run that holds the open trials is "
                "alive."
            )

    def stop_rule(self, record: Record) -> StopRule | None:
        return functools.partial(self._is_hopeless, record.id) if self._prunes else None

    def store(self, record: Record, result: Result, evidence: Execution | None) -> bool:
        try:
            self.run.tell_if_open(record.id, result)
        except StorageError as refusal:
            if result.state == "complete":
                refusal.add_note(self._how_to_keep(record.id, result))
            raise
        self._pruning = self.run.pruning()
        lines, log = (evidence.output.last_lines(), evidence.log) if evidence else ([], None)
        self._streak.note(trial := FinishedTrial(record, result, lines, log))
        self._on_finish(trial)
        return False

    def _is_hopeless(self, id_: int, reports: dict[int, float]) -> bool:
        return self._pruning.should_stop(id_, self.run.objective.curve(reports))
