"""Find points that satisfy the user's ``where`` rule, which is treated as a black box."""

import functools
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np
from numpy.random import Generator

from sso_tune._model.kernel import Coordinates
from sso_tune._types import Array, Mask

# The first allowed point is sought among about this many random points.
N_FIRST_DRAWS = 50_000
# A finite space is enumerated only if it has at most this many points.
MAX_LISTED = 1_000_000
# Once this many seconds have passed, the search for a first allowed point gives up as soon as it
# has drawn ``_N_BATCHES`` batches, which is as many as are drawn for one trial.
_FIRST_SECONDS = 2.0
# Together, these batches of random points almost surely hit a region that fills a thousandth of the
# search space.
_BATCH, _N_BATCHES = 256, 32
_N_HALVINGS = 7
_N_WALKERS, _N_STEPS = 32, 12
_MAX_REDRAWS, _N_UNIFORM = 4, 10


class RestrictedBox(Coordinates, Protocol):
    """A search space, scaled to the unit box, in which not every point may be tried.

    A point is valid if its coordinates stand for values that the parameters can take, and `snap`
    makes it so. A valid point is allowed if it also meets restrictions such as the user's ``where``
    rule.
    """

    # A coordinate's tag identifies it, and does not depend on which other coordinates exist.
    tags: list[int]

    @property
    def max_points(self) -> float:
        """An upper bound on the number of distinct points."""

    def snap(self, points: Array) -> Array:
        """Return the nearest valid point to each of the given points."""

    def allows(self, points: Array) -> Mask:
        """Return a mask of the points that may be tried. The points must come from `snap`.

        A point must satisfy the ``where`` rule, and respect any fixed values and narrowed ranges.
        """

    def grid(self, limit: int, rng: Generator) -> Array:
        """Return all distinct points, or at least ``limit`` of them if there are more."""


class AllowedRegion:
    """The part of the search space that the user's ``where`` rule allows.

    The region is known only through calls of ``domain.allows``. It may be tiny, scattered or in
    several pieces.
    """

    def __init__(self, domain: RestrictedBox) -> None:
        self._domain, self._n_dims = domain, len(domain.tags)

    @functools.cached_property
    def example(self) -> Array | None:
        """An allowed point, which is the same on every run, or ``None`` if none can be found."""
        rng, began = np.random.default_rng(0), time.monotonic()
        for batch in range(N_FIRST_DRAWS // _BATCH):
            points = rng.random((_BATCH, self._n_dims))
            # Draw a quarter of the points near the lowest or highest corner, because a limit on the
            # sum of many parameters allows little else.
            corner, reach = rng.integers(2, size=(_BATCH // 4, 1)), rng.random((_BATCH // 4, 1))
            points[::4] = corner + reach**2 * (points[::4] - corner)
            found = []
            # Test the whole batch even after a hit, so that a rule that raises does so early.
            for point in self._domain.snap(points):
                found += list(self.filter([point]))
                if (found or batch >= _N_BATCHES) and time.monotonic() - began > _FIRST_SECONDS:
                    return next(iter(found), None)
            if found:
                return found[0]
        is_small = self._domain.max_points <= N_FIRST_DRAWS
        return next(iter(self.all_points), None) if is_small else None

    @functools.cached_property
    def all_points(self) -> Array:
        """Every allowed point, or an empty array if the domain is too large to enumerate."""
        if self._domain.max_points > MAX_LISTED:
            return np.empty((0, self._n_dims))
        return self._allowed(self._domain.grid(MAX_LISTED + 1, np.random.default_rng(0)))

    def filter(self, points: Iterable[Array]) -> Iterator[Array]:
        return (point for point in points if self._domain.allows(point[None])[0])

    def random_points(self, rng: Generator) -> Iterator[Array]:
        """Yield random allowed points.

        Uniform draws come first. The end points of random walks from an allowed point follow, in
        case the region is too small for a uniform draw to hit.
        """
        for _ in range(_N_BATCHES):
            yield from self.filter(self._uniform(_BATCH, rng))
        walkers = np.repeat(self._anchors(np.empty((0, self._n_dims)), rng), _N_WALKERS, axis=0)
        n_steps = _N_STEPS if len(walkers) else 0
        for _ in range(n_steps):
            redrawn = rng.random(walkers.shape) < rng.random((len(walkers), 1))
            goals = np.where(redrawn, rng.random(walkers.shape), walkers)
            walkers = self._approach(walkers, goals, rng, fractions=rng.random)
        yield from self._domain.snap(walkers)

    def proposals(self, draw: Callable[[], Array], colony: Array, rng: Generator) -> Array:
        """Return allowed proposals, made by calling ``draw``.

        A proposal that breaks the rule is pulled back to the region's boundary. More proposals are
        drawn if fewer than half are allowed.
        """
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
        """Return an allowed replacement for each of ``points``, which break the ``where`` rule.

        The replacement lies between the point and a randomly chosen allowed member of ``colony``.
        It has not yet been snapped to valid parameter values.
        """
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
        """Move each point in ``starts`` towards its goal, as far as the ``where`` rule allows.

        The starting points must be allowed, and the boundary is found by bisection. Half of the
        paths change one coordinate at a time, because a straight line would at once leave a region
        that is a lattice.

        If the function ``fractions`` is given, it chooses where each interval is split. Each path
        then stops at the first allowed point that it finds, instead of near the boundary.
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
        """Return proposals that each add the scaled difference of two allowed points to a third.

        Such steps run along a thin region, which a step in a random direction would leave.
        """
        if len(anchors) < 2:
            return anchors[:0]
        base, first, second = anchors[rng.integers(len(anchors), size=(3, _BATCH // 4))]
        moves = base + rng.standard_normal((len(base), 1)) * (first - second)
        return self._domain.snap(np.where(self._domain.unordered, base, moves))

    def _anchors(self, colony: Array, rng: Generator) -> Array:
        """Return allowed points from which to explore the region.

        These are the allowed members of ``colony``. If there are none, the point `example` is used,
        with random values in place of its NaNs.
        """
        anchors = colony[self._domain.allows(self._domain.snap(colony))]
        if len(anchors) or self.example is None:
            return anchors
        return np.where(np.isnan(self.example), rng.random(self._n_dims), self.example)[None]

    def _uniform(self, count: int, rng: Generator) -> Array:
        return self._domain.snap(rng.random((count, self._n_dims)))

    def _allowed(self, points: Array) -> Array:
        return points[self._domain.allows(points)]
