"""Decide after each round whether a model should stop training."""

import math
from collections.abc import Container
from typing import TYPE_CHECKING, NamedTuple

from sso_tune import _clock
from sso_tune._evaluate.workers.pool import is_abandoned

if TYPE_CHECKING:
    from sso_tune._sklearn.auto.iterative.model import IterativeModel


class Rounds(NamedTuple):
    """The number of rounds in one trained model, and the times of its setup, rounds and closing."""

    n_kept: int
    setup_seconds: float
    seconds_each: float
    # This is the time from the end of the last round until ``fit`` returned.
    closing_seconds: float
    # This is true if the time limit ended the training.
    was_cut_short: bool

    def stored(self) -> list[float]:
        """Return the fields as plain numbers, which a study can store."""
        return [int(self.n_kept), *map(float, self[1:-1]), bool(self.was_cut_short)]


class Stopping(NamedTuple):
    """The limits that end a fit of a model that trains in rounds."""

    model: "IterativeModel"
    rounds_name: str
    seconds: float
    # If this is finite, the fit also stops after this many rounds without a lower validation loss.
    patience: float = math.inf
    # An ordinary call of ``fit`` would run this many rounds. The round with the lowest loss may not
    # be the best by the user's metric, so the model keeps enough rounds to be scored at both.
    usual_rounds: int = 0
    # For the same reason, ``patience`` cannot end the training before this round.
    least_rounds: int = 0
    most_rounds: float = math.inf
    # The model keeps one of these numbers of rounds, unless the time is up before it reaches any.
    # ``None`` allows any number.
    allowed: Container[int] | None = None


class Stopper:
    """Follows the rounds of one fit, and says when the fit has reached one of its limits."""

    def __init__(self, limits: Stopping) -> None:
        self._began = self._first_ended = self._last_ended = _clock.now()
        self._limits, self._until = limits, self._began + limits.seconds
        # This holds the validation loss after each round. It stays empty without validation rows.
        self.losses: list[float] = []
        # These hold a loss and its round: the lowest of all, and the lowest of the allowed rounds.
        self._lowest = self._best = math.inf, 0
        self._n_run = self._n_first = self._n_last_allowed = 0
        self._was_cut_short = False

    @property
    def n_kept(self) -> int:
        return max(self.counts_to_compare)

    @property
    def counts_to_compare(self) -> tuple[int, int]:
        """The two numbers of rounds at which the model should be scored.

        The first number had the lowest validation loss. The second is ``usual_rounds``, capped at
        the rounds that have run. Without a validation loss or ``usual_rounds``, the two are equal.
        """
        n_best = self._best[1] or self._lowest[1]
        n_usual = min(self._limits.usual_rounds, self._n_last_allowed or n_best)
        return n_best, n_usual if self.losses and self._limits.usual_rounds else n_best

    def should_stop(self, loss: float | None = None, n_rounds: int = 1) -> bool:
        """Record that ``n_rounds`` more rounds have ended, and return whether to stop.

        Without a ``loss``, the latest round counts as the best, so only the limits on rounds and
        time can stop the training.
        """
        limits = self._limits
        self._n_run += n_rounds
        self._last_ended = _clock.now()
        if not self._n_first:
            self._first_ended, self._n_first = self._last_ended, n_rounds
        if loss is not None:
            self.losses.append(loss)
        self._lowest = self._lower(self._lowest, loss)
        if limits.allowed is None or self._n_run in limits.allowed:
            self._best, self._n_last_allowed = self._lower(self._best, loss), self._n_run
        # The best allowed number may be the first one after the lowest loss.
        n_run, n_lowest = self._n_run, self._lowest[1]
        has_levelled = n_run - n_lowest >= limits.patience and self._n_last_allowed >= n_lowest
        if (has_levelled and n_run >= limits.least_rounds) or n_run >= limits.most_rounds:
            return True
        is_late = self._last_ended + self._seconds_each() > self._until
        self._was_cut_short = is_late and not has_levelled
        return is_late or is_abandoned()

    def rounds_left(self) -> float:
        """Return how many more rounds there is time for."""
        return (self._until - self._last_ended) / max(self.rounds().seconds_each, 1e-9)

    def rounds(self) -> Rounds:
        """Summarise the training. Call this as soon as the model's ``fit`` has returned."""
        setup, closing = self._first_ended - self._began, _clock.now() - self._last_ended
        each = self._seconds_each() or setup / max(self._n_first, 1)
        return Rounds(max(self.n_kept, 1), setup, each, closing, self._was_cut_short)

    def _lower(self, earlier: tuple[float, int], loss: float | None) -> tuple[float, int]:
        """Return the latest loss and its round, unless the ``earlier`` pair is as good."""
        if loss is None:
            return math.inf, self._n_run
        return (loss, self._n_run) if loss < earlier[0] or not earlier[1] else earlier

    def _seconds_each(self) -> float:
        return (self._last_ended - self._first_ended) / max(self._n_run - self._n_first, 1)
