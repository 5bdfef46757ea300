"""Train a booster with early stopping, at a learning rate that suits the time available."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.iterative.model import IterativeModel
from sso_tune._sklearn.auto.iterative.stopping import Rounds, Stopping
from sso_tune._sklearn.auto.ready_spaces.recipe import Recipe
from sso_tune._sklearn.auto.training.allowed_rounds import AllowedRounds
from sso_tune._sklearn.auto.training.pace import INSTANT
from sso_tune._sklearn.auto.training.rules import rule_reads
from sso_tune._sklearn.auto.training.stopped import (
    PROBE_ROUNDS,
    Cost,
    StoppedTraining,
    mean_rounds,
)
from sso_tune._space.space import Space
from sso_tune._types import Params

MOST_ROUNDS = 10_000
# Early stopping waits for this many rounds, or for the estimator's usual number of rounds if that
# is lower. So if the usual number is no higher than this, the model is always scored at it too,
# time permitting.
LEAST_ROUNDS = 100
# The best number of rounds grows with this power of the rows.
ROUNDS_GROWTH = 0.4
# The learning rate in the search is chosen so that a fit needs about this many rounds.
SEARCH_ROUNDS = 60
# In the search, the learning rate starts at FIRST_RATE and stays between the two limits.
LOWEST_RATE, FIRST_RATE, HIGHEST_RATE = 0.05, 0.1, 0.3
# The final model's learning rate is up to this many times lower than the rate in the search.
SLOWDOWN = 8
# A final regressor at a lower rate gets this many times more rounds, because it keeps improving. A
# classifier would become overconfident instead.
_LONGER_REGRESSION = 1.5
# The final fit aims for this many times the rounds that seem affordable. Later rounds are quicker
# than predicted, and little is lost if the last few are cut off.
_AIM = 1.1
# These are the usual and the largest share of the time to reserve for the final fit.
USUAL_RESERVE, LARGEST_RESERVE = 0.25, 0.45


class BoostedTraining(StoppedTraining):
    """Trains a booster with early stopping, so that its number of rounds is never searched.

    A lower learning rate is nearly always better, but slower. So with a ready space, the rate is
    not searched either. Settings are compared at a high rate, which is quick, and the winner is
    then trained at a low rate.
    """

    def __init__(
        self, estimator: Any, space: Space, recipe: Recipe, n_rows: int, booster: IterativeModel
    ) -> None:
        super().__init__(estimator, space, recipe, n_rows, booster)
        ready = bool(recipe.space)
        family, baseline = booster.family, estimator.get_params()
        self._rate = booster.name(family.rate, space)
        self._sets_rate = ready and self._rate in space.parameter_names
        self._sets_rate &= not rule_reads(space, self._rate)
        self._baseline_rate = baseline.get(self._rate)
        self._fixed = booster.without_own_stopping(estimator)
        # The baseline's built-in early stopping would need an eval_set, so the search's early
        # stopping takes its place.
        self._baseline_stops_early = bool(self._fixed) and family.stops_by_eval_set
        is_set = self._rounds.removeprefix(booster.prefix) in booster.user_set
        own_limit = (is_set and baseline[self._rounds]) or MOST_ROUNDS
        axes = [None if ready else branch.get(self._rounds) for branch in space.branches]
        given = [AllowedRounds.of(axis, MOST_ROUNDS) if axis else None for axis in axes]
        self._most_rounds = max((one.most for one in given if one), default=own_limit)
        # These are the rounds that each branch of the space allows.
        self._allowed = [one or AllowedRounds(min(own_limit, self._most_rounds)) for one in given]
        self._baseline_rounds = baseline.get(self._rounds) or family.usual_rounds
        self._usual_rounds = min(self._baseline_rounds, self._most_rounds)
        # CatBoost lowers its default rate for more rounds, so it must not be asked for more.
        self._rate_follows_rounds = family.rate[0] in family.follow_the_rounds
        self._rate_follows_rounds &= (
            self._baseline_rate is None and self._most_rounds == MOST_ROUNDS
        )
        # This holds the learning rate times the best number of rounds, and the number of rows on
        # which that product was measured. The product is assumed not to depend on the rate.
        self._length: tuple[float, int] | None = None
        learnt = {self._rounds, self._rate} if self._sets_rate else {self._rounds}
        searched = [
            {name: entry for name, entry in branch.as_written().items() if name not in learnt}
            for branch in space.branches
        ]
        self.space = Space(searched).restricted(space.where)
        self.learnt_names = {self._rounds, self._rate, *self._fixed}
        self.learnt_names |= {booster.prefix + name for name in family.follow_the_rounds}

    def probe_settings(self, n_rows: int) -> list[Params | None]:
        return [*self.starts_for(n_rows)[:1]]

    @property
    def has_candidates(self) -> bool:
        # Even with an empty space, there is the number of rounds to find.
        return True

    @property
    def settled_names(self) -> set[str]:
        return self.learnt_names - set(self.space.parameter_names)

    def search_rate(self, n_rows: int) -> float | None:
        if not self._sets_rate:
            return None
        if self._length is None:
            return FIRST_RATE
        rate = self._length_on(n_rows) / min(SEARCH_ROUNDS, self._most_rounds / 2)
        return _rounded(np.clip(rate, LOWEST_RATE, HIGHEST_RATE))

    def params(self, searched: Params | None, rate: float | None) -> Params:
        if searched is None and not self._baseline_stops_early:
            return self.baseline_changes
        params = super().params(searched, rate) | {self._rounds: self._most_rounds}
        if self._sets_rate and searched is not None:
            params[self._rate] = rate
        elif self._rate_follows_rounds and self._rate not in params:
            params[self._rounds] = self._usual_rounds
        return params

    def guarded(self, probe: Evaluation, seconds: float) -> tuple[Params, Stopping]:
        """Return the parameters and the stopping rule for a test of training in rounds.

        The test checks that training in rounds gives the same model as an ordinary ``fit``, and
        that the reported loss falls. So it uses a learning rate at which the loss falls visibly
        within a few rounds, and does not overshoot.
        """
        params, stopping = super().guarded(probe, seconds)
        is_free = not rule_reads(self.complete_space, self._rate)
        return params | ({self._rate: FIRST_RATE} if is_free else {}), stopping

    def stopping(self, evaluation: Evaluation, seconds: float) -> Stopping:
        stopping = super().stopping(evaluation, seconds)
        if self._rounds not in evaluation.params:
            return stopping
        stopping = stopping._replace(patience=_patience(self._rate_of(evaluation)))
        if evaluation.plan.purpose == "probe":
            return stopping
        allowed = self._allowed_for(evaluation)
        usual = allowed.nearest(self._usual_rounds)
        return stopping._replace(
            usual_rounds=usual,
            least_rounds=min(usual, LEAST_ROUNDS),
            most_rounds=allowed.most,
            allowed=allowed,
        )

    def learn(self, evaluation: Evaluation) -> None:
        rounds, n_rows = mean_rounds(evaluation), evaluation.n_rows
        if self._rounds in evaluation.params:
            length = self._rate_of(evaluation) * rounds.n_kept
            if not (rounds.was_cut_short and self._length and length < self._length_on(n_rows)):
                self._length = length, n_rows

    def learnt_params(self, evaluation: Evaluation) -> Params:
        trainings = [fit.rounds for fit in evaluation.fits.values() if fit.rounds]
        counts = [self._rounds_to_ask_for(evaluation.params, rounds) for rounds in trainings]
        params = evaluation.params | _chosen_by_the_rounds(evaluation)
        if not counts:
            return params
        count = round(np.mean(counts))
        # The mean of several allowed numbers may not be allowed itself.
        if len(set(counts)) > 1 and not any(rounds.was_cut_short for rounds in trainings):
            count = self._allowed_for(evaluation).nearest(count)
        return params | {self._rounds: count}

    def reserve(self, evaluation: Evaluation, n_rows: int, total: float) -> float:
        cost = self._cost(evaluation, n_rows)
        wanted = 1.2 * cost.seconds(cost.n_rounds)
        if self.will_be_slowed(evaluation):
            slowest = 1.1 * cost.seconds(self._most_useful_rounds(evaluation, cost))
            wanted = min(slowest, max(2 * wanted, USUAL_RESERVE * total))
        return min(wanted, LARGEST_RESERVE * total)

    def will_be_slowed(self, evaluation: Evaluation) -> bool:
        return self._sets_rate and not evaluation.is_baseline

    def timing_fit_seconds(self, evaluation: Evaluation, n_rows: int, seconds: float) -> float:
        """Return the seconds to spend on timing the rounds before the final fit, or 0 for none.

        The final learning rate depends on how many rounds there is time for. When time is tight, a
        prediction from a much smaller sample is too uncertain for choosing that rate.
        """
        cost = self._cost(evaluation, n_rows)
        is_tight = cost.seconds(self._most_useful_rounds(evaluation, cost)) > seconds / 2
        is_unsure = self.will_be_slowed(evaluation) and is_tight and n_rows > 2 * evaluation.n_rows
        needed = cost.seconds(PROBE_ROUNDS)
        return max(needed, 0.04 * seconds) if is_unsure and needed < 0.15 * seconds else 0

    def final(
        self, evaluation: Evaluation, n_rows: int, seconds: float, timing_fit: Fit | None = None
    ) -> tuple[Params, Stopping]:
        cost, params = self._cost(evaluation, n_rows), dict(evaluation.params)
        if timing_fit and (timed := timing_fit.rounds):
            each_round = max(timed.seconds_each, INSTANT)
            cost = cost._replace(setup=timed.setup_seconds, each_round=each_round)
        if self._rounds in params:
            params |= _chosen_by_the_rounds(evaluation)
        count = cost.n_rounds
        if self.will_be_slowed(evaluation):
            affordable = _AIM * (seconds - cost.setup) / (cost.each_round + cost.closing)
            factor = min(affordable, self._most_useful_rounds(evaluation, cost)) / count
            params[self._rate] = _rounded(self._rate_of(evaluation) / max(factor, 0.8))
            count *= self._rate_of(evaluation) / params[self._rate]
        if self._rounds in params:
            params[self._rounds] = self._allowed_for(evaluation).nearest(count)
        return params, self._by_the_clock(cost, seconds)

    def final_params(self, params: Params, fit: Fit) -> Params:
        rounds = {self._rounds: self._rounds_to_ask_for(params, fit.rounds)} if fit.rounds else {}
        return params | fit.chosen_by_the_rounds | rounds

    def _allowed_for(self, evaluation: Evaluation) -> AllowedRounds:
        """Return the rounds that are allowed by any branch of the space that holds a setting."""
        searched, pairs = evaluation.searched, zip(self.space.branches, self._allowed, strict=True)
        found = [one for branch, one in pairs if searched is not None and branch.holds(searched)]
        return AllowedRounds.any_of(found) if found else AllowedRounds(self._most_rounds)

    def _rounds_to_ask_for(self, params: Params, rounds: Rounds) -> int:
        """Return the number of rounds with which an ordinary ``fit`` repeats this training.

        This is usually the number of rounds that were kept. The baseline is the exception, because
        it may use its built-in early stopping, which stops at a different round on different rows.
        It keeps its configured number of rounds, unless the time limit cut it short.
        """
        return (
            rounds.n_kept
            if self._rounds in params or rounds.was_cut_short
            else self._baseline_rounds
        )

    def _most_useful_rounds(self, evaluation: Evaluation, cost: Cost) -> float:
        slowdown = min(SLOWDOWN, self._rate_of(evaluation) / (LOWEST_RATE / SLOWDOWN))
        return min(slowdown * cost.n_rounds, self._most_rounds)

    def _rate_of(self, evaluation: Evaluation) -> float:
        rate = evaluation.params.get(self._rate, self._baseline_rate)
        return rate if isinstance(rate, int | float) and rate > 0 else self._model.family.usual_rate

    def _length_on(self, n_rows: int) -> float:
        assert self._length is not None
        return self._length[0] * (n_rows / self._length[1]) ** ROUNDS_GROWTH

    def _whole_count(self, evaluation: Evaluation) -> float:
        if self._length is None:
            return 0
        rate = self._rate_of(evaluation)
        return min(self._length_on(evaluation.n_rows) / rate + _patience(rate), self._most_rounds)

    def _cost(self, evaluation: Evaluation, n_rows: int) -> Cost:
        cost = super()._cost(evaluation, n_rows)
        if self._rounds not in evaluation.params:
            return cost
        if not (evaluation.plan.is_on_a_sample or self.will_be_slowed(evaluation)):
            # The rounds are not scaled, so that the final model has exactly the settings that were
            # scored.
            return cost
        growth = (n_rows / evaluation.n_rows) ** ROUNDS_GROWTH
        if self.will_be_slowed(evaluation) and not is_classifier(self.estimator):
            growth *= _LONGER_REGRESSION
        return cost._replace(n_rounds=cost.n_rounds * growth)


def _chosen_by_the_rounds(evaluation: Evaluation) -> Params:
    return next((fit.chosen_by_the_rounds for _, fit in sorted(evaluation.fits.items())), {})


def _patience(rate: float) -> float:
    return max(15, 1.5 / rate)


def _rounded(rate: float) -> float:
    return float(f"{rate:.2g}")
