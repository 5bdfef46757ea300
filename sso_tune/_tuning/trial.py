"""The types that describe a trial: the public `Candidate`, and our `Result` and `Record`."""

# This module must not postpone its annotations. They would be looked up in the public module that
# `Candidate.__module__` names, and not here.
import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from sso_tune import _checks
from sso_tune._space.copies import detached, is_same
from sso_tune._types import Params

State = Literal["queued", "pending", "complete", "pruned", "failed", "cancelled"]
# These keys of a trial's stored details hold the message of a failure, the instance that it
# happened on, and the standard error of an estimated value.
ERROR, INSTANCE = "error", "instance"
STANDARD_ERROR = "standard_error"
# Under this key, the details list the trial's value on each instance, with ``None`` for a gap.
VALUES = "instances"
_LONGEST_ERROR = 500


@dataclass(frozen=True, repr=False, eq=False)
class Candidate:
    """A snapshot of one trial. `Tuner` makes these.

    Attributes
    ----------
    id : int
        The trial's number in the Optuna study, counted from 0. If its result is retracted, the
        candidate keeps its id but continues in a new Optuna trial.
    params : dict
        The values to evaluate, by name.
    value : float or None
        The result; ``None`` while pending, once pruned, after a failure and with several
        objectives.
    state : {"pending", "complete", "pruned", "failed"}
    generation : int
        The generation in which it was asked for, from 0.
    metrics : dict
        The named values in the candidate's result, if the tuner has named objectives or limits.

    Examples
    --------
    >>> from sso_tune import Tuner
    >>> [candidate] = Tuner({"depth": [3]}).ask(1)
    >>> candidate
    Candidate(id=0, params={'depth': 3}, pending)
    """

    __module__ = "sso_tune"
    # A pending candidate remembers its original settings in ``_origin``. That is a slot, so that it
    # appears neither among the dataclass fields nor in ``vars``.
    __slots__ = ("__dict__", "__weakref__", "_origin")

    id: int
    params: Params
    value: float | None
    state: State
    generation: int
    metrics: dict[str, Any] = field(default_factory=dict)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Candidate):
            return NotImplemented
        mine, theirs = ((c.id, c.value, c.state, c.generation) for c in (self, other))
        if not is_same(self.metrics, other.metrics):
            return False
        try:
            return mine == theirs and self.params == other.params
        # Two copies of an array cannot be compared with ``==``.
        except ValueError:
            return is_same(self.params, other.params)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"_origin": tuple(o)} if (o := origin_of(self)) else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles have no metrics.
        complete: dict[str, Any] = {"metrics": {}, **state}
        for name, value in complete.items():
            object.__setattr__(self, name, Origin(*value) if name == "_origin" else value)

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        outcome = self.state if self.value is None else f"value={self.value:.6g}"
        if self.metrics:
            failed = "failed, " if self.state == "failed" else ""
            outcome = f"{failed}metrics={_shown(self.metrics)}"
        return f"Candidate(id={self.id}, params={_shown(self.params)}, {outcome})"


def _shown(values: Params) -> str:
    pairs = (
        f"{name!r}: {f'{value:.6g}' if isinstance(value, float) else _checks.brief(value)}"
        for name, value in list(values.items())[:8]
    )
    more = ", ..." if len(values) > 8 else ""
    return f"{{{', '.join(pairs)}{more}}}"


class Origin(NamedTuple):
    # These are the settings as the run's record holds them.
    asked: Params
    # These are the objects that the candidate's ``params`` held when it was handed out.
    handed: Params


def origin_of(candidate: Candidate) -> Origin | None:
    return getattr(candidate, "_origin", None)


class Result(NamedTuple):
    """The outcome of evaluating a trial, as it is told to the run."""

    # This is the value of the first objective. It is NaN if the trial has none, as after a failure.
    value: float
    # This is the cost of a complete evaluation, even if the trial was stopped early.
    cost: float | None = None
    details: dict[str, Any] | None = None
    # A trial that was pruned partway through cross-validation (by racing) has an estimate as its
    # ``value``. Any other pruned trial has ``reports`` instead.
    pruned: bool = False
    reports: dict[int, float] | None = None  # by step
    metrics: dict[str, Any] | None = None

    @classmethod
    def failure(cls, message: str, reports: dict[int, float] | None = None) -> "Result":
        return cls(math.nan, details={ERROR: message[:_LONGEST_ERROR]}, reports=reports)

    @property
    def state(self) -> State:
        if math.isnan(self.value):
            return "pruned" if self.pruned and self.reports else "failed"
        return "pruned" if self.pruned else "complete"

    def in_words(self) -> str:
        return "was pruned" if self.pruned and self.reports else f"scored {self.as_told()}"

    def as_told(self) -> Any:
        return self.metrics or self.value

    def fields(self) -> dict[str, Any]:
        """Return the fields that this result sets in a `Record`."""
        value = None if math.isnan(self.value) else self.value
        return {
            "state": self.state,
            "values": (value,) if self.state == "complete" else None,
            "estimate": value if self.pruned else None,
            "cost": self.cost,
            "details": self.details,
            "metrics": self.metrics,
            **({"reports": self.reports} if self.reports else {}),
        }


@dataclass(frozen=True, slots=True, kw_only=True)
class Record:
    """The internal, immutable record of one trial."""

    id: int
    params: Params
    state: State
    generation: int
    # A complete trial has one value for each objective.
    values: tuple[float, ...] | None = None
    # The trial is feasible if every constraint is at or below 0.
    constraints: tuple[tuple[str, float], ...] = ()
    # The metrics are all the named values of a result that was given as a dict.
    metrics: dict[str, Any] | None = None
    # A trial that was pruned partway through cross-validation (by racing) has an estimate of the
    # value that it would have reached.
    estimate: float | None = None
    reports: dict[int, float] | None = None  # by step
    cost: float | None = None
    # The details are JSON data that a front end stores beside the value.
    details: dict[str, Any] | None = None
    # This is the number of results that the run had when the trial was asked for.
    results_seen: int | None = None
    # This is the number of results that arrived before this trial's result, if the study stores it.
    place: int | None = None
    enqueued: bool = False
    # This is true if the space has changed, and no longer has the trial's settings.
    is_outside: bool = False
    # After a retraction, the record continues as the study's trial with this number.
    reopened_as: int | None = None
    # The start and the end are Unix times, and are used only for display.
    started: float | None = None
    ended: float | None = None

    @property
    def number(self) -> int:
        """Return the trial's number in the study, which differs from its id after a retraction."""
        return self.id if self.reopened_as is None else self.reopened_as

    @property
    def finished(self) -> bool:
        return self.state in ("complete", "pruned", "failed")

    @property
    def is_feasible(self) -> bool:
        return all(excess <= 0 for _, excess in self.constraints)

    @property
    def may_be_best(self) -> bool:
        return bool(self.values) and self.is_feasible and not self.is_outside

    @property
    def value(self) -> float | None:
        return self.values[0] if self.values else None

    @property
    def value_or_estimate(self) -> float | None:
        return self.estimate if self.value is None else self.value

    def as_told(self) -> Any:
        return "a failure" if self.value is None else self.metrics or self.value

    def reopened(self, number: int, started: float) -> "Record":
        """Return a pending copy of this record, for use after its result is retracted.

        ``number`` is the number of the study's new trial, in which the candidate continues.
        """
        return Record(
            id=self.id,
            params=self.params,
            state="pending",
            generation=self.generation,
            results_seen=self.results_seen,
            enqueued=self.enqueued,
            reopened_as=number,
            started=started,
        )

    def candidate(self) -> Candidate:
        params, metrics = detached(self.params), detached(self.metrics or {})
        value = self.value if len(self.values or ()) == 1 else None
        candidate = Candidate(self.id, params, value, self.state, self.generation, metrics)
        if not self.finished:
            object.__setattr__(candidate, "_origin", Origin(self.params, dict(params)))
        return candidate
