"""The base class of the two strategies without a model, ``"paper"`` and ``"adaptive"``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sso_tune._types import Array, Mask


@dataclass(kw_only=True)
class Spiders(ABC):
    """A colony of spiders between the bounds ``low`` and ``high``, which advances in rounds.

    The `plan` method chooses the points to evaluate in a round, and stores them in the array
    ``wanted``. The `settle` method then takes the losses of those points.
    """

    low: Array
    high: Array
    positions: Array
    # A failure has the loss +inf.
    losses: Array
    n_females: int
    attraction_probability: float
    wanted: Array
    # This marks the rows of ``wanted`` that are broods (offspring) and not moves.
    is_brood: Mask

    @abstractmethod
    def plan(self, rng: np.random.Generator) -> None:
        """Choose the points of the next round, and set ``wanted`` and ``is_brood``."""

    @abstractmethod
    def settle(self, losses: Array) -> None:
        """Finish the round, given one loss for each point in the array ``wanted``.

        NaN marks a point that was never evaluated, and such a point changes nothing.
        """

    @abstractmethod
    def adopt(self, positions: Array, losses: Array) -> None:
        """Let evaluated points replace worse spiders, by the rule that applies to offspring."""

    @property
    def mid_generation(self) -> bool:
        """Whether the planned round belongs to the same generation as the one before."""
        return False

    def _widths(self) -> Array:
        widths = self.high - self.low
        return np.where(widths > 0, widths, 1.0)
