"""Fit the winner on all the rows, or on as many as the time allows."""

import functools
import warnings
from typing import Any, NamedTuple

from sso_tune import _clock
from sso_tune._clock import Timer
from sso_tune._evaluate.workers.timed import TimedPool
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.fitting.fitter import Fitter
from sso_tune._sklearn.auto.fitting.pools import Pools
from sso_tune._sklearn.auto.splitting.splits import Rows
from sso_tune._sklearn.auto.training.pace import Pace, margin, rows_within
from sso_tune._types import Indices, Params

# Another fit is worthwhile only if it has this many times the rows of the best model so far, or all
# the rows.
_LEAST_GROWTH_TO_REFIT = 1.2
# A final fit may overrun by this share of the total time, so that a slightly late one is not lost.
_GRACE = 0.05
# This share of the remaining time may go to a smaller fit that measures how fast the winner trains.
_TIMING_SHARE = 0.15
# If the winner has no fitted model yet, this share of the remaining time may go to a small fit. Its
# model is the fallback in case the final fit is late.
_STAND_IN_SHARE = 0.05
_STEEPENING = 0.4
# A predicted fit time is uncertain if the fit has more than this many times the rows of the largest
# timed fit. An uncertain prediction is trusted only if the time left is this many times as long.
_SAFE_GROWTH = 4


class FittedModel(NamedTuple):
    model: Any
    params: Params
    n_rows: int
    seconds: float


class Refit:
    """Fits the winner as the final model. ``best`` always holds the best model so far.

    ``best`` begins as the model in ``stand_in``, which was fitted with the winning setting on one
    split during the search. A winner from an earlier call of ``fit`` has no such model, so ``best``
    then begins as ``None``.
    """

    def __init__(self, fitter: Fitter, winner: Evaluation, stand_in: Fit | None) -> None:
        self._fitter, self._training, self._winner = fitter, fitter.training, winner
        # This predicts the winner's fit time from its refits. It has no timings until the first
        # refit.
        self._pace = Pace()
        self.best: FittedModel | None = None
        if stand_in:
            self._keep(winner.params, stand_in)

    def fit(self, pools: Pools, deadline: Timer) -> None:
        """Fit on as many rows as the time allows."""
        rows = self._fitter.sampler.all_rows
        if self.best is None and _SAFE_GROWTH * self._needed(len(rows)) > deadline.seconds_left:
            self._fit_a_stand_in(rows, pools.for_final, deadline)
        while n_rows := self._next_size(len(rows), deadline):
            pool, train = pools.for_final, None if n_rows == len(rows) else rows.sample(n_rows)
            n_rows = len(rows if train is None else train)
            began = _clock.now()
            params, fit = self._fit(pool, train, n_rows, deadline)
            if fit.failure:
                raise fit.failure.error
            if fit.was_too_slow:
                return
            self._keep(params, fit)
            for message, category in fit.warned:
                warnings.warn(message, category, stacklevel=2)
            if train is None or self._training.is_stoppable:
                return
            winner = self._winner
            self._pace.learn(winner.n_rows, self._training.full_seconds(winner, winner.n_rows))
            # This timing includes sending the model back from the worker.
            self._pace.learn(n_rows, _clock.now() - began)

    def _keep(self, params: Params, fit: Fit) -> None:
        params = self._training.final_params(params, fit)
        self.best = FittedModel(fit.model, params, fit.n_rows, fit.fit_time)

    def _fit_a_stand_in(self, rows: Rows, pool: TimedPool, deadline: Timer) -> None:
        """Fit a small sample, so that there is a model even if the next fit is late."""
        seconds = _STAND_IN_SHARE * deadline.seconds_left
        train = rows.sample(rows_within(seconds, len(rows), self._needed))
        params, stopping = self._training.final(self._winner, len(train), seconds)
        pool.end_in(deadline.seconds_left)
        fit = self._fitter.run_final(pool, train, params, stopping, is_quiet=True)
        if fit.was_fitted:
            self._keep(params, fit)

    def _fit(
        self, pool: TimedPool, train: Indices | None, n_rows: int, deadline: Timer
    ) -> tuple[Params, Fit]:
        run = functools.partial(self._fitter.run_final, pool, train)
        training, winner, timing_fit = self._training, self._winner, None
        pool.end_in(deadline.seconds_left + _GRACE * deadline.seconds)
        if seconds := training.timing_fit_seconds(winner, n_rows, deadline.seconds_left):
            timing_fit = run(*training.final(winner, n_rows, seconds), is_quiet=True)
            timing_fit.model = None
        params, stopping = training.final(winner, n_rows, deadline.seconds_left, timing_fit)
        return params, run(params, stopping, is_quiet=False)

    def _next_size(self, n_all: int, deadline: Timer) -> int:
        """Return the number of rows for the next fit, or 0 if no further fit is worthwhile."""
        seconds = deadline.seconds_left
        n_rows, so_far = rows_within(seconds, n_all, self._needed), self._n_rows_so_far
        timed = max(so_far, self._winner.n_rows)
        if not self._training.is_stoppable:
            is_unsure = not self._pace and n_rows > _SAFE_GROWTH * timed
            if is_unsure and _SAFE_GROWTH * self._needed(n_rows) > seconds:
                return max(rows_within(_TIMING_SHARE * seconds, n_all, self._needed), 2 * timed)
            # If all the rows nearly fit into the time, give up the safety margin to use them. Take
            # a larger risk if the best model so far already has over half of the rows that would
            # safely fit, because little is lost if the fit is then late.
            stretched = (1.3 if n_rows < 2 * so_far else 1.1) * seconds
            if self._needed(n_all) < max(stretched, _GRACE * deadline.seconds):
                return n_all
        return n_rows if n_rows >= min(_LEAST_GROWTH_TO_REFIT * so_far, n_all) else 0

    @property
    def _n_rows_so_far(self) -> int:
        return self.best.n_rows if self.best else 0

    def _needed(self, n_rows: int) -> float:
        if not self._pace:
            return self._training.least_seconds(self._winner, n_rows)
        ratio = n_rows / self._n_rows_so_far
        # A time that grows faster than the rows tends to steepen further, for example when an SVM's
        # kernel cache fills up.
        excess = max(self._pace.growth(self._n_rows_so_far, n_rows) / ratio, 1) if ratio > 1 else 1
        return margin(ratio) * excess**_STEEPENING * self._pace.seconds(n_rows)
