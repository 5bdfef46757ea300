"""Keep a search in step with a run's records."""

import itertools
import math

from sso_tune._search.search import AskTellTimes, Search
from sso_tune._tuning.focus import Focus
from sso_tune._tuning.trial import Record
from sso_tune._tuning.trial_index import TrialIndex
from sso_tune._types import Array


class Synchroniser:
    """Feeds a run's records to a search.

    A search that is rebuilt from the records reaches the same state as a search that received each
    record as it arrived.
    """

    def __init__(self, search: Search, trials: TrialIndex, focus: Focus) -> None:
        self.search, self._trials, self._focus = search, trials, focus
        self._premises = self._current_premises()
        self._n_learnt = 0

        self._learn()
        for _, record in sorted(trials.unfinished.items()):
            # The trials that were asked for since the last result were all chosen from one set of
            # proposals. Repeating the call of `propose` for each of these trials restores the state
            # of that set.
            if record.results_seen == self._n_learnt and not record.enqueued and focus.seen(record):
                search.propose(self._number(record.id))
            self._open(record)

    def _current_premises(self) -> object:
        trials = self._trials
        return len(trials.cancelled), trials.n_retractions, trials.imputation.basis

    @property
    def is_outdated(self) -> bool:
        """Return whether the search must be rebuilt.

        A search can neither forget a pending trial nor change a result. It must therefore be
        rebuilt when a trial is cancelled, when a result is retracted, or when the values imputed to
        failed trials may have changed.
        """
        return self._premises != self._current_premises()

    def catch_up(self) -> None:
        self._learn()
        unfinished, opened = self._trials.unfinished, self.search.pending
        # The pending trials that the search has not seen are the latest ones. Scanning from the end
        # finds them at once, even among thousands of pending trials.
        unopened = (id_ for id_ in reversed(unfinished) if self._number(id_) not in opened)
        for id_ in sorted(itertools.islice(unopened, len(unfinished) - len(opened))):
            self._open(unfinished[id_])

    def _learn(self) -> None:
        """Pass the new results to the search.

        Results that arrived with no call of ``ask`` between them are passed in order of id, so that
        their order of arrival does not affect the search.
        """
        trials = self._trials
        batches: list[list[tuple[Record, int]]] = [[]]
        for place in range(self._n_learnt, len(trials.arrivals)):
            if place in trials.ask_marks:
                batches.append([])
            if not trials.is_retracted(trials.arrivals[place]):
                batches[-1].append((trials.arrivals[place], place))
        for batch in batches:
            for record, place in sorted(batch, key=lambda pair: pair[0].id):
                self._finish(record, place)

        self._n_learnt = len(trials.arrivals)

    def _finish(self, record: Record, place: int) -> None:
        trials, number = self._trials, self._number(record.id)
        if (seen := self._focus.seen(record)) is None:
            self.search.withdraw(number)
            return
        observation = trials.objective.observation(seen, trials.imputed(record))
        if record.is_outside:
            observation = observation.outside(is_exact=trials.space.can_locate(record.params))
        asked = -math.inf if record.results_seen is None else record.results_seen
        point = self._point(record)
        if record.enqueued:
            self.search.note_enqueued(number, point)
        self.search.finish(number, point, observation, AskTellTimes(asked, place))

    def _open(self, record: Record) -> None:
        if self._focus.seen(record) is None:
            return
        number, point = self._number(record.id), self._point(record)
        if record.enqueued:
            self.search.note_enqueued(number, point)
        self.search.open(number, point)

    def _number(self, id_: int) -> int:
        """Return the number by which the search knows a trial."""
        return id_ - self._focus.first_id

    def _point(self, record: Record) -> Array:
        space, trials = self._focus.space, self._trials
        return trials.points[record.id] if space is trials.space else space.encode(record.params)
