"""Keep a search in step with a run's records."""

import itertools
import math

from sso_tune._search.search import AskTellTimes, Search
from sso_tune._tuning.trial import Record
from sso_tune._tuning.trial_index import TrialIndex


class Synchroniser:
    """Feeds records to a search. A new one reaches the same state as one that saw them all."""

    def __init__(self, search: Search, trials: TrialIndex) -> None:
        self.search, self._trials = search, trials
        self._premises = self._current_premises()
        self._n_learnt = 0

        self._learn()
        for id_, record in sorted(trials.unfinished.items()):
            # The asks since the last result drew on one set of proposals; this restores it.
            if record.results_seen == self._n_learnt and not record.enqueued:
                search.propose(id_)
            self._open(id_)

    def _current_premises(self) -> object:
        trials = self._trials
        return len(trials.cancelled), trials.n_retractions, trials.imputation.basis

    @property
    def is_outdated(self) -> bool:
        """Whether to rebuild: a search can neither forget an ask nor change a result."""
        return self._premises != self._current_premises()

    def catch_up(self) -> None:
        self._learn()
        unfinished, opened = self._trials.unfinished, self.search.pending
        # Those that the search lacks are the latest, so thousands of open asks cost nothing here.
        unopened = (id_ for id_ in reversed(unfinished) if id_ not in opened)
        for id_ in sorted(itertools.islice(unopened, len(unfinished) - len(opened))):
            self._open(id_)

    def _learn(self) -> None:
        """Learn new results. Those between two asks go by id, so their order is no matter."""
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
        trials = self._trials
        observation = trials.objective.observation(record, trials.imputed(record))
        asked = -math.inf if record.results_seen is None else record.results_seen
        self._note_if_enqueued(record.id)
        self.search.finish(
            record.id, trials.points[record.id], observation, AskTellTimes(asked, place)
        )

    def _open(self, id_: int) -> None:
        self._note_if_enqueued(id_)
        self.search.open(id_, self._trials.points[id_])

    def _note_if_enqueued(self, id_: int) -> None:
        if self._trials.records[id_].enqueued:
            self.search.note_enqueued(id_, self._trials.points[id_])
