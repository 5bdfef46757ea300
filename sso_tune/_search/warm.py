"""How earlier searches guide this one: its first trials, and hints to its model."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence

import numpy as np

from sso_tune._model.advice import Advice, Earlier
from sso_tune._model.fitting import FAILURES
from sso_tune._search.design import room_around, startup_coordinate
from sso_tune._search.domain import Domain, Settings
from sso_tune._types import Array

N_SEEDS = 5
N_FAVOURITES = 40  # the best of each source, from which the seeds are chosen
ROOM_WEIGHT = 1.2


class WarmStart:
    def __init__(self, domain: Domain, sources: Sequence[Earlier], settings: Settings) -> None:
        self._domain, self._settings = domain, settings
        self._sources = [source.most_telling() for source in sources]

    @functools.cached_property
    def advisers(self) -> list[Advice]:
        found = []
        for source in self._sources:
            with contextlib.suppress(*FAILURES), np.errstate(all="raise", under="ignore"):
                found.append(Advice(self._domain, source))
        return found

    def hints(self, points: Array) -> Array:
        """A column for each source."""
        return np.column_stack([adviser.hint(points) for adviser in self.advisers])

    @functools.cached_property
    def seeds(self) -> Array:
        """The points to try first: good in all sources, and unlike each other."""
        points = np.vstack([source.points[:N_FAVOURITES] for source in self._sources])
        for row, column in np.argwhere(np.isnan(points)).tolist():
            points[row, column] = startup_coordinate(self._settings, row, self._domain.tags[column])
        points = self._domain.snap(points)
        if not self.advisers:
            return points[:N_SEEDS]
        losses = np.mean([adviser(points) for adviser in self.advisers], axis=0)
        chosen = [int(losses.argmin())]
        while len(chosen) < min(N_SEEDS, len(points)):
            room = np.log(room_around(points, points[chosen]) + 1e-12) / 2
            chosen.append(int((losses - ROOM_WEIGHT * room).argmin()))
        return points[chosen]
