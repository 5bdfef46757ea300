"""The settings that are compared on one size of sample, and which of them wins."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sso_tune._clock import Timer
from sso_tune._pruning.racing import RaceRule
from sso_tune._sklearn.auto.ensemble import BestModels
from sso_tune._sklearn.auto.evaluation import Evaluation, is_clearly_better
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.fitting.fitter import Fitter, as_fit
from sso_tune._sklearn.auto.splitting.splits import Split
from sso_tune._sklearn.auto.training.pace import rows_within
from sso_tune._sklearn.auto.training.plain import MOST_FOR_THE_FINAL
from sso_tune._types import Params
from sso_tune._workers.pool import Task
from sso_tune._workers.timed import TimedPool

_FEWEST_TEST_ROWS = 500
_TIGHT = 0.2  # of the time; if the final fit needs more, a slower setting may lose rows
_ONE_FIT = 0.6  # of the time that a setting has, for each of its fits to aim at


@dataclass(frozen=True)
class StageContext:
    """What the stages of one search share."""

    fitter: Fitter
    pool: TimedPool
    deadline: Timer
    seconds: float  # that were left once the workers had started
    n_rows: int  # of the data
    keeps_models: bool
    on_result: Callable[[Evaluation], bool]  # which returns whether to stop

    def reserve_for(self, evaluation: Evaluation) -> float:
        """The seconds to leave for the final fit of a setting."""
        return self.fitter.training.reserve(evaluation, self.n_rows, self.seconds)

    def can_train_in_full(self, evaluation: Evaluation) -> bool:
        return self.fitter.training.full_seconds(evaluation, self.n_rows) < self.seconds

    def share_to_refit(self, evaluation: Evaluation) -> float:
        """The share of the rows that there is time to fit a setting on."""
        allowed = min(MOST_FOR_THE_FINAL * self.seconds, self.deadline.seconds_left)
        needed = functools.partial(self.fitter.training.least_seconds, evaluation)
        return max(rows_within(allowed, self.n_rows, needed), 1) / self.n_rows


class Stage:
    """``evaluations`` holds the user's own settings first, and then the candidates as they end."""

    def __init__(
        self,
        context: StageContext,
        splits: Sequence[Split],
        n_rows: int,
        earlier_winner: Evaluation | None,
    ) -> None:
        self._earlier_winner = earlier_winner
        most, n_test = max(len(s.train) for s in splits), max(n_rows // 2, _FEWEST_TEST_ROWS)
        self.context, self.n_rows = context, min(n_rows, most)
        self.samples = [
            (s.train.sample(n_rows), s.test.all if n_rows >= most else s.test.sample(n_test))
            for s in splits
        ]
        self._first_split = splits[0]
        self._blocks = [
            s.in_blocks(test) for s, (_, test) in zip(splits, self.samples, strict=True)
        ]
        self._is_on_a_sample = n_rows < most
        self.best_models = BestModels(len(splits) if context.keeps_models else 0)
        self.evaluations: list[Evaluation] = []
        self.leader: Evaluation | None = None  # among the candidates
        self.winner: Evaluation | None = None
        self.race = RaceRule()
        self._worth_of_rows: float | None = None  # in score, for each unit of their logarithm
        self.was_stopped = False  # by a callback

    @property
    def own(self) -> Evaluation:
        return self.evaluations[0]

    @property
    def seconds_to_reserve(self) -> float:
        """The time to leave for the final fit of whichever setting may win."""
        rivals = (self.winner or self._earlier_winner, self.leader)
        return max((self.context.reserve_for(rival) for rival in rivals if rival), default=0)

    def evaluation(self, searched: Params | None) -> Evaluation:
        """Return a setting's evaluation, as yet without fits. ``None`` means the user's own."""
        evaluation = self.context.fitter.evaluation(searched, self.samples)
        evaluation.is_on_a_sample = self._is_on_a_sample
        return evaluation

    def evaluate(self, evaluation: Evaluation, seconds: float) -> list[Fit]:
        """Fit a setting on every split, outside the race, unless it is too slow."""
        pool, splits = self.context.pool, range(evaluation.n_splits)
        pool.end_in(seconds)
        clock = Timer(seconds)
        each = _ONE_FIT * seconds / math.ceil(len(splits) / pool.size)
        fits: list[Fit] = []
        while len(fits) < len(splits) and not any(fit.was_too_slow for fit in fits):
            due = splits[len(fits) : len(fits) + pool.size]
            results = pool.run_all([self.task(evaluation, split, each) for split in due])
            fits += [self.add(evaluation, *pair) for pair in zip(due, results, strict=True)]
        if evaluation.is_own and evaluation.is_complete:
            # A fit that can be stopped must leave some of the time to the candidates.
            is_stoppable = self.context.fitter.training.is_stoppable
            limit = min(each, clock.seconds_left / 2) if is_stoppable else each
            self._learn_the_worth_of_rows(evaluation, limit)
        self.close(evaluation)
        return fits

    def _learn_the_worth_of_rows(self, own: Evaluation, seconds: float) -> None:
        """Where a slower setting would cost the final model rows, measure what those add."""
        context, (train, test) = self.context, self.samples[0]
        if not context.fitter.training.is_stoppable:
            context.fitter.training.learn_pace(own)
        if context.fitter.training.least_seconds(own, context.n_rows) < _TIGHT * context.seconds:
            return
        fewer = self._first_split.train.sample(len(train) // 3)
        task = context.fitter.trial(context.pool, own, (fewer, test), seconds, math.inf)
        gain = own.scores[0] - as_fit(context.pool.run_all([task])[0], len(fewer)).score
        self._worth_of_rows = float(np.fmax(gain, own.error)) / math.log(3)
        own.handicap = -self._worth_of_rows * math.log(context.share_to_refit(own))

    def task(
        self, evaluation: Evaluation, split: int, seconds: float, *, is_last: bool = False
    ) -> Task:
        """Return the task of one fit. ``is_last`` says that the setting has no more to begin."""
        # A new leader must beat the old leader on some split, and so sends its model from that
        # split. But the leader may change between a candidate's splits, so a candidate with
        # several splits always sends the model of its last split.
        must_send = is_last and evaluation.n_splits > 1
        to_lead = -self.leader.losses[split] if self.leader and not must_send else -math.inf
        wanted = to_lead if evaluation.model is None else math.inf
        keep_from, context = min(wanted, self.best_models.lowest_score(split)), self.context
        arguments = self.samples[split], seconds, keep_from, self._blocks[split]
        return context.fitter.trial(context.pool, evaluation, *arguments)._replace(label=split)

    def add(self, evaluation: Evaluation, split: int, result: Any) -> Fit:
        """Take in a fit, and allow for any rows that its setting would have no time for."""
        fit = as_fit(result, len(self.samples[split][0]))
        self.best_models.offer(split, fit)
        evaluation.add(split, fit)
        if evaluation.is_own or evaluation.failure or not self.own.is_complete:
            return fit
        share = self.context.share_to_refit(evaluation)
        if self._worth_of_rows is not None:
            evaluation.handicap = -self._worth_of_rows * math.log(share)
        elif share < 1:
            evaluation.failure, fit.was_too_slow = "it was too slow for all the rows", True
        return fit

    def close(self, evaluation: Evaluation) -> None:
        evaluation.ended = time.time()
        self.race.add(len(self.evaluations), -evaluation.merit, evaluation.losses)
        self.evaluations.append(evaluation)
        to_lead = self.leader.merit if self.leader else -math.inf
        loser = None if evaluation.is_own else evaluation
        if loser and evaluation.is_complete and evaluation.merit > to_lead:
            loser, self.leader = self.leader, evaluation
        self.winner = self._choose_winner()
        if loser:
            loser.model = None
        self.was_stopped |= self.context.on_result(evaluation)

    def _choose_winner(self) -> Evaluation | None:
        """The leader if it is clearly better than the user's own settings, or else those.

        If there is no time to train them as they are, any lead will do.
        """
        leader, (own, *others) = self.leader, self.evaluations
        if not own.is_complete:
            return leader
        if not (leader and leader.merit > own.merit):
            return own
        if not self.context.can_train_in_full(own):
            return leader
        # What a lower rate will add makes up for the leader's luck.
        is_underrated = self.context.fitter.training.will_be_slowed(leader)
        return leader if is_clearly_better(leader, own, [] if is_underrated else others) else own
