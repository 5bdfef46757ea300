"""When to stop: a time limit and patience."""

import math
from time import monotonic
from typing import Any

from sso_tune import _checks


class StopRules:
    """A time limit, which starts now, and a limit on results in a row without a new best."""

    def __init__(self, timeout: Any, patience: Any) -> None:
        seconds = math.inf
        if timeout is not None and timeout != math.inf:
            seconds = _checks.finite_number("timeout", timeout)
            if seconds < 0:
                raise ValueError(f"timeout must be 0 or more seconds, or None; got {timeout}.")
        self.seconds, self._began = seconds, monotonic()
        self._patience = (
            math.inf if patience is None else _checks.whole_number("patience", patience, 1)
        )
        self._best_loss, self._since_best = math.inf, 0
        self._basis: object = None

    def end_in(self, seconds: float) -> None:
        """Move the time limit."""
        self.seconds = monotonic() - self._began + seconds

    def count(self, loss: float | None, basis: object = None) -> None:
        """Take in one result. A new ``basis`` of imputed losses resets the best."""
        if basis != self._basis:
            self._best_loss, self._basis = math.inf, basis
        self._since_best += 1
        if loss is not None and loss < self._best_loss:
            self._best_loss, self._since_best = loss, 0

    @property
    def out_of_time(self) -> bool:
        return self.share_of_time_used >= 1

    @property
    def seconds_left(self) -> float:
        return max(self.seconds - (monotonic() - self._began), 0)

    @property
    def share_of_time_used(self) -> float:
        return min((monotonic() - self._began) / self.seconds, 1) if self.seconds else 1

    @property
    def out_of_patience(self) -> bool:
        return self._since_best >= self._patience
