"""The two inputs of a search: the space as the search sees it, and the search's options."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sso_tune._search.allowed_region import AllowedRegion, RestrictedBox
from sso_tune._types import Array


class Domain(RestrictedBox, Protocol):
    """The search space as the search sees it, with each parameter scaled to the range 0 to 1.

    In a point that `snap` has returned, NaN marks a coordinate whose parameter does not apply.
    """

    # This is true if the user has fixed some parameters for the trial that is being proposed.
    has_fixed_params: bool
    # The region is ``None`` unless a rule allows only some points.
    region: AllowedRegion | None

    def canonical(self, point: Array) -> Array:
        """Return the coordinates that would be recorded if ``point`` were evaluated.

        Converting a point to parameter values and back can change it slightly, and repeats are
        recognised by exact coordinates. The point must come from `snap`.
        """


@dataclass(frozen=True)
class SearchOptions:
    strategy: str
    population_size: int
    n_startup_trials: int
    allow_repeats: bool
    seed: int
    cost_aware: bool = False

    def rng(self, *purpose: int) -> np.random.Generator:
        """Return a random generator derived from the seed and a purpose, such as a trial number.

        The same purpose always gives the same numbers, so no generator state needs to be stored.
        """
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=purpose))
