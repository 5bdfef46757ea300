"""The interface through which a front end tells `Loop` how to evaluate its trials.

Each trial is a `Job`, which is split into tasks: single function calls for the workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._tuning.trial import Record
from sso_tune._types import Array
from sso_tune._workers.pool import Task
from sso_tune._workers.private import TerminatedWorkerError

# Proposing and recording a trial takes roughly this many seconds.
_OVERHEAD = 0.005


class Job(ABC):
    """The evaluation of one trial, as a series of function calls (tasks) for the workers.

    A job may use the results of its earlier tasks to choose its next task.
    """

    def __init__(self, record: Record) -> None:
        self.record = record

    def gives_way(self) -> bool:
        """Return whether to cancel this trial before it starts, to make room for a faster trial."""
        return False

    @abstractmethod
    def next_task(self) -> Task | None:
        """Return the next task, or ``None`` if there is none to start now.

        The job is done when this returns ``None``, none of its tasks is running, and `is_waiting`
        is false.
        """

    def is_waiting(self) -> bool:
        """Return whether this trial needs other trials' results before it can do more work."""
        return False

    @abstractmethod
    def accept(self, task: Task, result: Any) -> None: ...

    @abstractmethod
    def fail(self, reason: str, error: Exception | None) -> None:
        """Mark the trial as failed, so that the job hands out no more tasks.

        ``error``, if given, is the exception to raise to a user who has not asked for failures to
        be caught.
        """

    @abstractmethod
    def finish(self) -> bool:
        """Store the trial's result, and return whether the search should stop.

        If this method raises, `Loop` lets the running trials finish and then raises the exception.
        """


class Evaluator(ABC):
    @abstractmethod
    def begin(self, records: Sequence[Record]) -> list[Job]:
        """Return a `Job` for each trial in a new batch.

        A batch is the trials that were asked for together. In an asynchronous run, it is one trial.
        """

    def end(self, jobs: Sequence[Job]) -> bool:
        """Handle the end of a batch of trials, and return whether the search should stop."""
        return False

    def overshoot(self, points: Array) -> Array:
        """Predict by how many seconds a trial at each point would overrun the time limit, or 0."""
        return np.zeros(len(points))

    def unblock(self) -> None:
        """Let one waiting job continue, to break a deadlock.

        `Loop` calls this when every started job is waiting for other jobs, and no new job can
        start.
        """
        raise NotImplementedError

    def show_progress(self) -> None:  # noqa: B027
        """Update the progress display while this process waits for other processes' trials."""


def cost_of(seconds: float) -> float:
    """Return the cost of a trial: its time plus the tuner's overhead for each trial.

    The overhead gives all near-instant trials about the same cost.
    """
    return seconds + _OVERHEAD


def describe_failure(record: Record, reason: str) -> str:
    settings = ", ".join(f"{name}={_checks.brief(v)}" for name, v in record.params.items())
    return f"Candidate {record.id} ({settings}) failed: {reason}."


def worker_death(record: Record, reason: str) -> Exception:
    return TerminatedWorkerError(
        f"{describe_failure(record, reason)} A crash or a lack of memory does that. It is "
        "recorded as a failure, and the finished results are kept. To go on after such a trial, "
        "pass catch=RuntimeError to optimize, or a number as error_score."
    )
