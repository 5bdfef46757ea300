"""Define what a front end supplies so that its trials can be evaluated."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sso_tune import _checks
from sso_tune._evaluate.race import Race
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.pool import Pool, Task
from sso_tune._evaluate.workers.private import TerminatedWorkerError
from sso_tune._pruning.racing import Estimate
from sso_tune._tuning.trial import Record
from sso_tune._types import Array, Part

# Proposing and recording a trial takes roughly this many seconds.
_OVERHEAD = 0.005


class LostPart(NamedTuple):
    """A part that returned no result. ``error`` is set if its worker died."""

    reason: str
    error: Exception | None


class Outcome(NamedTuple):
    """The parts that a trial ran, by index, and how its evaluation ended."""

    parts: Mapping[int, Part]
    lost: Sequence[LostPart]
    # This is true if the race stopped the trial before it had run every part.
    was_stopped: bool = False
    # The mean loss is estimated only for a trial that was stopped and had not failed.
    estimate: Estimate | None = None


class Evaluator(ABC):
    """Says how to evaluate one part of a trial, and what to store once the trial has ended."""

    # If there is a race, trials that fall behind stop early.
    race: Race | None = None
    # Storing each part as soon as it arrives means that a crash loses no finished part.
    stores_each_part = False

    def __init__(self, schedule: Schedule, pool: Pool, n_parts: int = 1) -> None:
        self.run, self.schedule, self.pool, self.n_parts = schedule.run, schedule, pool, n_parts

    @abstractmethod
    def task(self, record: Record, index: int, *, is_last: bool) -> Task:
        """Return the task for one part. ``is_last`` says that no other part is left to start."""

    def receive(self, record: Record, index: int, result: Any) -> Part:
        """Turn the result of a part's task into the part to keep, or ``None`` if it has none."""
        return result

    def ends_trial(self, part: Part) -> bool:
        """Return whether a part makes the trial's other parts pointless."""
        return False

    @abstractmethod
    def tell(self, record: Record, outcome: Outcome) -> bool:
        """Store the result of a trial, and return whether the search should stop.

        If this raises, the running trials still finish before the exception reaches the user.
        """

    def stored_parts(self, record: Record) -> Mapping[int, Part]:
        """Return the parts that a trial had run when an earlier search was cut short."""
        return self.run.store.partial_results(record.id)

    def may_begin(self, n_under_way: int) -> bool:
        """Return whether a new batch may begin beside the trials that are under way."""
        return True

    def begin(self, records: Sequence[Record]) -> None:  # noqa: B027
        """Prepare for a batch: the trials that were asked for together."""

    def end(self, records: Sequence[Record]) -> bool:
        """Handle the end of a batch, and return whether the search should stop."""
        return False

    def gives_way(self, record: Record) -> bool:
        """Return whether to cancel a trial before it starts, because it would finish late."""
        return False

    def overshoot(self, points: Array) -> Array:
        """Predict by how many seconds a trial at each point would overrun the time limit, or 0."""
        return np.zeros(len(points))

    def show_progress(self) -> None:  # noqa: B027
        """Update the progress display, although no trial of this process has just ended."""

    def wait_for_others(self) -> None:
        """Show that this process has no work, and waits for the trials of other processes."""
        self.show_progress()

    def parts_at_once(self) -> int:
        """Return how many parts of a new trial would run at the same time."""
        return self.race.lookahead() if self.race else self.pool.size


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
