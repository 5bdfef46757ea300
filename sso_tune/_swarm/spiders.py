"""The base class of the two strategies without a model, ``"paper"`` and ``"adaptive"``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sso_tune._types import Array, Mask


@dataclass(kw_only=True)
class Spiders(ABC):
    """A colony of spiders in a box, which advances one round at a time.

    `plan` puts the round's points in ``wanted``, and `settle` takes the losses of those points.
    """

    low: Array
    high: Array
    positions: Array
    # A failure has the loss +inf.
    losses: Array
    n_females: int
    attraction_probability: float
    wanted: Array
    # This marks the rows of ``wanted`` that are broods and not moves.
    is_brood: Mask

    @abstractmethod
    def plan(self, rng: np.random.Generator) -> None:
        """Choose the points of the next round, and set ``wanted`` and ``is_brood``."""

    @abstractmethod
    def settle(self, losses: Array) -> None:
        """Finish the round with the losses of ``wanted``.

        NaN marks a point that was never evaluated, and such a point changes nothing.
        """

    @abstractmethod
    def adopt(self, positions: Array, losses: Array) -> None:
        """Let evaluated points replace worse spiders, by the same rule as broods."""

    def redirect(self, rows: Mask, points: Array) -> None:
        """Replace some of the planned points."""
        self.wanted[rows] = points

    def set_losses(self, losses: Array) -> None:
        """Set the losses of the current positions, at the start or when ranks have changed."""
        self.losses = losses

    @property
    def mid_generation(self) -> bool:
        """Whether the planned round belongs to the same generation as the one before."""
        return False

    def _widths(self) -> Array:
        widths = self.high - self.low
        return np.where(widths > 0, widths, 1.0)
