"""Evaluate the baseline, the estimator's settings as given, with which every stage begins."""

import math

from sso_tune._evaluate.evaluator import Outcome
from sso_tune._evaluate.loop import Loop
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.pool import Task
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.evaluators.base import StageEvaluator
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.stage import StageContext
from sso_tune._space.space import Space
from sso_tune._tuning.focus import Focus
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.trial import Record

# A fit of the baseline is stopped after this share of the stage's time. If several fits must run
# one after another, they divide the share between them.
_ONE_FIT = 0.6


class BaselineEvaluator(StageEvaluator):
    """Fits the baseline (the estimator's settings as given) on every split of a stage.

    Afterwards, the attribute ``plan`` holds the `Plan` that the stage's candidates must use. With
    ``may_drop_splits``, that plan leaves out the splits on which the baseline failed. If the
    baseline failed on every split, none is left out.
    """

    is_for_the_baseline = True

    def __init__(
        self, context: StageContext, plan: Plan, seconds: float, *, may_drop_splits: bool
    ) -> None:
        schedule = Schedule(context.trials.run, StopRules(seconds, None), 1, asynchronous=True)
        super().__init__(context, plan, schedule)
        self.plan, self._may_drop_splits = plan, may_drop_splits
        self._seconds_each = seconds_for_each_fit(context, plan, seconds)

    def evaluate(self) -> None:
        context = self._context
        context.trials.cancel_unfinished(but_baseline_of=self.plan)
        # The run is given an empty space so that it proposes the baseline. The only setting in that
        # space changes no parameter.
        self.run.focus_on(Focus(Space({}), self.run.options, view=lambda _: None))
        context.pool.end_in(self.schedule.timer.seconds_left)
        Loop(self).run()

    def task(self, record: Record, index: int, *, is_last: bool) -> Task:
        return self._task(record, index, self._seconds_each, -math.inf)

    def tell(self, record: Record, outcome: Outcome) -> bool:
        baseline = self._blank(record).but(fits=self._fits(record, outcome))
        if self._may_drop_splits and not outcome.lost:
            baseline = self._without_dead_splits(baseline)
        self.plan = baseline.plan
        self._store(record.id, baseline)
        return False

    def _without_dead_splits(self, baseline: Evaluation) -> Evaluation:
        fits = sorted(baseline.fits.items())
        live = [fit for _, fit in fits if not fit.reason]
        if len(live) in (0, len(fits)):
            return baseline
        plan = baseline.plan.but(dead_splits=tuple(index for index, fit in fits if fit.reason))
        return baseline.but(plan=plan, n_splits=len(live), fits=dict(enumerate(live)))


def seconds_for_each_fit(context: StageContext, plan: Plan, seconds: float) -> float:
    """Return the time limit for one fit of the baseline, in a stage of ``seconds``."""
    n_splits = len(context.fitter.sampler.splits(plan))
    return _ONE_FIT * seconds / math.ceil(n_splits / context.pool.size)


def fit_on_fewer_rows(context: StageContext, plan: Plan, seconds: float) -> None:
    """Fit the baseline on a part of the stage's rows, and store the result as a trial.

    The drop in score shows how much a setting would lose if its final fit had to use fewer rows.
    """
    fitter, pool = context.fitter, context.pool
    limit = seconds_for_each_fit(context, plan, seconds)
    # A model that trains in rounds would use all the time that it gets, so it gets at most half.
    # The rest is left for the candidates.
    if fitter.training.is_stoppable:
        limit = min(limit, seconds / 2)
    blank = fitter.evaluation(None, plan.but(purpose="fewer rows"))
    pool.end_in(seconds)
    context.trials.observe(blank.but(fits={0: fitter.run_trial(pool, blank, limit, math.inf)}))
