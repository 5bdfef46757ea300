"""The part of a run that its search learns from, and proposes in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sso_tune._search.domain import SearchOptions
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source
from sso_tune._tuning.trial import Record


@dataclass(frozen=True)
class Focus:
    """By default the whole run. A run in stages focuses on each in turn.

    Its ``space`` holds no setting that the run's own space lacks.
    """

    space: Space
    options: SearchOptions
    sources: Sequence[Source] = ()
    first_id: int = 0  # earlier trials are left out, and the search numbers its own from here
    # Returns a trial as the search is to see it, or ``None`` to leave it out.
    view: Callable[[Record], Record | None] | None = None

    def seen(self, record: Record) -> Record | None:
        """Return a trial as the search sees it, or ``None`` if it is out of focus."""
        if record.id < self.first_id:
            return None
        return self.view(record) if self.view else record
