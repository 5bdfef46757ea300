"""Define `Plan`, which records the rows, splits and seed that a trial's fits use."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal, Self

# A "probe" trial is fitted mainly to be timed. A "stage" trial competes with other settings. A
# "fewer rows" trial fits the baseline on a smaller sample, to measure the gain in score per row.
Purpose = Literal["probe", "stage", "fewer rows"]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Everything that determines a trial's fits, apart from its setting.

    Every trial stores its plan, and the trials of a stage all have the same one. Timings may decide
    which plan is chosen, but the rows follow from the plan's fields alone. So a later ``fit`` gets
    exactly the same rows from a stored plan.

    The field names are keys in the storage, so renaming one would break stored studies.
    """

    # This is a hash of the data, the model and the metric, or ``None`` if there was no time for it.
    problem: str | None
    # This seeds the splits, the samples and the candidates.
    seed: int
    # If this is true, models without a ``random_state`` are given one.
    seeds_models: bool
    # If ``scoring`` was callable when the search began, this is a hash of its code.
    scorer: str | None = None
    # If training in rounds was found to differ from an ordinary call of ``fit``, this says how.
    why_ordinary: str | None = None
    purpose: Purpose = "probe"
    # If this is true, the search draws folds. Otherwise it uses a holdout or the user's ``cv``.
    has_own_folds: bool = False
    # These splits are left out, because the baseline has no score on them.
    dead_splits: tuple[int, ...] = ()
    # This is the number of rows to train on.
    n_rows: int = 0
    # If this is true, a fit gets a sample of its split's training rows, rather than all of them.
    is_on_a_sample: bool = True
    # This is a booster's learning rate, if the search sets the rate instead of tuning it.
    rate: float | None = None

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        return cls(**stored).but(dead_splits=tuple(stored["dead_splits"]))

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"dead_splits": list(self.dead_splits)}

    def but(self, **changes: Any) -> Self:
        """Return a plan that differs in these fields."""
        return dataclasses.replace(self, **changes)

    def for_a_probe(self, n_rows: int, rate: float | None) -> Self:
        """Return a copy of this plan for a probe, which is a small fit that times the model.

        The probe trains on a sample of ``n_rows`` rows, and keeps this plan's problem and seed.
        """
        splits = {"has_own_folds": False, "dead_splits": (), "is_on_a_sample": True}
        return self.but(purpose="probe", n_rows=n_rows, rate=rate, **splits)
