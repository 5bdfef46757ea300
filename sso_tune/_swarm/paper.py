"""The ``"paper"`` strategy, which follows Steps 3 to 7 of Cuevas et al. (2013).

This is the reference implementation, so improvements to the algorithm do not belong here.
"""

from dataclasses import dataclass

import numpy as np

from sso_tune._swarm import operators
from sso_tune._swarm.spiders import Spiders
from sso_tune._types import Array


@dataclass(kw_only=True)
class Paper(Spiders):
    """The paper's colony.

    A generation is a round in which every spider moves. If any male then mates, a second round
    evaluates the broods (the offspring).
    """

    scale_distances: bool = True
    just_moved: bool = False

    @property
    def mid_generation(self) -> bool:
        return bool(self.is_brood[0])

    def plan(self, rng: np.random.Generator) -> None:
        scale = self._widths() if self.scale_distances else np.ones_like(self.low)
        scaled = self.positions / scale
        weight = operators.weights(self.losses)
        squared = operators.squared_distances(scaled, scaled)
        if self.just_moved:
            radius = operators.mating_radius(self.low / scale, self.high / scale)
            groups = operators.mating_groups(weight, squared, self.n_females, radius)
            if len(groups):
                rand = rng.random((len(groups), len(self.low)))
                chances = operators.influence(weight, groups)
                self.wanted = operators.mate(self.positions, chances, rand)
                self.is_brood = np.ones(len(groups), bool)
                return
        self.wanted = self._moves(weight, squared, rng)
        self.is_brood = np.zeros(len(self.wanted), bool)

    def _moves(self, weight: Array, squared: Array, rng: np.random.Generator) -> Array:
        rand = rng.random((4, len(weight)))
        return operators.move_colony(
            self.positions,
            weight,
            squared,
            self.n_females,
            rand=rand[:3],
            noise=operators.random_term(rand[3], rng.random(self.positions.shape)),
            attraction_probability=self.attraction_probability,
        ).clip(self.low, self.high)

    def settle(self, losses: Array) -> None:
        self.just_moved = not self.mid_generation
        if self.just_moved:
            told = ~np.isnan(losses)
            self.positions[told], self.losses[told] = self.wanted[told], losses[told]
        else:
            self.adopt(self.wanted, losses)

    def adopt(self, positions: Array, losses: Array) -> None:
        """Let each new point replace the worst spider, if the new point is better (Step 6).

        The new spider takes the sex of the spider that it replaces.
        """
        for position, loss in zip(positions, losses, strict=True):
            worst = self.losses.argmax()
            if loss < self.losses[worst]:
                self.positions[worst], self.losses[worst] = position, loss
