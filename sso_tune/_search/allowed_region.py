"""Find points that a rule between the parameters allows. The rule is a black box."""

import functools
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np
from numpy.random import Generator

from sso_tune._model.kernel import Coordinates
from sso_tune._types import Array, Mask

N_FIRST_DRAWS = 50_000  # in search of any allowed point
MAX_LISTED = 1_000_000  # points of a finite space
_FIRST_SECONDS = 2.0  # after which a slow rule gets only as many draws as a trial does
_BATCH, _N_BATCHES = 256, 32  # of random points, among which 1 in 1,000 is all but sure to show
_N_HALVINGS = 7
_N_WALKERS, _N_STEPS = 32, 12
_MAX_REDRAWS, _N_UNIFORM = 4, 10


class RestrictedBox(Coordinates, Protocol):
    """A unit box of which only some points are valid, and only some of those are allowed."""

    tags: list[int]  # identify the coordinates, whichever others exist

    @property
    def max_points(self) -> float:
        """A bound on the number of distinct points."""

    def snap(self, points: Array) -> Array:
        """Return the valid points nearest to these."""

    def allows(self, points: Array) -> Mask:
        """Which snapped points may be proposed, given a rule, fixed values and narrowed ranges."""

    def grid(self, limit: int, rng: Generator) -> Array:
        """Return all distinct points, or at least ``limit`` of them."""


class AllowedRegion:
    """The part of a domain that ``domain.allows``. It may be tiny, scattered or in pieces."""

    def __init__(self, domain: RestrictedBox) -> None:
        self._domain, self._n_dims = domain, len(domain.tags)

    @functools.cached_property
    def example(self) -> Array | None:
        """Some allowed point, and always the same. ``None`` if none can be found."""
        rng, began = np.random.default_rng(0), time.monotonic()
        for batch in range(N_FIRST_DRAWS // _BATCH):
            points = rng.random((_BATCH, self._n_dims))
            # Limits on a sum of many shares leave only a corner.
            corner, reach = rng.integers(2, size=(_BATCH // 4, 1)), rng.random((_BATCH // 4, 1))
            points[::4] = corner + reach**2 * (points[::4] - corner)
            found = []
            for point in self._domain.snap(points):  # all, so that a rule that raises shows early
                found += list(self.filter([point]))
                if (found or batch >= _N_BATCHES) and time.monotonic() - began > _FIRST_SECONDS:
                    return next(iter(found), None)
            if found:
                return found[0]
        is_small = self._domain.max_points <= N_FIRST_DRAWS
        return next(iter(self.all_points), None) if is_small else None

    @functools.cached_property
    def all_points(self) -> Array:
        """Every allowed point, if the domain is small enough to list. Otherwise none."""
        if self._domain.max_points > MAX_LISTED:
            return np.empty((0, self._n_dims))
        return self._allowed(self._domain.grid(MAX_LISTED + 1, np.random.default_rng(0)))

    def filter(self, points: Iterable[Array]) -> Iterator[Array]:
        return (point for point in points if self._domain.allows(point[None])[0])

    def random_points(self, rng: Generator) -> Iterator[Array]:
        """Uniform points, and then the ends of random walks, for a region too small to hit."""
        for _ in range(_N_BATCHES):
            yield from self.filter(self._uniform(_BATCH, rng))
        walkers = np.repeat(self._anchors(np.empty((0, self._n_dims)), rng), _N_WALKERS, axis=0)
        for _ in range(_N_STEPS * bool(len(walkers))):
            redrawn = rng.random(walkers.shape) < rng.random((len(walkers), 1))
            goals = np.where(redrawn, rng.random(walkers.shape), walkers)
            walkers = self._approach(walkers, goals, rng, fractions=rng.random)
        yield from self._domain.snap(walkers)

    def proposals(self, draw: Callable[[], Array], colony: Array, rng: Generator) -> Array:
        """Allowed proposals. Those that break the rule are pulled back to its boundary."""
        points, anchors = draw(), self._anchors(colony, rng)
        is_allowed = self._domain.allows(points)
        found = [points[is_allowed]]
        for _ in range(_MAX_REDRAWS):
            if sum(map(len, found)) >= len(points) / 2:
                break
            found += [self._allowed(draw()), self._allowed(self._differential(anchors, rng))]
            found.append(self._allowed(self._uniform(_BATCH, rng))[:_N_UNIFORM])
        mended = self.mended(points[~is_allowed], anchors, rng)
        return np.vstack([*found, self._domain.snap(mended)])

    def mended(self, points: Array, colony: Array, rng: Generator) -> Array:
        """For each point, an allowed one on the way to it from a spider. They are not snapped."""
        anchors = self._anchors(colony, rng)
        if not len(anchors):
            return points
        starts = anchors[rng.integers(len(anchors), size=len(points))]
        return self._approach(starts, np.where(np.isnan(points), starts, points), rng)

    def _approach(
        self,
        starts: Array,
        goals: Array,
        rng: Generator,
        fractions: Callable[[int], Array] | None = None,
    ) -> Array:
        """Go from allowed points towards others as far as is allowed, by bisection.

        Half take one coordinate at a time, since a straight way would leave a lattice at once.
        With ``fractions``, each stops at its first allowed point instead of near the boundary.
        """
        count, order = len(starts), rng.random(starts.shape)
        jumps = self._domain.unordered | (rng.random((count, 1)) < 0.5)
        reached, low, high = starts.copy(), np.zeros(count), np.ones(count)
        rows = np.arange(count)
        for _ in range(_N_HALVINGS):
            share = low + (high - low) * (0.5 if fractions is None else fractions(count))
            line = starts + share[:, None] * (goals - starts)
            tried = np.where(jumps, np.where(order < share[:, None], goals, starts), line)
            is_allowed = self._domain.allows(self._domain.snap(tried[rows]))
            good, bad = rows[is_allowed], rows[~is_allowed]
            reached[good], low[good], high[bad] = tried[good], share[good], share[bad]
            rows = rows if fractions is None else bad
        return reached

    def _differential(self, anchors: Array, rng: Generator) -> Array:
        """Moves along the differences between allowed points, which follow a thin region."""
        if len(anchors) < 2:
            return anchors[:0]
        base, first, second = anchors[rng.integers(len(anchors), size=(3, _BATCH // 4))]
        moves = base + rng.standard_normal((len(base), 1)) * (first - second)
        return self._domain.snap(np.where(self._domain.unordered, base, moves))

    def _anchors(self, colony: Array, rng: Generator) -> Array:
        """The allowed spiders, or else the example, with no coordinate left out."""
        anchors = colony[self._domain.allows(self._domain.snap(colony))]
        if len(anchors) or self.example is None:
            return anchors
        return np.where(np.isnan(self.example), rng.random(self._n_dims), self.example)[None]

    def _uniform(self, count: int, rng: Generator) -> Array:
        return self._domain.snap(rng.random((count, self._n_dims)))

    def _allowed(self, points: Array) -> Array:
        return points[self._domain.allows(points)]
