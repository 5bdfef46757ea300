"""Restrict a run's search to some of the run's trials, and to a part of its search space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sso_tune._search.domain import SearchOptions
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source
from sso_tune._tuning.trial import Record


@dataclass(frozen=True)
class Focus:
    """Selects the trials that the search learns from, and the space that it proposes in.

    By default, the search sees all the trials and the entire space. A run that proceeds in stages
    uses a new `Focus` for each stage. Every setting in ``space`` must also be in the space of the
    run.
    """

    space: Space
    options: SearchOptions
    sources: Sequence[Source] = ()
    # Trials with lower ids are left out, and the search counts its trials from this id.
    first_id: int = 0
    # This function returns a trial as the search should see it, or ``None`` to leave the trial out.
    view: Callable[[Record], Record | None] | None = None

    def seen(self, record: Record) -> Record | None:
        """Return a trial as the search should see it, or ``None`` if the search ignores it."""
        if record.id < self.first_id:
            return None
        return self.view(record) if self.view else record
