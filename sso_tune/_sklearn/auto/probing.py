"""Time one setting on growing samples. The last of its models is the one to fall back on."""

import time
from collections.abc import Sequence

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitter import Fitter, as_fit
from sso_tune._sklearn.auto.splits import Split
from sso_tune._tuning.stopping import StopRules
from sso_tune._types import Params
from sso_tune._workers.timed import TimedPool

_FIRST_ROWS, _GROWTH = 32, 4
_USUAL_SHARE = 0.1  # of the time
_LARGEST_SHARE = 0.35  # while the times are all overhead, and say nothing of the growth


class Probes:
    """If the usual setting fails, as it may on a small sample, ``stand_ins`` are tried."""

    def __init__(self, fitter: Fitter, split: Split, stand_ins: Sequence[Params]) -> None:
        self._fitter, self._split, self._stand_ins = fitter, split, stand_ins
        self.tried: list[Evaluation] = []
        self.fitted: Evaluation | None = None  # the last whose fit worked, with a score or not
        self.scored: Evaluation | None = None

    def run(self, pool: TimedPool, deadline: StopRules) -> None:
        training, began = self._fitter.training, time.monotonic()
        n_rows, most = _FIRST_ROWS, len(self._split.train)
        while not deadline.out_of_time:
            pool.end_in(seconds := (_LARGEST_SHARE if self.scored else 1) * deadline.seconds_left)
            if training.is_stoppable:
                seconds = min(training.probe_seconds(n_rows, deadline.seconds), seconds / 2)
            last = self._fit(pool, n_rows, seconds)
            if last.n_rows >= most or last.fits[0].was_too_slow:
                return
            n_rows = min(_GROWTH * last.n_rows, most)
            if self.scored:
                is_flat = training.pace.growth(last.n_rows // _GROWTH, last.n_rows) < 1.5
                allowed = (_LARGEST_SHARE if is_flat else _USUAL_SHARE) * deadline.seconds
                needed = training.probe_seconds(n_rows, deadline.seconds)
                if time.monotonic() - began + needed > allowed:
                    return

    def _fit(self, pool: TimedPool, n_rows: int, seconds: float) -> Evaluation:
        train, fitter = self._split.train.sample(n_rows), self._fitter
        sample = train, self._split.test.sample(len(train) // 2)
        for searched in [*fitter.training.pilots(len(train)), *self._stand_ins]:
            self.tried.append(probe := fitter.evaluation(searched, [sample]))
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
