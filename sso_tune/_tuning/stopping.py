"""The rules for stopping a run: a time limit and patience."""

import math
from collections.abc import Iterable
from typing import Any

from sso_tune import _checks
from sso_tune._clock import Timer
from sso_tune._tuning.objective import Losses, is_no_worse


class StopRules:
    """Tracks a time limit, and a limit on consecutive results without an improvement.

    The time starts to run when the object is created.
    """

    def __init__(self, timeout: Any, patience: Any) -> None:
        seconds = math.inf
        if timeout is not None and timeout != math.inf:
            seconds = _checks.finite_number("timeout", timeout)
            if seconds < 0:
                raise ValueError(f"timeout must be 0 or more seconds, or None; got {timeout}.")
        self.timer = Timer(seconds)
        self._patience = (
            math.inf if patience is None else _checks.whole_number("patience", patience, 1)
        )
        self._front: list[Losses] = []
        self._since_gain = 0
        self._basis: object = None

    def begin_with(self, earlier: Iterable[Losses | None]) -> None:
        """Record earlier results, which new results must beat but which use up no patience."""
        for losses in earlier:
            self.count(losses)
        self._since_gain = 0

    def count(self, losses: Losses | None, basis: object = None) -> None:
        """Record one result, and note whether it is an improvement.

        A result is an improvement unless an earlier result is at least as good in every loss.
        ``basis`` is whatever the losses imputed to failed trials depend on. When it changes, the
        earlier results are no longer comparable and are forgotten.
        """
        if basis != self._basis:
            self._front, self._basis = [], basis
        self._since_gain += 1
        if losses is None or min(losses) == math.inf or self._patience == math.inf:
            return
        if not any(is_no_worse(earlier, losses) for earlier in self._front):
            self._front = [*(e for e in self._front if not is_no_worse(losses, e)), losses]
            self._since_gain = 0

    @property
    def out_of_patience(self) -> bool:
        return self._since_gain >= self._patience
