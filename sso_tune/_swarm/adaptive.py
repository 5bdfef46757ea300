"""The ``"adaptive"`` strategy, which uses the paper's operators in an elitist colony.

Random steps are differences between spiders, so their size and direction follow the colony's shape.
"""

from dataclasses import dataclass, field

import numpy as np

from sso_tune._swarm import operators
from sso_tune._swarm.spiders import Spiders
from sso_tune._types import Array

# The random term's scale is large, to restore the spread that the colony loses by gathering.
SCALE = 0.8
GATHERING = 3.0
# This share of the moves changes every coordinate. The colony adapts how many coordinates a move
# changes (``mean_share``), and these moves show it whether changing all of them works.
WHOLE_MOVES = 0.03
LEARNING_RATE = 0.1


@dataclass(kw_only=True)
class Adaptive(Spiders):
    """A colony in which a spider is only ever replaced by a point that is at least as good.

    In each generation, each spider proposes one point: either a move or a brood (an offspring).
    """

    mean_share: float = 0.5
    # This holds the share of the coordinates that each planned move changes.
    shares: Array = field(default_factory=lambda: np.empty(0))

    def plan(self, rng: np.random.Generator) -> None:
        size, n_dims = self.positions.shape
        scaled = self.positions / self._widths()
        squared = operators.squared_distances(scaled, scaled)
        squared /= squared.sum() / size**2 or 1.0
        weight = operators.rank_weights(self.losses)

        moved = self._moves(weight, squared, rng)
        # If all losses are equal, there is no spider to follow, so half of them try random points.
        if weight.min() == 1:
            moved[::2] = operators.scatter(self.low, self.high, rng.random(moved[::2].shape))
        self.shares = np.asarray(rng.normal(self.mean_share, 0.1, size))
        self.shares[rng.random(size) < WHOLE_MOVES] = 1
        changed = rng.random((size, n_dims)) < self.shares[:, None]
        changed[np.arange(size), (rng.random(size) * n_dims).astype(int)] = True
        self.wanted = self._inside(self.positions + changed * (moved - self.positions))
        self._add_broods(weight, squared, rng)

    def _moves(self, weight: Array, squared: Array, rng: np.random.Generator) -> Array:
        positions, size, split = self.positions, len(weight), self.n_females
        rand = rng.random((6, size))
        one = (rand[3] * size).astype(int)
        other = (one + 1 + (rand[4] * (size - 1)).astype(int)) % size
        scales = np.abs(SCALE + 0.1 * rng.standard_cauchy(size)).clip(max=1)
        moved = operators.move_colony(
            positions,
            weight,
            squared,
            split,
            rand=rand[:3],
            # The random term is added below, because Eq. 10a would withhold it from light males.
            noise=np.zeros((size, 1)),
            attraction_probability=self.attraction_probability,
        )
        moved += scales[:, None] * (positions[one] - positions[other])
        heart = operators.weighted_mean(positions, weight * weight)
        moved[:split] += (GATHERING * scales * rand[5])[:split, None] * (heart - positions[:split])
        return moved

    def _inside(self, moved: Array) -> Array:
        """Return the moves, with any move that crosses a bound stopped halfway to that bound.

        Clipping would pile the spiders up on the bound. Their steps grow with the distances between
        them, so they would then stop moving.
        """
        clipped = np.minimum(np.maximum(moved, self.low), self.high)
        outside = clipped != moved
        if outside.any():
            clipped[outside] = (clipped[outside] + self.positions[outside]) / 2
        return clipped

    def _add_broods(self, weight: Array, squared: Array, rng: np.random.Generator) -> None:
        self.is_brood = np.zeros(len(weight), bool)
        groups = operators.mating_groups(weight, squared, self.n_females, radius=1.0)
        if len(groups):
            fathers = self.n_females + groups[:, self.n_females :].argmax(axis=1)
            rand = rng.random((len(groups), len(self.low)))
            chances = operators.influence(weight, groups)
            self.wanted[fathers] = operators.mate(self.positions, chances, rand)
            self.is_brood[fathers] = True

    def settle(self, losses: Array) -> None:
        moved = ~self.is_brood
        successful = self.shares[moved & (losses < self.losses)]
        if len(successful):
            share = min(max(float(successful.sum()) / len(successful), 0.0), 1.0)
            self.mean_share += LEARNING_RATE * (share - self.mean_share)
        kept = moved & (losses <= self.losses)
        np.copyto(self.positions, self.wanted, where=kept[:, None])
        np.copyto(self.losses, losses, where=kept)
        self.adopt(self.wanted[self.is_brood], losses[self.is_brood])

    def adopt(self, positions: Array, losses: Array) -> None:
        """Let each new point replace the spider nearest to it, if the new point is better.

        Replacing the worst spider, as the paper does, would collapse the colony early.
        """
        widths = self._widths()
        distances = operators.squared_distances(positions / widths, self.positions / widths)
        for index, rival in enumerate(distances.argmin(axis=1).tolist()):
            if losses[index] < self.losses[rival]:
                self.positions[rival], self.losses[rival] = positions[index], losses[index]
