"""What the two model-free strategies share: spiders in a box that advance a round at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sso_tune._types import Array, Mask


@dataclass(kw_only=True)
class Spiders(ABC):
    """A colony. `plan` sets ``wanted``, a round's points, and `settle` takes their losses."""

    low: Array
    high: Array
    positions: Array
    losses: Array  # +inf for a failure
    n_females: int
    attraction_probability: float
    wanted: Array
    is_brood: Mask  # for each row of ``wanted``

    @abstractmethod
    def plan(self, rng: np.random.Generator) -> None:
        """Decide the next round."""

    @abstractmethod
    def settle(self, losses: Array) -> None:
        """Finish the round. NaN marks a point that was never evaluated and changes nothing."""

    @abstractmethod
    def adopt(self, positions: Array, losses: Array) -> None:
        """Let newcomers challenge the colony, as broods do."""

    def redirect(self, rows: Mask, points: Array) -> None:
        """Replace some of the planned points."""
        self.wanted[rows] = points

    def set_losses(self, losses: Array) -> None:
        """Give the spiders' own positions their losses: at first, or when ranks have shifted."""
        self.losses = losses

    @property
    def mid_generation(self) -> bool:
        """Whether the planned round belongs to the same generation as the one before."""
        return False

    def _widths(self) -> Array:
        widths = self.high - self.low
        return np.where(widths > 0, widths, 1.0)
