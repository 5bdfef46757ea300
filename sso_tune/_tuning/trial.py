"""One setting of the parameters, as users see it and as we keep it."""

# No postponed annotations: they would be looked up in the public ``__module__``.
from dataclasses import dataclass
from typing import Any, Literal

from sso_tune import _checks
from sso_tune._types import Params

State = Literal["queued", "pending", "complete", "failed", "cancelled"]


@dataclass(frozen=True, repr=False)
class Candidate:
    """A snapshot of one trial. `Tuner` makes these.

    Attributes
    ----------
    id : int
        Counts from 0, and is the trial's number in the Optuna study.
    params : dict
        The values to evaluate, by name.
    value : float or None
        The result; ``None`` while pending and after a failure.
    state : {"pending", "complete", "failed"}
    generation : int
        The generation in which it was asked for, from 0.

    Examples
    --------
    >>> from sso_tune import Tuner
    >>> [candidate] = Tuner({"depth": [3]}).ask(1)
    >>> candidate
    Candidate(id=0, params={'depth': 3}, pending)
    """

    __module__ = "sso_tune"

    id: int
    params: Params
    value: float | None
    state: State
    generation: int

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        shown = (
            f"{name!r}: {f'{value:.6g}' if isinstance(value, float) else _checks.brief(value)}"
            for name, value in list(self.params.items())[:8]
        )
        more = ", ..." if len(self.params) > 8 else ""
        outcome = self.state if self.value is None else f"value={self.value:.6g}"
        return f"Candidate(id={self.id}, params={{{', '.join(shown)}{more}}}, {outcome})"


@dataclass(frozen=True, slots=True, kw_only=True)
class Record:
    id: int
    params: Params
    state: State
    generation: int
    value: float | None = None
    details: dict[str, Any] | None = None  # JSON that a front end keeps beside the value
    results_seen: int | None = None  # how many results there were when it was asked for
    enqueued: bool = False
    started: float | None = None  # Unix times, for display only
    ended: float | None = None

    @property
    def finished(self) -> bool:
        return self.state in ("complete", "failed")

    def candidate(self) -> Candidate:
        return Candidate(self.id, dict(self.params), self.value, self.state, self.generation)
