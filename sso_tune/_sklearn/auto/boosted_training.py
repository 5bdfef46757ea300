"""Train a booster: learn its rounds, and set its rate by the time there is."""

import math
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fits import Fit, Stopping
from sso_tune._sklearn.auto.pace import Pace
from sso_tune._sklearn.auto.training import Training
from sso_tune._sklearn.boosters.booster import Booster
from sso_tune._sklearn.boosters.stopping import Rounds
from sso_tune._sklearn.ready_spaces.recipe import Recipe
from sso_tune._space.space import Space
from sso_tune._types import Params

MOST_ROUNDS = 10_000
ROUNDS_GROWTH = 0.4  # the best count grows with this power of the rows
SEARCH_ROUNDS = 60  # the rate in the search aims for this many
LOWEST_RATE, FIRST_RATE, HIGHEST_RATE = 0.05, 0.1, 0.3  # in the search
SLOWDOWN = 8  # the final rate is up to this many times lower
# At a lower rate a regression goes on gaining, where a classifier grows too sure.
_LONGER_REGRESSION = 1.5
_FEWEST_ROUNDS = 40  # with less time than these take, fewer rows are better
_PROBE_SHARE, _PROBE_ROUNDS = 0.015, 8  # of the time, unless that is too short for these
_REMATCH_SLOWDOWN = 3
_AIM = 1.1  # times the rounds that seem affordable: later ones are quicker, and the last add little
USUAL_RESERVE, LARGEST_RESERVE = 0.25, 0.45  # of the time


class _Cost(NamedTuple):
    """The predicted training of a setting on some rows."""

    n_rounds: float
    setup: float
    each_round: float
    closing: float  # for each round too: LightGBM copies its trees at the end

    def seconds(self, n_rounds: float) -> float:
        return self.setup + n_rounds * (self.each_round + self.closing)


class BoostedTraining(Training):
    """Stops each fit early, so the rounds are never searched.

    A lower rate is nearly always better, and slower. So in a ready space it is not searched
    either: settings are compared at a quick rate, and the winner is trained at a slow one.
    """

    is_stoppable = True

    def __init__(
        self, estimator: Any, space: Space, recipe: Recipe, n_rows: int, booster: Booster
    ) -> None:
        super().__init__(estimator, space, recipe, n_rows)
        ready = bool(recipe.space)
        self.stops_itself = not booster.prefix
        library, self._booster, own = booster.library, booster, estimator.get_params()
        self._rounds, self._rate = (booster.name(n, space) for n in (library.rounds, library.rate))
        self._sets_rate = ready and self._rate in space.parameter_names
        self._own_rate = own.get(self._rate)
        self._fixed = booster.without_own_stopping(estimator)
        # Its own early stopping would need an eval_set, so ours takes its place.
        self._own_stops_early = bool(self._fixed) and library.stops_by_eval_set
        self._most_rounds = MOST_ROUNDS
        if not ready and (axes := [b[self._rounds] for b in space.branches if self._rounds in b]):
            ends = [axis.decode(unit) for axis in axes for unit in np.linspace(0, 1, 101)]
            self._most_rounds = int(max(end or MOST_ROUNDS for end in ends))
        elif self._rounds.removeprefix(booster.prefix) in booster.user_set:
            self._most_rounds = own[self._rounds] or MOST_ROUNDS
        # No setup can be stopped, so no flat time is trusted far.
        self.pace, self._setup_pace, self._round_pace = (Pace(reach=8) for _ in range(3))
        self._stoppable_share = 1.0  # of a trial's time; the rest comes after its last round
        self._length: tuple[float, int] | None = None  # rate × rounds, and on how many rows
        learnt = {self._rounds, self._rate} if self._sets_rate else {self._rounds}
        searched = [{n: a for n, a in b.items() if n not in learnt} for b in space.branches]
        self.space, self.learnt_names = Space(searched), {self._rounds, self._rate, *self._fixed}

    def pilots(self, n_rows: int) -> list[Params | None]:
        return [*self.starts_for(n_rows)[:1]]

    def params(self, searched: Params | None, n_rows: int) -> Params:
        if searched is None and not self._own_stops_early:
            return {}
        params = self._fixed | (searched or {}) | {self._rounds: self._most_rounds}
        if self._sets_rate and searched is not None:
            params[self._rate] = self._search_rate(n_rows)
        elif self._rate not in params and self._own_rate is None:
            params[self._rate] = self._booster.library.usual_rate  # CatBoost's follows the rounds
        return params

    def housekeeping(self, n_threads: int | None) -> Params:
        return self._booster.housekeeping(n_threads)

    def stopping(self, evaluation: Evaluation, seconds: float) -> Stopping:
        patience = math.inf
        if self._rounds in evaluation.params:
            patience = _patience(self._rate_of(evaluation))
        return Stopping(self._booster, self._rounds, self._stoppable_share * seconds, patience)

    def learn_pace(self, evaluation: Evaluation) -> None:
        """Time the setup and the rounds apart, so that a training need not be finished."""
        n_rows, rounds = evaluation.n_rows, _mean_rounds(evaluation)
        self._setup_pace.learn(n_rows, rounds.setup_seconds)
        self._round_pace.learn(n_rows, rounds.seconds_each)
        seconds = evaluation.mean("seconds")
        self._stoppable_share = max(
            (evaluation.mean("fit_time") - rounds.closing_seconds) / seconds, 0.5
        )
        if rounds.was_cut_short and self._length:
            rate = self._rate_of(evaluation)
            count = min(self._length_on(n_rows) / rate + _patience(rate), self._most_rounds)
            whole = rounds.setup_seconds + count * rounds.seconds_each
            seconds *= max(whole / evaluation.mean("fit_time"), 1)
        self.pace.learn(n_rows, seconds)

    def probe_seconds(self, n_rows: int, total: float) -> float:
        if not self.pace:
            return _PROBE_SHARE * total
        training = max(_PROBE_SHARE * total, _PROBE_ROUNDS * self._round_pace.seconds(n_rows))
        return 1.2 * self._setup_pace.seconds(n_rows) + training

    def learn(self, evaluation: Evaluation) -> None:
        rounds, n_rows = _mean_rounds(evaluation), evaluation.n_rows
        if self._rounds in evaluation.params:
            length = self._rate_of(evaluation) * rounds.n_kept
            if not (rounds.was_cut_short and self._length and length < self._length_on(n_rows)):
                self._length = length, n_rows

    def learnt_params(self, evaluation: Evaluation) -> Params:
        counts = [fit.rounds.n_kept for fit in evaluation.fits.values() if fit.rounds]
        return evaluation.params | ({self._rounds: round(np.mean(counts))} if counts else {})

    def least_seconds(self, evaluation: Evaluation, n_rows: int) -> float:
        cost = self._cost(evaluation, n_rows)
        return cost.seconds(min(cost.n_rounds, _FEWEST_ROUNDS))

    def reserve(self, evaluation: Evaluation, n_rows: int, total: float) -> float:
        cost = self._cost(evaluation, n_rows)
        wanted = 1.2 * cost.seconds(cost.n_rounds)
        if self._may_slow(evaluation):
            slowest = 1.1 * cost.seconds(self._most_useful_rounds(evaluation, cost))
            wanted = min(slowest, max(2 * wanted, USUAL_RESERVE * total))
        return min(wanted, LARGEST_RESERVE * total)

    def slower(self, evaluation: Evaluation, seconds: float) -> Params | None:
        needed = _REMATCH_SLOWDOWN * evaluation.mean("seconds") * evaluation.n_splits
        if not self._may_slow(evaluation) or needed > seconds:
            return None
        rate = _rounded(self._rate_of(evaluation) / _REMATCH_SLOWDOWN)
        return evaluation.params | {self._rate: rate}

    def rehearsal_seconds(self, evaluation: Evaluation, n_rows: int, seconds: float) -> float:
        """A time that is predicted from a small sample is too unsure to set the rate by."""
        cost = self._cost(evaluation, n_rows)
        is_tight = cost.seconds(self._most_useful_rounds(evaluation, cost)) > seconds / 2
        is_unsure = self._may_slow(evaluation) and is_tight and n_rows > 2 * evaluation.n_rows
        needed = cost.seconds(_PROBE_ROUNDS)
        return max(needed, 0.04 * seconds) if is_unsure and needed < 0.15 * seconds else 0

    def final(
        self, evaluation: Evaluation, n_rows: int, seconds: float, rehearsal: Fit | None = None
    ) -> tuple[Params, Stopping]:
        cost, params = self._cost(evaluation, n_rows), dict(evaluation.params)
        if timed := rehearsal and rehearsal.rounds:
            cost = cost._replace(setup=timed.setup_seconds, each_round=timed.seconds_each)
        count = cost.n_rounds
        if self._may_slow(evaluation):
            affordable = _AIM * (seconds - cost.setup) / (cost.each_round + cost.closing)
            factor = min(affordable, self._most_useful_rounds(evaluation, cost)) / count
            params[self._rate] = _rounded(self._rate_of(evaluation) / max(factor, 0.8))
            count *= self._rate_of(evaluation) / params[self._rate]
        if self._rounds in params:
            params[self._rounds] = min(math.ceil(count), self._most_rounds)
        closing = seconds * cost.closing / (cost.each_round + cost.closing)
        return params, Stopping(self._booster, self._rounds, seconds - closing, math.inf)

    def final_params(self, params: Params, fit: Fit) -> Params:
        return params | ({self._rounds: fit.rounds.n_kept} if fit.rounds else {})

    def _may_slow(self, evaluation: Evaluation) -> bool:
        return self._sets_rate and not evaluation.is_own

    def _most_useful_rounds(self, evaluation: Evaluation, cost: _Cost) -> float:
        slowdown = min(SLOWDOWN, self._rate_of(evaluation) / (LOWEST_RATE / SLOWDOWN))
        return min(slowdown * cost.n_rounds, self._most_rounds)

    def _rate_of(self, evaluation: Evaluation) -> float:
        rate = evaluation.params.get(self._rate, self._own_rate)
        return rate if isinstance(rate, int | float) and rate > 0 else FIRST_RATE

    def _search_rate(self, n_rows: int) -> float:
        if self._length is None:
            return FIRST_RATE
        rate = self._length_on(n_rows) / min(SEARCH_ROUNDS, self._most_rounds / 2)
        return _rounded(np.clip(rate, LOWEST_RATE, HIGHEST_RATE))

    def _length_on(self, n_rows: int) -> float:
        assert self._length is not None
        return self._length[0] * (n_rows / self._length[1]) ** ROUNDS_GROWTH

    def _cost(self, evaluation: Evaluation, n_rows: int) -> _Cost:
        rounds, sizes = _mean_rounds(evaluation), (evaluation.n_rows, n_rows)
        growth = (n_rows / evaluation.n_rows) ** ROUNDS_GROWTH
        if self._may_slow(evaluation) and not is_classifier(self.estimator):
            growth *= _LONGER_REGRESSION
        return _Cost(
            rounds.n_kept * (growth if self._rounds in evaluation.params else 1),
            rounds.setup_seconds * self._setup_pace.growth(*sizes),
            rounds.seconds_each * self._round_pace.growth(*sizes),
            rounds.closing_seconds / rounds.n_kept,
        )


def _mean_rounds(evaluation: Evaluation) -> Rounds:
    trainings = [fit.rounds for fit in evaluation.fits.values() if fit.rounds]
    return Rounds(*np.mean(np.array(trainings, dtype=float), axis=0).tolist())


def _patience(rate: float) -> float:
    return max(15, 1.5 / rate)


def _rounded(rate: float) -> float:
    return float(f"{rate:.2g}")
