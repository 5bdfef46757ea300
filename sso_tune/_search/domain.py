"""What a search needs to know about where it is, and how it was configured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sso_tune._model.kernel import Coordinates
from sso_tune._types import Array, Mask

if TYPE_CHECKING:
    from sso_tune._search.allowed_region import AllowedRegion


class Domain(Coordinates, Protocol):
    """The unit box. In a snapped point, NaN marks a coordinate that does not apply."""

    tags: list[int]  # identify the coordinates, whichever others exist
    has_fixed_params: bool  # a user has fixed some values, for one trial
    region: AllowedRegion | None  # if a rule allows only some points

    @property
    def max_points(self) -> float:
        """A bound on the number of distinct points."""

    def snap(self, points: Array) -> Array:
        """The valid points nearest to these."""

    def allows(self, points: Array) -> Mask:
        """Which snapped points may be proposed, given a rule, fixed values and narrowed ranges."""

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
