"""Race the candidates of `SSOSearchCV`, and find the first one to compare the others with."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sso_tune._pruning.racing import Estimate
from sso_tune._sklearn.search_cv.time_limit import TimeLimit
from sso_tune._sklearn.search_cv.validation import CrossValidation
from sso_tune._sklearn.shared.racing.deadline import Deadline
from sso_tune._sklearn.shared.racing.race import Decision, Race
from sso_tune._sklearn.shared.scores import SCORE, Fold, folds_run
from sso_tune._tuning.trial import Record
from sso_tune._types import Array
from sso_tune._workers.schedule import Schedule


class FirstRung:
    """The opening round of a race, before there is a best candidate to compare with.

    Every candidate runs the same first fold. One candidate, the leader, then runs its remaining
    folds while the others wait.
    """

    def __init__(self) -> None:
        self.first_losses: dict[int, float] = {}
        self.leader: int | None = None
        self.is_over = False

    def enter(self, id_: int, loss: float) -> None:
        self.first_losses[id_] = loss

    def withdraw(self, id_: int) -> None:
        self.first_losses.pop(id_, None)

    def end(self) -> None:
        self.is_over = True

    def ranking(self) -> list[int]:
        ranked = sorted((loss, id_) for id_, loss in self.first_losses.items() if loss < math.inf)
        return [id_ for _, id_ in ranked]

    def pick_leader(self, among: Sequence[int] = ()) -> None:
        """Pick the leader, the candidate that runs its remaining folds while the others wait.

        The leader is the first id in ``among``. If that list is empty, it is the candidate with the
        lowest loss on the first fold. If no candidate has a score, or a leader was already picked,
        the opening round ends instead, so that the waiting candidates can go on.
        """
        if (ranked := among or self.ranking()) and self.leader is None:
            self.leader = ranked[0]
        else:
            self.is_over = True


class RungRace(Race):
    """A race that opens with a `FirstRung`, to get a complete candidate to compare others with.

    A `TimeLimit` decides which candidates may continue when time is short.
    """

    def __init__(
        self,
        schedule: Schedule,
        validation: CrossValidation,
        score: Callable[[Sequence[Fold]], float],
        deadline: Deadline,
    ) -> None:
        super().__init__(schedule, validation.pool, validation.splits)
        self._score, self._deadline = score, deadline
        self._rung: FirstRung | None = None
        self._time_limit = TimeLimit(schedule, deadline, self._under_way, self._losses)

    @property
    def stops_at_a_failure(self) -> bool:
        # Until there is a best candidate, the failed fold may be one that fails for every
        # candidate.
        return self.has_best

    def loss(self, id_: int, fold: Fold) -> float:
        return self._loss(fold)

    def begin(self, records: Sequence[Record]) -> None:
        super().begin(records)
        if self.has_best:
            self._rung = None
        elif self._schedule.asynchronous:
            self._rung = self._rung or FirstRung()
        else:
            self._rung = FirstRung()
            self._resume(self._rung)

    def finish(self, record: Record) -> None:
        super().finish(record)
        leads = self._leads(record.id)
        if leads and not self._schedule.asynchronous:
            self._rank(record)
        if self._rung and (leads or self.has_best):
            self._rung.end()

    def order(self, record: Record) -> list[int]:
        return self._order_at(0) if self._rung else super().order(record)

    def holds_back(self, id_: int) -> bool:
        return self._rung is not None and not self._rung.is_over and not self._leads(id_)

    def folds_at_once(self, id_: int) -> int:
        return self._n_folds if self._leads(id_) else self.lookahead()

    def decide(self, id_: int, at_once: int) -> Decision:
        return self._time_limit.decide(id_, at_once=at_once, leads_rung=self._leads(id_))

    def concede(self, id_: int, folds: Mapping[int, Fold]) -> Estimate | None:
        return self._time_limit.estimate(folds)

    def note_first_fold(self, id_: int, fold: Fold) -> None:
        rung, schedule = self._rung, self._schedule
        if rung is None or rung.leader is not None:
            return
        rung.enter(id_, self._loss(fold))
        is_full = len(rung.first_losses) >= schedule.run.options.population_size
        if (schedule.asynchronous and is_full) or (rung.ranking() and self._is_time_to_pick(rung)):
            self.pick_leader()

    def withdraw(self, id_: int) -> None:
        if self._rung:
            self._rung.withdraw(id_)

    def pick_leader(self) -> None:
        """Let the candidate with the best first fold run its other folds while the rest wait.

        Candidates that can finish before the timeout are preferred.
        """
        assert self._rung is not None
        if (in_time := self._in_time(self._rung)) and self._rung.leader is None:
            self._time_limit.pass_over(self._rung.first_losses.keys() - set(in_time))
        self._rung.pick_leader(among=in_time)

    def _leads(self, id_: int) -> bool:
        return self._rung is not None and self._rung.leader == id_

    def _in_time(self, rung: FirstRung) -> list[int]:
        """Return the opening round's candidates that can finish before the timeout, best first."""
        return [id_ for id_ in rung.ranking() if self._fits(id_, self._n_folds - 1)]

    def _is_time_to_pick(self, rung: FirstRung) -> bool:
        """Return whether to pick a candidate to complete, without waiting for more first folds.

        That is the case once half the time is gone. It is also the case if waiting for one more
        fold would leave the likely pick too little time to finish.
        """
        if self._schedule.timer.share_of_time_used > 0.5:
            return True
        n_folds = self._n_folds - 1 + self._pool.size
        return any(not self._fits(leader, n_folds) for leader in self._in_time(rung)[:1])

    def _fits(self, id_: int, n_folds: int) -> bool:
        return self._deadline.fits(id_, n_folds, self._pool.size)

    def _loss(self, fold: Fold) -> float:
        return SCORE.loss(self._score([fold]))

    def _losses(self, folds: Mapping[int, Fold]) -> Array:
        losses = np.full(self._n_folds, np.nan)
        losses[list(folds)] = [self._loss(fold) for fold in folds.values()]
        return losses

    def _rank(self, record: Record) -> None:
        if (score := record.value_or_estimate) is not None:
            self._rule.add(record.id, SCORE.loss(score), self._losses(folds_run(record)))

    def _resume(self, rung: FirstRung) -> None:
        """Restore the opening round of a resumed race from the stored results.

        The round's leader, the candidate with the best first fold, always finishes before the
        others. So if any of the round's results are stored, the leader's result is one of them.
        """
        first = self._tiers[0][0]
        for record in self._unranked:
            if fold := folds_run(record).get(first):
                rung.enter(record.id, self._loss(fold))
        if rung.ranking():
            rung.pick_leader()
            assert rung.leader is not None
            self.finish(self._schedule.run.record(rung.leader))
