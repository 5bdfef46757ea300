"""A front end's way to steer by the parts of failed trials that worked."""

from __future__ import annotations

from sso_tune._tuning.trial import Record


class Salvage:
    """This one finds nothing. The order of `learn` must change nothing."""

    basis: object = None  # when it changes, so may the value of any record

    def learn(self, record: Record) -> None:
        """Every finished record comes by, once."""

    def value(self, record: Record) -> float | None:
        """Of a failed record."""
        return None
