"""What a front end gives the loop: a job for each trial, which is cut into tasks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._tuning.trial import Record
from sso_tune._types import Array
from sso_tune._workers.pool import Task
from sso_tune._workers.private import TerminatedWorkerError

_OVERHEAD = 0.005  # seconds, roughly, to propose and record a trial


class Job(ABC):
    """The evaluation of one trial. It may choose its next task by the results so far."""

    def __init__(self, record: Record) -> None:
        self.record = record

    def gives_way(self) -> bool:
        """Whether to cancel it before it starts, so that a quicker trial can have its place."""
        return False

    @abstractmethod
    def next_task(self) -> Task | None:
        """The next task, or ``None`` for now. With none running either, the job is done."""

    def is_waiting(self) -> bool:
        """Whether it is not done after all, since its next task depends on other jobs."""
        return False

    @abstractmethod
    def accept(self, task: Task, result: Any) -> None: ...

    @abstractmethod
    def fail(self, reason: str, error: Exception | None) -> None:
        """Give out no more tasks, and finish as a failure. ``error`` is for the user to catch."""

    @abstractmethod
    def finish(self) -> bool:
        """Tell the result, and return whether to stop. After an exception, the loop winds down."""


class Evaluator(ABC):
    @abstractmethod
    def begin(self, records: Sequence[Record]) -> list[Job]:
        """The jobs of one batch: a generation, or when asynchronous a single trial."""

    def end(self, jobs: Sequence[Job]) -> bool:
        """Close a batch, and return whether to stop."""
        return False

    def overshoot(self, points: Array) -> Array:
        """The seconds by which a trial at each point is predicted to end late, or 0."""
        return np.zeros(len(points))

    def unblock(self) -> None:
        """Let one job go on, when every job is waiting and no other can begin."""
        raise NotImplementedError

    def show_progress(self) -> None:  # noqa: B027
        """Update any display, while only other processes have work."""


def cost_of(seconds: float) -> float:
    """A trial's cost: its time plus our overhead, so that instant trials cost alike."""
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
