"""Use earlier searches, called sources, to choose the first trials and to inform the model.

The sources' best settings, which are tried first, are called seeds.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sso_tune._model.warm_start import SourceModel, SourceTask
from sso_tune._ranking import dense_ranks
from sso_tune._search.design import room_around, startup_coordinate
from sso_tune._search.domain import Domain, SearchOptions
from sso_tune._search.failures import Outages
from sso_tune._search.history import FAILED, History
from sso_tune._search.unseen import N_COLD_POINTS, UnseenRegions
from sso_tune._types import Array, Indices

N_SEEDS = 5
N_BEFORE_BLIND = 2
# The settings to try first are chosen from this many of the best results of each earlier search.
N_FAVOURITES = 40
ROOM_WEIGHT = 1.2
# After this many results, the search's own results say more than those of another problem.
LASTS_UNTIL = 64
# A new parameter may have moved the optimum, and the earlier searches would hold this search at the
# old optimum.
LASTS_UNTIL_WITH_A_NEW_PARAMETER = 12


class WarmStart:
    def __init__(
        self,
        domain: Domain,
        history: History,
        sources: Sequence[SourceTask],
        options: SearchOptions,
    ) -> None:
        self._domain, self._history, self._options = domain, history, options
        self._contradicted: dict[int, bool] = {}
        self._misled: set[int] | None = None
        self._sources, self._known = sources, np.vstack([source.points for source in sources])
        self._unseen = UnseenRegions(domain, self._known, options)

    @property
    def models(self) -> list[SourceModel]:
        return [source.model for source in self._sources if source.model]

    def guides_the_model(self, n_results: int) -> bool:
        """Return whether the earlier searches should still guide the model.

        They stop doing so once ``n_results`` is large enough for the search to rely on its own
        results, or if the first ``n_results`` results contradict them.
        """
        last = LASTS_UNTIL_WITH_A_NEW_PARAMETER if self._has_new_parameter else LASTS_UNTIL
        return bool(n_results <= last and self.models and not self.is_contradicted(n_results))

    def first_trials(self, pending: Iterable[Array]) -> Iterator[Array]:
        """Yield candidates for the next trial early in a warm start, in order of preference.

        The first trial gets the best settings of the earlier searches. Later trials go to regions
        that those searches never tried, when `UnseenRegions` says that they are due, and otherwise
        to the other good settings in `seeds`. One early trial ignores the earlier searches, to show
        whether their settings are any good.

        In two cases the remaining good settings are dropped, and the search goes on with its usual
        start-up: the results contradict the earlier searches, or the space has a new parameter.
        """
        n_results = len(self._history)
        tried = np.vstack([self._history.points[:n_results], *pending])
        if len(tried):
            best_known = np.where(self._has_new_parameter, np.nan, self.seeds[0])
            yield from self._unseen.due(tried, best_known)
        if len(tried) == N_BEFORE_BLIND:
            yield self._unseen.cold_point(N_BEFORE_BLIND)
        if not (self.is_contradicted(n_results) or self._has_new_parameter):
            yield from self.seeds
        elif not len(tried):
            yield self.seeds[0]
        elif len(tried) < self._n_cold_trials:
            yield from map(self._unseen.cold_point, range(N_COLD_POINTS))

    @property
    def _n_cold_trials(self) -> int:
        """The number of trials up to which cold start-up points replace the good settings."""
        if self._options.strategy == "guided":
            # The guided strategy's ordinary start-up suffices. More start-up points would only
            # delay its model.
            return 0
        return min(2 * self._options.n_startup_trials, N_COLD_POINTS)

    @functools.cached_property
    def _has_new_parameter(self) -> bool:
        """Whether the first settings to try include a parameter that no earlier search varied."""
        low, high = np.fmin.reduce(self._known), np.fmax.reduce(self._known)
        is_new = np.isnan(low) | ((low == high) & ~self._domain.unordered)
        return bool((is_new & ~np.isnan(self.seeds[0])).any())

    def is_contradicted(self, n_results: int) -> bool:
        """Return whether this search's results contradict all the earlier searches.

        They do if the ranks of the first ``n_results`` results correlate negatively with the
        predictions from every earlier search.
        """
        if n_results not in self._contradicted:
            rows, ranks, predictions = self._evidence(n_results)
            is_shown = len(rows) > N_BEFORE_BLIND and len(predictions) > 0
            self._contradicted[n_results] = is_shown and bool((predictions @ ranks < 0).all())
        return self._contradicted[n_results]

    def misled_rows(self) -> set[int]:
        """Return the rows of the poor trials that a misleading warm start suggested.

        The set is empty unless the first results contradict the earlier searches. The model leaves
        these trials out, because their extreme losses would make it less accurate elsewhere.
        """
        n_first = N_COLD_POINTS
        if len(self._history) < n_first or not self.is_contradicted(n_first):
            return set()
        if self._misled is None:
            rows, ranks, _ = self._evidence(n_first)
            distances = room_around(self._history.points[rows], self.seeds)
            is_seed = (rows < N_BEFORE_BLIND) | (distances < 1e-9)
            self._misled = set(rows[is_seed & (ranks > 0)].tolist())
        return self._misled

    def _evidence(self, n_results: int) -> tuple[Indices, Array, Array]:
        """Return the data for checking the earlier searches against this search's results.

        The first array holds the first ``n_results`` rows of the history, without failures that
        were due to an outage. The second holds the ranks of those results, centred on 0. The third
        holds each earlier search's predictions for them.
        """
        outages = Outages()
        for tier in self._history.standings[:n_results, 0].tolist():
            outages.learn(tier == FAILED)
        rows = np.setdiff1d(np.arange(n_results), list(outages.rows))
        if not len(rows):
            return rows, np.empty(0), np.empty((0, 0))
        ranks = dense_ranks(self._history.scalar_losses(rows)[:, None])
        predictions = [model(self._history.points[rows]) for model in self.models]
        return rows, ranks - ranks.mean(), np.array(predictions)

    def features(self, points: Array) -> Array:
        """Return the earlier searches' predictions at ``points``, as inputs for the main model.

        There is one column for each earlier search that has a model.
        """
        return np.column_stack([model.feature(points) for model in self.models])

    @functools.cached_property
    def seeds(self) -> Array:
        """The points to try first: good in all the earlier searches, and far from each other."""
        points = np.vstack([source.points[:N_FAVOURITES] for source in self._sources])
        for row, column in np.argwhere(np.isnan(points)).tolist():
            points[row, column] = startup_coordinate(self._options, row, self._domain.tags[column])
        points = self._domain.snap(points)
        if not self.models:
            return points[:N_SEEDS]
        losses = np.mean([model(points) for model in self.models], axis=0)
        # The first point is the one with the best mean prediction. If there is only one earlier
        # search, its best result is used instead.
        chosen = [int(losses.argmin()) if len(self._sources) > 1 else 0]
        while len(chosen) < min(N_SEEDS, len(points)):
            room = np.log(room_around(points, points[chosen]) + 1e-12) / 2
            chosen.append(int((losses - ROOM_WEIGHT * room).argmin()))
        return points[chosen]
