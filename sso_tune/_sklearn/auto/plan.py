"""How the fits of a trial are made. Every trial stores its plan."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal, Self

# A probe is only timed. A fit on fewer rows shows how much score the rows are worth.
Purpose = Literal["probe", "stage", "fewer rows"]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that decides a trial's fits, apart from its setting. Equal plans give a stage.

    The clock may have chosen a plan, but it has no say in what a plan means. So a later ``fit``
    gets the very same rows from a stored one. The names of the fields are stored keys.
    """

    problem: str | None  # a hash of the data, the model and the metric, if there was time for one
    seed: int  # of the splits, the samples and the candidates
    seeds_models: bool  # whether models without a ``random_state`` are given one
    why_ordinary: str | None = None  # if training in rounds was found to differ from a plain fit
    purpose: Purpose = "probe"
    has_own_folds: bool = False  # rather than our holdout, or the splits that were given
    dead_splits: tuple[int, ...] = ()  # on which the user's own settings have no score
    n_rows: int = 0  # to train on
    is_on_a_sample: bool = True  # of the training rows, rather than on all of them
    rate: float | None = None  # of a booster, if that is not searched

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls(**stored).but(dead_splits=tuple(stored["dead_splits"]))

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"dead_splits": list(self.dead_splits)}

    def but(self, **changes: Any) -> Self:
        """Return a plan that differs in these fields."""
        return dataclasses.replace(self, **changes)

    def for_a_probe(self, n_rows: int, rate: float | None) -> Self:
        """Return the plan of a probe in the same search."""
        splits = {"has_own_folds": False, "dead_splits": (), "is_on_a_sample": True}
        return self.but(purpose="probe", n_rows=n_rows, rate=rate, **splits)
