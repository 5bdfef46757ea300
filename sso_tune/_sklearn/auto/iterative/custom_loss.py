"""The loss of a user's own objective, of which a booster is told only the gradient."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from sso_tune._types import Array


class LossFromGradients:
    """Follows a loss from round to round, by integrating its gradient with the trapezoid rule.

    The loss is known up to a constant, which is enough to tell the best round.
    """

    def __init__(self, flat_order: Literal["C", "F"]) -> None:
        """``flat_order`` is how the library reads a flat gradient of several outputs."""
        self._flat_order = flat_order
        self._last: tuple[Array, Array] | None = None
        self.value = 0.0

    def update(self, raw_predictions: Array, objective: Callable[[Array], tuple]) -> float:
        """Take in one round. ``objective`` returns the gradient and the Hessian."""
        raw = np.array(raw_predictions, dtype=float)  # a copy, since the library reuses its array
        gradient = np.reshape(objective(raw.copy())[0], raw.shape, order=self._flat_order)
        if self._last is not None:
            last_raw, last_gradient = self._last
            self.value += float(np.sum((raw - last_raw) * (gradient + last_gradient))) / 2
        self._last = raw, gradient
        return self.value
