"""What a search needs to know about where it is, and how it was configured."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sso_tune._model.kernel import Coordinates
from sso_tune._types import Array, Mask


class Domain(Coordinates, Protocol):
    """The unit box. In a snapped point, NaN marks a coordinate that does not apply."""

    tags: list[int]  # identify the coordinates, whichever others exist
    has_fixed_params: bool  # a user has fixed some values, for one trial

    def snap(self, points: Array) -> Array:
        """The valid points nearest to these."""

    def allows(self, points: Array) -> Mask:
        """Which past points could still be proposed, given fixed values and narrowed ranges."""

    def canonical(self, point: Array) -> Array:
        """Exactly the point that evaluating this snapped one would record."""

    def grid(self, limit: int, rng: np.random.Generator) -> Array:
        """All distinct points, or at least ``limit`` of them."""


@dataclass(frozen=True)
class SearchOptions:
    strategy: str
    population_size: int
    n_startup_trials: int
    allow_repeats: bool
    seed: int
    cost_aware: bool = False

    def rng(self, *purpose: int) -> np.random.Generator:
        """A generator for one purpose, such as a trial's number, so no state need be stored."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=purpose))
