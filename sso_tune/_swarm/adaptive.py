"""The paper's operators in an elitist colony whose steps shrink and turn with the colony."""

from dataclasses import dataclass, field

import numpy as np

from sso_tune._swarm import operators
from sso_tune._swarm.spiders import Spiders
from sso_tune._types import Array

SCALE = 0.8  # of the random term; large, to keep up the spread that the gathering takes away
GATHERING = 3.0
WHOLE_MOVES = 0.03  # moves in every coordinate, so that the share can learn of their success
LEARNING_RATE = 0.1


@dataclass(kw_only=True)
class Adaptive(Spiders):
    """An elitist colony. Each spider has one point a generation: a move, or its brood."""

    mean_share: float = 0.5
    shares: Array = field(default_factory=lambda: np.empty(0))  # of the coordinates, per move

    def plan(self, rng: np.random.Generator) -> None:
        size, n_dims = self.positions.shape
        scaled = self.positions / self._widths()
        squared = operators.squared_distances(scaled, scaled)
        squared /= squared.sum() / size**2 or 1.0
        weight = operators.rank_weights(self.losses)

        moved = self._moves(weight, squared, rng)
        if weight.min() == 1:  # all equal: nothing to follow, so half the colony looks elsewhere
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
        scales = np.minimum(np.abs(SCALE + 0.1 * rng.standard_cauchy(size)), 1)
        moved = operators.move_colony(
            positions,
            weight,
            squared,
            split,
            rand=rand[:3],
            noise=np.zeros((size, 1)),  # added below: Eq. 10a would withhold it from light males
            attraction_probability=self.attraction_probability,
        )
        moved += scales[:, None] * (positions[one] - positions[other])
        heart = operators.weighted_mean(positions, weight * weight)
        moved[:split] += (GATHERING * scales * rand[5])[:split, None] * (heart - positions[:split])
        return moved

    def _inside(self, moved: Array) -> Array:
        """Stop halfway to a wall, since spiders piled on it would lose their differences."""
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
        """Let each brood challenge its nearest spider. The worst would collapse the colony."""
        widths = self._widths()
        distances = operators.squared_distances(positions / widths, self.positions / widths)
        for index, rival in enumerate(distances.argmin(axis=1).tolist()):
            if losses[index] < self.losses[rival]:
                self.positions[rival], self.losses[rival] = positions[index], losses[index]
