"""Track the loss of a custom objective, which gives a booster only the loss's derivatives."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from sso_tune._types import Array


class LossFromGradients:
    """Tracks a loss from round to round, by integrating its gradient with the trapezoid rule.

    The loss is known only up to a constant, which is enough to find the best round.
    """

    def __init__(self, flat_order: Literal["C", "F"]) -> None:
        """``flat_order`` is the order in which the library flattens a multi-output gradient."""
        self._flat_order = flat_order
        self._last: tuple[Array, Array] | None = None
        self.value = 0.0

    def update(self, raw_predictions: Array, objective: Callable[[Array], tuple]) -> float:
        """Record the raw predictions after one more round, and return the loss.

        ``objective`` takes raw predictions, and returns the gradient and the Hessian.
        """
        # The predictions are copied, because the library reuses its array.
        raw = np.array(raw_predictions, dtype=float)
        gradient = np.reshape(objective(raw.copy())[0], raw.shape, order=self._flat_order)
        if self._last is not None:
            last_raw, last_gradient = self._last
            self.value += float(np.sum((raw - last_raw) * (gradient + last_gradient))) / 2
        self._last = raw, gradient
        return self.value
