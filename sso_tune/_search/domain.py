"""What a search needs to know about where it is, and how it was configured."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sso_tune._search.allowed_region import AllowedRegion, RestrictedBox
from sso_tune._types import Array


class Domain(RestrictedBox, Protocol):
    """The unit box. In a snapped point, NaN marks a coordinate that does not apply."""

    has_fixed_params: bool  # a user has fixed some values, for one trial
    region: AllowedRegion | None  # if a rule allows only some points

    def canonical(self, point: Array) -> Array:
        """Exactly the point that evaluating this snapped one would record."""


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
