"""Whom a raced candidate is compared with, and on which folds first."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sso_tune._pruning.racing import Estimate, RaceRule
from sso_tune._sklearn.search_cv.time_limit import TimeLimit
from sso_tune._sklearn.search_cv.validation import CrossValidation
from sso_tune._sklearn.shared.deadline import Deadline
from sso_tune._sklearn.shared.scores import SCORE, Fold, folds_run
from sso_tune._tuning.trial import Record
from sso_tune._types import Array
from sso_tune._workers.schedule import Schedule

_SIMILAR = 0.8  # folds within this ratio in size tell about as much
_FEW = 5
_FOLD_ORDER = 9  # its own stream of random numbers


class FirstRung:
    """The round before there is a best: all run one fold, and then the leader runs the rest."""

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
        """Pick the first of ``among``, or else the best. With none to pick, the rung ends."""
        if (ranked := among or self.ranking()) and self.leader is None:
            self.leader = ranked[0]
        else:
            self.is_over = True


class Race:
    """Tracks the best candidates. Unless asynchronous, only earlier generations count."""

    def __init__(
        self,
        schedule: Schedule,
        validation: CrossValidation,
        score: Callable[[Sequence[Fold]], float],
        deadline: Deadline,
    ) -> None:
        self._schedule, self._score, self._deadline = schedule, score, deadline
        self._pool, self._n_folds = validation.pool, len(validation.splits)
        rng = schedule.run.options.rng(_FOLD_ORDER)
        self._tiers = [_shuffled(tier, rng) for tier in _by_size(validation.splits)]
        self._rule = RaceRule()
        self._n_read = 0
        self._unranked: list[Record] = []
        self._under_way: dict[int, Mapping[int, Fold]] = {}  # with the folds that each has run
        self.rung: FirstRung | None = None
        self.time_limit = TimeLimit(schedule, deadline, self._under_way, self.losses)

    @property
    def has_best(self) -> bool:
        return self._rule.has_completed

    @property
    def keeps_extra_folds(self) -> bool:
        return self._schedule.asynchronous

    def begin(self, records: Sequence[Record]) -> None:
        if self._schedule.asynchronous:
            self._rank_results(before=math.inf)
            if self.rung and self.has_best:  # found by another process
                self.rung.end()
            self.rung = None if self.has_best else self.rung or FirstRung()
            return
        self._rank_results(before=min(record.generation for record in records))
        self.rung = None if self.has_best else FirstRung()
        if self.rung:
            self._resume(self.rung)

    def enter(self, id_: int, folds: Mapping[int, Fold]) -> None:
        """Count a candidate as under way. ``folds`` is filled as they are run."""
        self._under_way[id_] = folds

    def finish(self, record: Record) -> None:
        """Take a candidate out of the race, once its result has been told."""
        self._under_way.pop(record.id, None)
        leads = self.rung is not None and self.rung.leader == record.id
        if self._schedule.asynchronous:
            self._rank_results(before=math.inf)
        elif leads:
            self._rank(record)
        if self.rung and (leads or self.has_best):
            self.rung.end()

    def order(self, record: Record) -> list[int]:
        """The order of a candidate's folds. It rotates, so that no one fold is overfitted."""
        turn = 0 if self.rung else record.id
        return [tier[(turn + i) % len(tier)] for tier in self._tiers for i in range(len(tier))]

    def enter_rung(self, id_: int, first: Fold) -> None:
        rung, schedule = self.rung, self._schedule
        if rung is None or rung.leader is not None:
            return
        rung.enter(id_, self.loss(first))
        is_full = len(rung.first_losses) >= schedule.run.options.population_size
        if (schedule.asynchronous and is_full) or (rung.ranking() and self._is_time_to_pick(rung)):
            self.pick_leader()

    def pick_leader(self) -> None:
        assert self.rung is not None
        if (in_time := self._in_time(self.rung)) and self.rung.leader is None:
            self.time_limit.pass_over(self.rung.first_losses.keys() - set(in_time))
        self.rung.pick_leader(among=in_time)

    def _in_time(self, rung: FirstRung) -> list[int]:
        """The rung's candidates that could run their other folds in time, the best first."""
        return [id_ for id_ in rung.ranking() if self._fits(id_, self._n_folds - 1)]

    def _is_time_to_pick(self, rung: FirstRung) -> bool:
        """Whether half the time is gone, or the leader cannot wait for one more fold."""
        if self._schedule.timer.share_of_time_used > 0.5:
            return True
        n_folds = self._n_folds - 1 + self._pool.size
        return any(not self._fits(leader, n_folds) for leader in self._in_time(rung)[:1])

    def _fits(self, id_: int, n_folds: int) -> bool:
        return self._deadline.fits(id_, n_folds, self._pool.size)

    def lookahead(self) -> int:
        """How many folds of one candidate run at once: more only if workers would be idle."""
        schedule, n_workers = self._schedule, self._pool.size
        if not schedule.asynchronous:
            return math.ceil(n_workers / schedule.run.options.population_size)
        return 1 if schedule.may_take_more else math.ceil(n_workers / max(len(self._under_way), 1))

    def loss(self, fold: Fold) -> float:
        return SCORE.loss(self._score([fold]))

    def judge(self, losses: Array) -> Estimate | None:
        return self._rule.judge(losses)

    def losses(self, folds: Mapping[int, Fold]) -> Array:
        losses = np.full(self._n_folds, np.nan)
        losses[list(folds)] = [self.loss(fold) for fold in folds.values()]
        return losses

    def _rank_results(self, before: float) -> None:
        finished = self._schedule.run.finished()
        waiting, self._n_read = self._unranked + finished[self._n_read :], len(finished)
        self._unranked = [record for record in waiting if record.generation >= before]
        for record in waiting:
            if record.generation < before:
                self._rank(record)

    def _rank(self, record: Record) -> None:
        if (score := record.value_or_estimate) is not None:
            self._rule.add(record.id, SCORE.loss(score), self.losses(folds_run(record)))

    def _resume(self, rung: FirstRung) -> None:
        """Restore a rung from stored results. Its leader is always the first to finish."""
        first = self._tiers[0][0]
        for record in self._unranked:
            if fold := folds_run(record).get(first):
                rung.enter(record.id, self.loss(fold))
        if rung.ranking():
            rung.pick_leader()
            assert rung.leader is not None
            self.finish(self._schedule.run.record(rung.leader))


def _shuffled(folds: list[int], rng: np.random.Generator) -> list[int]:
    """Shuffle many folds, since neighbours are alike if the rows are sorted."""
    return folds if len(folds) <= _FEW else [folds[0], *rng.permutation(folds[1:]).tolist()]


def _by_size(splits: Sequence[tuple[Any, Any]]) -> list[list[int]]:
    """Group folds by size, the largest first: a small fold is a poor guide to the mean."""
    sizes = [_n_rows(train) * _n_rows(test) for train, test in splits]
    tiers: list[list[int]] = []
    for index in sorted(range(len(sizes)), key=lambda index: -sizes[index]):
        if not tiers or sizes[index] < _SIMILAR * sizes[tiers[-1][0]]:
            tiers.append([])
        tiers[-1].append(index)
    return [sorted(tier) for tier in tiers]


def _n_rows(side: Any) -> int:
    """Count the rows in one side of a split, given as indices or as a mask."""
    rows = np.asarray(side)
    return int(rows.sum()) if rows.dtype == bool else rows.size
