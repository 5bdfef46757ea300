"""The rule that ends a training in rounds."""

import math
import time
from typing import NamedTuple


class Rounds(NamedTuple):
    """How one training went."""

    n_kept: int
    setup_seconds: float
    seconds_each: float
    closing_seconds: float  # after the last round
    was_cut_short: bool  # by the clock


class Stopper:
    """Stops after ``patience`` rounds without gain, or before ``seconds`` have passed."""

    def __init__(self, seconds: float, patience: float = math.inf) -> None:
        self._began = self._first_ended = self._last_ended = time.perf_counter()
        self._until, self._patience = self._began + seconds, patience
        self._best_loss = math.inf
        self.n_kept = self._n_run = self._n_first = 0
        self._was_cut_short = False

    def should_stop(self, loss: float | None = None, n_rounds: int = 1) -> bool:
        """Count the rounds that have just ended. Without a loss, every round is kept."""
        self._n_run += n_rounds
        self._last_ended = time.perf_counter()
        if not self._n_first:
            self._first_ended, self._n_first = self._last_ended, n_rounds
        if loss is None or loss < self._best_loss or not self.n_kept:
            self._best_loss, self.n_kept = math.inf if loss is None else loss, self._n_run
        if self._n_run - self.n_kept >= self._patience:
            return True
        self._was_cut_short = self._last_ended + self._seconds_each() > self._until
        return self._was_cut_short

    def rounds_left(self) -> float:
        """How many more there is time for."""
        return (self._until - self._last_ended) / max(self.rounds().seconds_each, 1e-9)

    def rounds(self) -> Rounds:
        """Sum up a training that has just returned."""
        setup, closing = self._first_ended - self._began, time.perf_counter() - self._last_ended
        each = self._seconds_each() or setup / max(self._n_first, 1)
        return Rounds(max(self.n_kept, 1), setup, each, closing, self._was_cut_short)

    def _seconds_each(self) -> float:
        return (self._last_ended - self._first_ended) / max(self._n_run - self._n_first, 1)
