"""Evaluate the trials of `Tuner.optimize`, and store their results."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._errors import StorageError
from sso_tune._evaluate.instances import Instance
from sso_tune._evaluate.loop import Loop
from sso_tune._evaluate.measuring import Measurer, ResultEvaluator, StopRule
from sso_tune._evaluate.schedule import Schedule
from sso_tune._pruning.pruning import Pruning
from sso_tune._tuner.training import Reports
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.progress import Progress
from sso_tune._tuning.trial import Candidate, Record, Result


class ObjectiveEvaluator(ResultEvaluator):
    def __init__(
        self,
        schedule: Schedule,
        measurer: Measurer,
        instances: Sequence[Instance],
        *,
        callbacks: Sequence[Callable[[Candidate], Any]],
        untold: dict[int, Result],
        bar: Progress,
    ) -> None:
        """Prepare to evaluate. ``untold`` holds results that the storage has refused."""
        super().__init__(schedule, measurer, instances)
        self._callbacks, self._untold, self._bar = callbacks, untold, bar
        self._states: list[str] = []

    def optimize(self) -> None:
        run, schedule = self.run, self.schedule
        for id_, result in list(self._untold.items()):
            run.tell_if_open(id_, result)
            self._untold.pop(id_, None)
        schedule.rules.begin_with(run.standing_of(record.id) for record in run.finished())
        Loop(self).run()
        self._warn_if_in_vain(ran_out=schedule.ran_out)
        if schedule.timer.out_of_time and not self._has_a_value():
            _checks.warn(
                f"timeout={schedule.timer.seconds:g} ended optimize() before any trial had a "
                "value, so there is no best. Give it more time."
            )

    def begin(self, records: Sequence[Record]) -> None:
        # The batch shares one copy of the pruning rule, so that the order in which its trials
        # finish does not affect which of them are pruned.
        self._pruning = self.run.pruning()

    def stop_rule(self, record: Record) -> StopRule:
        return functools.partial(_should_stop, self._pruning, self.run.objective, record.id)

    def store(self, record: Record, result: Result, evidence: None) -> bool:
        id_ = record.id
        try:
            self.run.tell_if_open(id_, result)
        except StorageError as refusal:
            self._untold[id_] = result
            advice = f"; in a new process, use tell({id_}, {result.as_told()})"
            refusal.add_note(
                f"Candidate {id_} {result.in_words()}. This tuner's next optimize() stores "
                f"that first{'' if result.pruned else advice}."
            )
            raise
        self._states.append(result.state)
        best = None if self._bar.disable or self.run.objective.is_several else self.run.best()
        self._bar.advance(best.value if best else None)
        record = self.run.record(id_)
        answers = [callback(record.candidate()) for callback in self._callbacks if record.finished]
        # Only True stops the run. Any other truthy value may be an accident, as when a lambda
        # returns the result of the call that it makes.
        return any(answer is True or answer is np.True_ for answer in answers)

    def _has_a_value(self) -> bool:
        return any(record.values for record in self.run.finished())

    def _warn_if_in_vain(self, *, ran_out: bool) -> None:
        if ran_out and (blocking := [record.id for record in self.run.pending()]):
            _checks.warn(
                f"optimize() ended because every setting is finished or in an open ask, and "
                f"candidates {_checks.brief(blocking)} have no result. Unless another worker is "
                "running them, tell() or cancel() them: they are in tuner.pending."
            )
        if set(self._states) == {"failed"} and (len(self._states) > 1 or not self._has_a_value()):
            _checks.warn(
                f"Every trial of this optimize() failed ({len(self._states)} in all). Does the "
                "objective return its value? None, NaN, an exception in catch and a "
                "trial_timeout all count as failures."
            )


def _should_stop(pruning: Pruning, objective: Objective, id_: int, reports: Reports) -> bool:
    return pruning.should_stop(id_, objective.curve(reports))
