"""Decide after each round whether a model should stop training."""

import math
from collections.abc import Container
from typing import NamedTuple

from sso_tune import _clock
from sso_tune._evaluate.workers.pool import is_abandoned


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


class Stopper:
    """Stops training after ``patience`` rounds without gain, or before ``seconds`` have passed.

    The round with the lowest validation loss may not be the best by the user's metric. So the model
    keeps enough rounds to be scored both at that round and at ``usual_rounds``, the number that an
    ordinary ``fit`` would run. For the same reason, ``patience`` cannot end the training before
    round number ``least_rounds``.

    If ``allowed`` is given, the model keeps one of those numbers of rounds, unless the time is up
    before it reaches any.
    """

    def __init__(
        self,
        seconds: float,
        patience: float = math.inf,
        *,
        usual_rounds: int = 0,
        least_rounds: int = 0,
        most_rounds: float = math.inf,
        allowed: Container[int] | None = None,
    ) -> None:
        self._began = self._first_ended = self._last_ended = _clock.now()
        self._until, self._patience = self._began + seconds, patience
        self._usual_rounds, self._least_rounds = usual_rounds, least_rounds
        self._most_rounds, self._allowed = most_rounds, allowed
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
        has_usual = self.losses and self._usual_rounds
        n_best = self._best[1] or self._lowest[1]
        return n_best, min(
            self._usual_rounds, self._n_last_allowed or n_best
        ) if has_usual else n_best

    def should_stop(self, loss: float | None = None, n_rounds: int = 1) -> bool:
        """Record that ``n_rounds`` more rounds have ended, and return whether to stop.

        Without a ``loss``, the latest round counts as the best, so only the limits on rounds and
        time can stop the training.
        """
        self._n_run += n_rounds
        self._last_ended = _clock.now()
        if not self._n_first:
            self._first_ended, self._n_first = self._last_ended, n_rounds
        if loss is not None:
            self.losses.append(loss)
        self._lowest = self._lower(self._lowest, loss)
        if self._allowed is None or self._n_run in self._allowed:
            self._best, self._n_last_allowed = self._lower(self._best, loss), self._n_run
        # The best allowed number may be the first one after the lowest loss.
        n_lowest = self._lowest[1]
        has_levelled = self._n_run - n_lowest >= self._patience and self._n_last_allowed >= n_lowest
        if (has_levelled and self._n_run >= self._least_rounds) or self._n_run >= self._most_rounds:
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
