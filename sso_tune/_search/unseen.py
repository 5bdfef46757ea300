"""Find the parameter values that no earlier search has tried, so that a warm start tries them."""

import dataclasses
from collections import Counter
from collections.abc import Iterator

import numpy as np

from sso_tune._search.design import N_STARTUP_TRIALS, startup_coordinate
from sso_tune._search.domain import Domain, SearchOptions
from sso_tune._types import Array

# Without a warm start, this many start-up points form a Latin hypercube.
N_COLD_POINTS = 2 * N_STARTUP_TRIALS
# Those points come within this distance of every value of a coordinate. So a value counts as unseen
# if the earlier searches came no closer than this.
GAP = 1 / N_COLD_POINTS

# A part identifies an unseen region of one parameter. It pairs the parameter's column with either
# an untried choice or the index of an untried interval between two tried values.
Part = tuple[int, float]


class UnseenRegions:
    """Proposes trials in the regions that the earlier searches of a warm start never tried.

    Such a region is an untried choice of a parameter, or a wide interval of its range without any
    trial. To decide when to try each region, this class draws the start-up points of a search
    without a warm start (a "cold" search). A region is due from the trial at which those points
    first enter it, so that the warm start does not delay its discovery.
    """

    def __init__(self, domain: Domain, seen: Array, options: SearchOptions) -> None:
        self._domain = domain
        self._seen = [np.unique(column[~np.isnan(column)]) for column in seen.T]
        self._is_choice = domain.unordered | (domain.levels <= N_COLD_POINTS)
        # Only the guided strategy pairs its hypercubes.
        least = N_STARTUP_TRIALS if options.strategy == "guided" else N_COLD_POINTS
        size = max(options.n_startup_trials, least)
        self._cold = dataclasses.replace(options, n_startup_trials=size)
        self._design: dict[int, Array] = {}

    def cold_point(self, number: int) -> Array:
        """Return the start-up point that trial ``number`` would get without a warm start.

        The point has not yet been snapped to valid parameter values.
        """
        if number not in self._design:
            coordinates = (startup_coordinate(self._cold, number, t) for t in self._domain.tags)
            self._design[number] = np.array(list(coordinates))
        return self._design[number]

    def due(self, tried: Array, best_known: Array) -> Iterator[Array]:
        """Yield points in the unseen regions that are due to be tried.

        A region is due if a search without a warm start would have entered it by the next trial,
        but no point in ``tried`` lies in it. A choice is due until it has been tried as often as
        that search would have tried it. Where possible, the other parameters take their values from
        the point ``best_known``.
        """
        n_tried = Counter(part for point in tried for part in self._parts(point))
        n_due: Counter[Part] = Counter()
        for number in range(min(len(tried) + 1, max(self._cold.n_startup_trials, N_COLD_POINTS))):
            drawn = self.cold_point(number)
            cold = self._domain.snap(drawn[None])[0]
            parts = self._parts(cold)
            n_due.update(part for part in parts if self._is_choice[part[0]] or not n_due[part])
            if columns := [part[0] for part in parts if n_due[part] > n_tried[part]]:
                point = np.where(np.isnan(best_known), drawn, best_known)
                point[columns] = cold[columns]
                point = self._domain.snap(point[None])[0]
                # The best known settings may belong to a branch that lacks these parameters.
                yield from [cold] if np.isnan(point[columns]).any() else [point, cold]

    def _parts(self, point: Array) -> list[Part]:
        """Return the regions that contain ``point`` and that no earlier search has tried.

        Each region is a choice or an interval of one parameter. A parameter that no earlier search
        had is skipped.
        """
        parts: list[Part] = []
        for column, (unit, seen) in enumerate(zip(point.tolist(), self._seen, strict=True)):
            distance = np.abs(seen - unit).min() if len(seen) else 0
            if self._is_choice[column] and distance > 1e-9:
                parts.append((column, round(unit, 9)))
            elif distance > GAP:
                parts.append((column, float(seen.searchsorted(unit))))
        return parts
