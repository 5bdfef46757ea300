"""Call the user's function once, on a worker, and read its result."""

import logging
import math
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from sso_tune import _clock
from sso_tune._errors import NO_ROOM
from sso_tune._evaluate.evaluator import LostPart, cost_of, describe_failure
from sso_tune._evaluate.instances import Instance
from sso_tune._evaluate.measuring import Attempt, Measurer, StopRule
from sso_tune._evaluate.workers.errors import Portable
from sso_tune._evaluate.workers.pool import Pool, Raised, Task
from sso_tune._space.copies import detached
from sso_tune._tuner.metrics import read_result
from sso_tune._tuner.training import PRUNED, Reports, train
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Record, Result

# One call of the objective gives a result and an error, either of which may be ``None``. An error
# of a class that the user listed in ``catch`` is given as text. Any other error is wrapped so that
# it can be raised again.
Answer = tuple[Result | None, str | Raised | None]
Catch = tuple[type[Exception], ...]

_RETURNED, _YIELDED = "The objective's return value", "What the objective yields or returns"
_logger = logging.getLogger("sso_tune")


@dataclass
class FunctionMeasurer(Measurer):
    pool: Pool
    function: Callable[..., Any]
    objective: Objective
    catch: Catch

    def task(self, record: Record, instance: Instance | None, should_stop: StopRule | None) -> Task:
        arguments = {
            "function": self.function,
            "inputs": (detached(record.params), *([detached(instance.value)] if instance else [])),
            "place": f" on the instance {instance.name}" if instance else "",
            "objective": self.objective,
            "catch": self.catch,
            "should_stop": should_stop,
        }
        return Task(_attempt, arguments)

    def read(self, record: Record, answer: Answer) -> Attempt:
        result, problem = answer
        if isinstance(problem, str):
            _logger.warning("Candidate %d failed with %s", record.id, problem)
        return Attempt(result, problem.error if isinstance(problem, Raised) else None)

    def lose(self, record: Record, lost: LostPart) -> Attempt:
        if lost.error and not isinstance(lost.error, self.catch):
            return Attempt(Result.failure(lost.reason), lost.error)
        _logger.warning("%s", describe_failure(record, lost.reason))
        return Attempt(Result.failure(lost.reason))


def _attempt(
    function: Callable[..., Any],
    inputs: tuple[Any, ...],
    place: str,
    objective: Objective,
    catch: Catch,
    should_stop: StopRule | None,
) -> Answer:
    """Call the user's function once, and return the result and any error.

    An error is returned rather than raised, so that the failure can be recorded first.
    """
    started = _clock.now()
    reports: Reports = {}
    try:
        returned = function(*inputs)
        if is_stepwise := isinstance(returned, Iterator):
            returned = train(returned, objective, should_stop, reports)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            # A full disk is no fault of the settings, so the candidate stays pending.
            return None, Portable(error)
        problem = f"{error!r}{place}" if isinstance(error, catch) else Portable(error)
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
