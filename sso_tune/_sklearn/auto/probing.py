"""Time one setting on growing samples. The last of its models is the one to fall back on."""

from collections.abc import Sequence

from sso_tune import _clock
from sso_tune._clock import Timer
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fitter import Fitter, as_fit
from sso_tune._sklearn.auto.fitting.guard import N_ROUNDS
from sso_tune._sklearn.auto.splitting.splits import Split
from sso_tune._sklearn.auto.training.stopped import StoppedTraining
from sso_tune._types import Params
from sso_tune._workers.pool import Lost, Raised
from sso_tune._workers.timed import TimedPool

_FIRST_ROWS, _GROWTH = 32, 4
_USUAL_SHARE = 0.1  # of the time
_LARGEST_SHARE = 0.35  # while the times are all overhead, and say nothing of the growth
_LONGEST_PAUSE = 0.3  # seconds
_GUARD_SHARE = 0.03  # of the time, or of a minute in a shorter search
_GUARD_ROWS = (256, 128, 64)


class Probes:
    """If the usual setting fails, as it may on a small sample, ``stand_ins`` are tried."""

    def __init__(self, fitter: Fitter, split: Split, stand_ins: Sequence[Params]) -> None:
        self._fitter, self._split, self._stand_ins = fitter, split, stand_ins
        self.tried: list[Evaluation] = []
        self.fitted: Evaluation | None = None  # the last whose fit worked, with a score or not
        self.scored: Evaluation | None = None

    def run(self, pool: TimedPool, deadline: Timer) -> None:
        training, began = self._fitter.training, _clock.now()
        n_rows, most = _FIRST_ROWS, len(self._split.train)
        while not deadline.out_of_time:
            pool.end_in(seconds := (_LARGEST_SHARE if self.scored else 1) * deadline.seconds_left)
            if training.is_stoppable:
                seconds = min(training.probe_seconds(n_rows, deadline.seconds), seconds / 2)
            last = self._fit(pool, n_rows, seconds)
            if self._may_have_been_held_up(last, deadline):
                last = self._fit(pool, n_rows, seconds)
            if last.n_rows >= most or last.fits[0].was_too_slow:
                return
            n_rows = min(_GROWTH * last.n_rows, most)
            if self.scored:
                is_flat = training.pace.growth(last.n_rows // _GROWTH, last.n_rows) < 1.5
                allowed = (_LARGEST_SHARE if is_flat else _USUAL_SHARE) * deadline.seconds
                needed = training.probe_seconds(n_rows, deadline.seconds)
                if _clock.now() - began + needed > allowed:
                    return

    def disagreement(self, pool: TimedPool, deadline: Timer) -> str | None:
        """Compare our way of training in rounds with a plain fit, if the time allows that."""
        training, total = self._fitter.training, deadline.seconds
        is_in_time = self.tried and not self.tried[0].fits[0].was_too_slow
        if not (isinstance(training, StoppedTraining) and is_in_time):
            return None
        seconds = min(_GUARD_SHARE * max(total, 60), _USUAL_SHARE * total)
        for rows in map(self._split.train.sample, _GUARD_ROWS):
            if not training.pace or 2 * training.seconds_for(N_ROUNDS, len(rows)) < seconds:
                pool.end_in(min(seconds, deadline.seconds_left / 2))
                params, stopping = training.guarded(self.fitted or self.tried[0], seconds / 2)
                [result] = pool.run_all([self._fitter.guard(pool, params, rows, stopping)])
                if isinstance(result, Raised):
                    raise result.error
                return None if isinstance(result, Lost) else result
        return None

    def _may_have_been_held_up(self, probe: Evaluation, deadline: Timer) -> bool:
        """Return whether a probe was quick, and yet slower for each row than the one before.

        Such a probe is repeated. One pause, say to collect garbage, would otherwise make the time
        seem to grow steeply, and confine the search to a small sample.
        """
        longest = min(_LONGEST_PAUSE, _USUAL_SHARE * deadline.seconds)
        if probe is not self.fitted or probe.mean("seconds") > longest:
            return False
        pace = self._fitter.training.pace
        return pace.growth(probe.n_rows // _GROWTH, probe.n_rows) > _GROWTH

    def _fit(self, pool: TimedPool, n_rows: int, seconds: float) -> Evaluation:
        train, fitter = self._split.train.sample(n_rows), self._fitter
        sample = train, self._split.test.sample(len(train) // 2)
        for searched in [*fitter.training.pilots(len(train)), *self._stand_ins]:
            self.tried.append(probe := fitter.evaluation(searched, [sample]))
            probe.is_probe = True
            [result] = pool.run_all([fitter.trial(pool, probe, sample, seconds)])
            fit = as_fit(result, len(train))
            was_fitted = fit.model is not None
            probe.add(0, fit)
            if was_fitted:
                self._learn(probe)
            if was_fitted or fit.was_too_slow:
                break
        return probe

    def _learn(self, probe: Evaluation) -> None:
        self._fitter.training.learn_pace(probe)
        self._fitter.training.learn(probe)
        self.fitted, self.scored = probe, probe if probe.is_complete else self.scored
