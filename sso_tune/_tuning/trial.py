"""One setting of the parameters, as users see it and as we keep it."""

# No postponed annotations: they would be looked up in the public ``__module__``.
import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from sso_tune import _checks
from sso_tune._space.copies import detached, is_same
from sso_tune._types import Params

State = Literal["queued", "pending", "complete", "pruned", "failed", "cancelled"]
ERROR = "error"  # the stored key of a failure's message, in its details
STANDARD_ERROR = "standard_error"  # and that of the standard error of an estimate
_LONGEST_ERROR = 500


@dataclass(frozen=True, repr=False, eq=False)
class Candidate:
    """A snapshot of one trial. `Tuner` makes these.

    Attributes
    ----------
    id : int
        Counts from 0, and is the trial's number in the Optuna study. A retracted candidate keeps
        its id, and goes on in a further trial.
    params : dict
        The values to evaluate, by name.
    value : float or None
        The result; ``None`` while pending, once pruned, after a failure and with several
        objectives.
    state : {"pending", "complete", "pruned", "failed"}
    generation : int
        The generation in which it was asked for, from 0.
    metrics : dict
        All that was told of it by name, if the tuner has named objectives or limits.

    Examples
    --------
    >>> from sso_tune import Tuner
    >>> [candidate] = Tuner({"depth": [3]}).ask(1)
    >>> candidate
    Candidate(id=0, params={'depth': 3}, pending)
    """

    __module__ = "sso_tune"
    # An open ask remembers its settings, outside its fields and its ``vars``.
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
        except ValueError:  # copies of an array
            return is_same(self.params, other.params)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"_origin": tuple(o)} if (o := origin_of(self)) else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        complete: dict[str, Any] = {"metrics": {}, **state}  # older pickles have none
        for name, value in complete.items():
            object.__setattr__(self, name, Origin(*value) if name == "_origin" else value)

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        outcome = self.state if self.value is None else f"value={self.value:.6g}"
        if self.metrics:
            outcome = f"{'failed, ' * (self.state == 'failed')}metrics={_shown(self.metrics)}"
        return f"Candidate(id={self.id}, params={_shown(self.params)}, {outcome})"


def _shown(values: Params) -> str:
    pairs = (
        f"{name!r}: {f'{value:.6g}' if isinstance(value, float) else _checks.brief(value)}"
        for name, value in list(values.items())[:8]
    )
    return f"{{{', '.join(pairs)}{', ...' * (len(values) > 8)}}}"


class Origin(NamedTuple):
    asked: Params  # as we keep them
    handed: Params  # the very objects that the candidate began with


def origin_of(candidate: Candidate) -> Origin | None:
    return getattr(candidate, "_origin", None)


class Result(NamedTuple):
    """What is told of a trial."""

    value: float  # of the first objective; NaN for a failure
    cost: float | None = None  # of a whole evaluation, even if this one was stopped
    details: dict[str, Any] | None = None
    pruned: bool = False  # stopped early: in a race with an estimate, or else with reports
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
        """Its fields as a `Record` has them."""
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
    """One trial as we keep it."""

    id: int
    params: Params
    state: State
    generation: int
    values: tuple[float, ...] | None = None  # one for each objective, if it is complete
    constraints: tuple[tuple[str, float], ...] = ()  # feasible at or below 0
    metrics: dict[str, Any] | None = None  # all that was told by name
    estimate: float | None = None  # of the value that a raced-out trial would have had
    reports: dict[int, float] | None = None  # by step
    cost: float | None = None
    details: dict[str, Any] | None = None  # JSON that a front end keeps beside the value
    results_seen: int | None = None  # how many results there were when it was asked for
    place: int | None = None  # how many came before its own, if a study says so
    enqueued: bool = False
    reopened_as: int | None = None  # the number of its new trial, after a retraction
    started: float | None = None  # Unix times, for display only
    ended: float | None = None

    @property
    def number(self) -> int:
        """The number of its trial in the study."""
        return self.id if self.reopened_as is None else self.reopened_as

    @property
    def finished(self) -> bool:
        return self.state in ("complete", "pruned", "failed")

    @property
    def is_feasible(self) -> bool:
        return all(excess <= 0 for _, excess in self.constraints)

    @property
    def value(self) -> float | None:
        return self.values[0] if self.values else None

    @property
    def value_or_estimate(self) -> float | None:
        return self.estimate if self.value is None else self.value

    def as_told(self) -> Any:
        return "a failure" if self.value is None else self.metrics or self.value

    def reopened(self, number: int, started: float) -> "Record":
        """Return the same ask without its result, as the trial with this number."""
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
