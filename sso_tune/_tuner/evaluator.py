"""Evaluate the trials of `Tuner.optimize`, with one call of the user's function for each."""

import functools
import logging
import math
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sso_tune import _checks, _clock
from sso_tune._errors import NO_ROOM, StorageError
from sso_tune._evaluate.evaluator import Evaluator, Outcome, cost_of, describe_failure
from sso_tune._evaluate.loop import Loop
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.errors import Portable
from sso_tune._evaluate.workers.pool import Pool, Raised, Task
from sso_tune._pruning.pruning import Pruning
from sso_tune._space.copies import detached
from sso_tune._tuner.metrics import read_result
from sso_tune._tuner.training import PRUNED, Reports, StopRule, train
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.progress import Progress
from sso_tune._tuning.trial import Candidate, Record, Result
from sso_tune._types import Params

Function = Callable[[Params], Any]
# One call of the objective gives a result and an error, either of which may be ``None``. An error
# of a class that the user listed in ``catch`` is given as text. Any other error is wrapped so that
# it can be raised again.
Attempt = tuple[Result | None, str | Raised | None]
Catch = tuple[type[Exception], ...]

_RETURNED, _YIELDED = "The objective's return value", "What the objective yields or returns"
_logger = logging.getLogger("sso_tune")


class ObjectiveEvaluator(Evaluator):
    def __init__(
        self,
        schedule: Schedule,
        pool: Pool,
        *,
        function: Function,
        catch: Catch,
        callbacks: Sequence[Callable[[Candidate], Any]],
        untold: dict[int, Result],
        bar: Progress,
    ) -> None:
        """Prepare to evaluate ``function``. ``untold`` holds results that the storage refused."""
        super().__init__(schedule, pool)
        self._function, self._catch, self._callbacks = function, catch, callbacks
        self._untold, self._bar = untold, bar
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

    def task(self, record: Record, index: int, *, is_last: bool) -> Task:
        objective = self.run.objective
        arguments = {
            "function": self._function,
            "objective": objective,
            "params": detached(record.params),
            "catch": self._catch,
            "should_stop": functools.partial(_should_stop, self._pruning, objective, record.id),
        }
        return Task(_attempt, arguments)

    def tell(self, record: Record, outcome: Outcome) -> bool:
        error: BaseException | None = None
        if outcome.lost:
            reason, error = outcome.lost[0]
            result = Result.failure(reason)
            if error is None or isinstance(error, self._catch):
                _logger.warning("%s", describe_failure(record, reason))
                error = None
        else:
            result, problem = outcome.parts[0]
            if isinstance(problem, str):
                _logger.warning("Candidate %d failed with %s", record.id, problem)
            elif problem is not None:
                error = problem.error
        try:
            return result is not None and self._store(record.id, result)
        finally:
            if error is not None:
                raise error

    def _store(self, id_: int, result: Result) -> bool:
        """Store a result, and return whether a callback asks to stop."""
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


def _attempt(
    function: Function, objective: Objective, params: Params, catch: Catch, should_stop: StopRule
) -> Attempt:
    """Call the user's function for one trial, and return the result and any error.

    An error is returned rather than raised, so that the failure can be recorded first.
    """
    started = _clock.now()
    reports: Reports = {}
    try:
        returned = function(params)
        if is_stepwise := isinstance(returned, Iterator):
            returned = train(returned, objective, should_stop, reports)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            # A full disk is no fault of the settings, so the candidate stays pending.
            return None, Portable(error)
        problem = repr(error) if isinstance(error, catch) else Portable(error)
        return _failure(error, reports), problem
    if returned is PRUNED:
        return Result(math.nan, pruned=True, reports=reports), None
    try:
        result = read_result(objective, _YIELDED if is_stepwise else _RETURNED, returned)
    except Exception as error:
        # With named metrics, an unreadable result may be due to a misspelt name. That is no fault
        # of the settings, so the candidate stays pending instead of failing.
        return None if objective.names else _failure(error, reports), Portable(error)
    return result._replace(cost=cost_of(_clock.now() - started), reports=reports), None


def _failure(error: Exception, reports: Reports) -> Result:
    return Result.failure(traceback.format_exception_only(error)[0].strip(), reports)
