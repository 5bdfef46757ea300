"""Time one setting on growing samples, so that the search can be planned.

These fits are the probes. The model of the last probe that has a score is the fallback if no stage
produces a result.
"""

import itertools

import numpy as np

from sso_tune import _clock
from sso_tune._clock import Timer
from sso_tune._evaluate.workers.pool import Lost, Raised
from sso_tune._evaluate.workers.timed import TimedPool
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.fitting.fitter import Fitter
from sso_tune._sklearn.auto.fitting.guard import N_ROUNDS
from sso_tune._sklearn.auto.kept_models import KeptModels
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.training.plain import Training
from sso_tune._sklearn.auto.training.stopped import StoppedTraining
from sso_tune._sklearn.auto.trials import Trials, stored_setting
from sso_tune._types import Params

_FIRST_ROWS, _GROWTH = 32, 4
# A resumed search refits the probe that is closest to this many rows, to check the stored scores.
CHECKED_ROWS = _FIRST_ROWS * _GROWTH
# The probes usually take no more than this share of the search's time.
_USUAL_SHARE = 0.1
# The probes may take this larger share while their times are nearly all fixed overhead, because
# such times do not show how a fit slows down with more rows.
_LARGEST_SHARE = 0.35
_LONGEST_PAUSE = 0.3  # seconds
# The check that training in rounds matches an ordinary ``fit`` may take this share of the search's
# time. A search shorter than a minute is allowed this share of a minute.
_GUARD_SHARE = 0.03
_GUARD_ROWS = (256, 128, 64)
_N_RANDOM_SETTINGS = 3


def settings_to_probe(training: Training, plan: Plan) -> list[Params | None]:
    """Return the settings to try, in order, for a probe (a small fit to time the model).

    The preferred setting comes first. Random settings follow in case it fails, as it may on very
    few rows.
    """
    space, rng = training.space, np.random.default_rng(plan.seed)
    if space.region:
        points = list(itertools.islice(space.region.random_points(rng), _N_RANDOM_SETTINGS))
    else:
        points = list(space.snap(rng.random((_N_RANDOM_SETTINGS, len(space.tags)))))
    return [*training.probe_settings(plan.n_rows), *map(space.decode, points)]


class Probes:
    """Runs the probes: small fits on growing samples, from which fit times are predicted.

    A probe that is already stored is read back, and not fitted again.
    """

    def __init__(self, fitter: Fitter, plan: Plan, trials: Trials, models: KeptModels) -> None:
        self._fitter, self._trials, self._models = fitter, trials, models
        self._plan = plan.for_a_probe(0, None)
        self._recalled_seconds = 0.0
        self.tried: list[Evaluation] = []
        # ``fitted`` is the last probe whose model could be fitted, and ``scored`` is the last that
        # also has a score.
        self.fitted: Evaluation | None = None
        self.scored: Evaluation | None = None

    def run(self, pool: TimedPool, deadline: Timer) -> None:
        """Probe growing samples, until they reach all the rows or use up their share of time."""
        training, began = self._fitter.training, _clock.now()
        n_rows, most = _FIRST_ROWS, self._fitter.sampler.most_rows(self._plan)
        while not deadline.out_of_time:
            pool.end_in(seconds := (_LARGEST_SHARE if self.scored else 1) * deadline.seconds_left)
            if training.is_stoppable:
                seconds = min(training.probe_seconds(n_rows, deadline.seconds), seconds / 2)
            plan = self._plan.for_a_probe(n_rows, training.search_rate(n_rows))
            last = self._probe(pool, plan, seconds, may_recall=True)
            if self._may_have_been_held_up(last, deadline):
                last = self._probe(pool, plan, seconds, may_recall=False)
            if last.n_rows >= most or last.was_too_slow:
                return
            n_rows = min(_GROWTH * last.n_rows, most)
            spent = _clock.now() - began + self._recalled_seconds
            if self.scored and not self._needs_another_probe(n_rows, last, spent, deadline):
                return

    def disagreement(self, pool: TimedPool, deadline: Timer) -> str | None:
        """Check that training in rounds matches an ordinary ``fit``, and describe any difference.

        Return ``None`` if the two agree, if the model does not train in rounds, or if there is no
        time for the check.
        """
        fitter, training, total = self._fitter, self._fitter.training, deadline.seconds
        is_in_time = self.tried and not self.tried[0].was_too_slow
        if not (isinstance(training, StoppedTraining) and is_in_time):
            return None
        seconds = min(_GUARD_SHARE * max(total, 60), _USUAL_SHARE * total)
        for n_rows in _GUARD_ROWS:
            [(rows, *_)] = fitter.sampler.samples(self._plan.for_a_probe(n_rows, None))
            if not training.pace or 2 * training.seconds_for(N_ROUNDS, len(rows)) < seconds:
                pool.end_in(min(seconds, deadline.seconds_left / 2))
                params, stopping = training.guarded(self.fitted or self.tried[0], seconds / 2)
                result = pool.run(fitter.guard(pool, params, rows, stopping))
                if isinstance(result, Raised):
                    raise result.error
                return None if isinstance(result, Lost) else result
        return None

    def _needs_another_probe(
        self, n_rows: int, last: Evaluation, spent: float, deadline: Timer
    ) -> bool:
        training = self._fitter.training
        # Without a time limit, the timings decide nothing. Probes are then needed only to choose a
        # booster's learning rate, and to store a score that a resumed search can verify.
        if not deadline.has_limit:
            return last.n_rows < CHECKED_ROWS or training.search_rate(n_rows) is not None

        def seconds(count: int) -> float:
            return training.pace.seconds(count) + training.preprocessing_seconds(count)

        is_flat = seconds(last.n_rows) < 1.5 * seconds(last.n_rows // _GROWTH)
        allowed = (_LARGEST_SHARE if is_flat else _USUAL_SHARE) * deadline.seconds
        needed = training.probe_seconds(n_rows, deadline.seconds)
        return spent + needed + training.preprocessing_seconds(n_rows) <= allowed

    def _may_have_been_held_up(self, probe: Evaluation, deadline: Timer) -> bool:
        """Return whether a chance pause may have distorted a probe's time, so it needs repeating.

        That is suspected if a new probe was quick, and yet slower per row than the probe before. A
        single pause, such as a garbage collection, would make the time seem to grow steeply with
        the rows, and so confine the search to a small sample.
        """
        is_new = all(trial.record.id != probe.id for trial in self._trials.earlier)
        if not (is_new and deadline.has_limit and probe is self.fitted):
            return False
        training, longest = self._fitter.training, _USUAL_SHARE * deadline.seconds
        sizes = probe.n_rows // _GROWTH, probe.n_rows
        return any(
            probe.mean(measure) <= min(_LONGEST_PAUSE, longest) and pace.growth(*sizes) > _GROWTH
            for measure, pace in [
                ("seconds", training.pace),
                ("preprocessing_time", training.preprocessing_pace),
            ]
        )

    def _probe(
        self, pool: TimedPool, plan: Plan, seconds: float, *, may_recall: bool
    ) -> Evaluation:
        """Run one probe, trying settings in turn until one can be fitted or is too slow."""
        for searched in settings_to_probe(self._fitter.training, plan):
            recalled = self._recall(searched, plan) if may_recall else None
            probe = recalled or self._fit(pool, searched, plan, seconds)
            self.tried.append(probe)
            if probe.fits[0].was_fitted:
                self._learn(probe)
            if probe.fits[0].was_fitted or probe.was_too_slow:
                break
        return probe

    def _recall(self, searched: Params | None, plan: Plan) -> Evaluation | None:
        setting = stored_setting(searched)
        for trial in reversed(self._trials.counting()):
            if trial.plan.but(rate=plan.rate) == plan and trial.setting == setting:
                probe = trial.fill(self._fitter.evaluation(searched, trial.plan))
                self._recalled_seconds += probe.mean("seconds") + probe.mean("preprocessing_time")
                return probe
        return None

    def _fit(
        self, pool: TimedPool, searched: Params | None, plan: Plan, seconds: float
    ) -> Evaluation:
        blank, models = self._fitter.evaluation(searched, plan), self._models
        fit = self._fitter.run_trial(pool, blank, seconds)
        probe = self._trials.observe(blank.but(fits={0: Fit.from_fold(fit.as_fold())}))
        models.offer_stand_in(probe.id, fit)
        if fit.failure:
            models.last_error_of_a_probe = fit.failure.error
        return probe

    def _learn(self, probe: Evaluation) -> None:
        self._fitter.training.learn_pace(probe)
        self._fitter.training.learn(probe)
        self.fitted = probe
        if probe.is_complete:
            earlier, self.scored = self.scored, probe
            if earlier:
                self._models.drop_stand_in(earlier.id)
