"""Find the parts of the box that no earlier search has seen, so that a warm start tries them."""

import dataclasses
from collections import Counter
from collections.abc import Iterator

import numpy as np

from sso_tune._search.design import startup_coordinate
from sso_tune._search.domain import Domain, SearchOptions
from sso_tune._types import Array

COLD_STARTUP_TRIALS = 10
# A cold start-up comes within this distance of every value of a coordinate. So a value counts as
# unseen if the earlier searches came no closer than this.
GAP = 1 / COLD_STARTUP_TRIALS

# A part is a column, paired with either an unseen choice or the index of a gap between seen values.
Part = tuple[int, float]


class UnseenRegions:
    """Finds unseen choices and gaps, and proposes them when a cold start-up would reach them."""

    def __init__(self, domain: Domain, seen: Array, options: SearchOptions) -> None:
        self._domain = domain
        self._seen = [np.unique(column[~np.isnan(column)]) for column in seen.T]
        self._is_choice = domain.unordered | (domain.levels <= COLD_STARTUP_TRIALS)
        size = max(options.n_startup_trials, COLD_STARTUP_TRIALS)
        self._cold = dataclasses.replace(options, n_startup_trials=size)
        self._design: dict[int, Array] = {}

    def cold_point(self, number: int) -> Array:
        """Return the unsnapped point that a cold search with this seed would use for a trial."""
        if number not in self._design:
            coordinates = (startup_coordinate(self._cold, number, t) for t in self._domain.tags)
            self._design[number] = np.array(list(coordinates))
        return self._design[number]

    def due(self, tried: Array, best_known: Array) -> Iterator[Array]:
        """Yield points in the untried parts that a cold search would reach by the next trial."""
        n_tried = Counter(part for point in tried for part in self._parts(point))
        n_due: Counter[Part] = Counter()
        for number in range(min(len(tried) + 1, self._cold.n_startup_trials)):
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
        """Return the unseen choices and gaps that a point lies in.

        A parameter that no earlier search had contributes no parts.
        """
        parts: list[Part] = []
        for column, (unit, seen) in enumerate(zip(point.tolist(), self._seen, strict=True)):
            distance = np.abs(seen - unit).min() if len(seen) else 0
            if self._is_choice[column] and distance > 1e-9:
                parts.append((column, round(unit, 9)))
            elif distance > GAP:
                parts.append((column, float(seen.searchsorted(unit))))
        return parts
