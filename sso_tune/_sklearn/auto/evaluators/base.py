"""The code that is shared by the evaluator of the baseline and the evaluator of candidates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sso_tune._evaluate.evaluator import Outcome
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.pool import Lost, Task
from sso_tune._pruning.racing import Estimate
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.fitting.fitter import as_fit
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.stage import StageContext
from sso_tune._sklearn.auto.trials import BASELINE, CANDIDATE
from sso_tune._sklearn.shared.folds import FoldEvaluator
from sso_tune._sklearn.shared.scores import Fold
from sso_tune._tuning.trial import Record


class StageEvaluator(FoldEvaluator):
    """Fits and scores settings on the training and test rows that one `Plan` specifies.

    It also keeps the fitted models that may be needed later, as a fallback for the final model or
    as members of an ensemble.
    """

    is_for_the_baseline = False

    def __init__(self, context: StageContext, plan: Plan, schedule: Schedule) -> None:
        self._context, self._plan = context, plan
        self._samples = context.fitter.sampler.samples(plan)
        super().__init__(schedule, context.pool, len(self._samples), context.reporter)
        # With a single split, the fold is stored together with the trial's result.
        self.stores_each_part = self.n_parts > 1
        # This becomes true if a callback asks the search to stop.
        self.was_stopped = False
        self._best_models = context.models.best(plan, self.n_parts)
        # For each trial id, this lists the splits whose fits have not yet returned.
        self._splits_out: dict[int, list[int]] = {}

    def stored_parts(self, record: Record) -> Mapping[int, Fold]:
        kind = BASELINE if self.is_for_the_baseline else CANDIDATE
        return self._context.trials.partial_folds(record, self._plan, kind)

    def receive(self, record: Record, index: int, result: Any) -> Fold:
        self._splits_out[record.id].remove(index)
        fit = self._checked(record, self._read(result, index))
        self._context.fitter.learn(fit)
        self._best_models.offer(index, fit, record.id)
        self._context.models.offer_stand_in(record.id, fit)
        return self._context.trials.partial_fold(fit, self._blank(record))

    def end(self, records: Sequence[Record]) -> bool:
        self.was_stopped |= super().end(records)
        return self.was_stopped

    def _checked(self, record: Record, fit: Fit) -> Fit:
        """Return the fit to record. A subclass may override this to reject a fit."""
        return fit

    def _blank(self, record: Record) -> Evaluation:
        searched = None if self.is_for_the_baseline else record.params
        return self._context.fitter.evaluation(searched, self._plan)

    def _task(self, record: Record, index: int, seconds: float, to_lead: float) -> Task:
        """Return the task that fits a trial on one split.

        The worker sends the fitted model back only if the search may need it. A trial that scores
        at least ``to_lead`` could become the best candidate, and its model would then be the
        fallback for the final model. The model is also sent back if the ensemble can use it.
        """
        context = self._context
        self._splits_out.setdefault(record.id, []).append(index)
        wanted = math.inf if record.id in context.models.stand_ins else to_lead
        keep_from = min(wanted, self._best_models.lowest_score(index))
        return context.fitter.trial(context.pool, self._blank(record), index, seconds, keep_from)

    def _fits(self, record: Record, outcome: Outcome) -> dict[int, Fit]:
        """Return a trial's fits by split, adding a failed `Fit` if a worker returned no result."""
        fits = {index: Fit.from_fold(fold) for index, fold in outcome.parts.items()}
        out = self._splits_out.pop(record.id, [])
        missing = out or [index for index in range(self.n_parts) if index not in fits]
        if outcome.lost and missing and not outcome.was_stopped:
            reason, error = outcome.lost[0]
            # A fit can be reported as lost although none was running. That is not a timeout: the
            # search has given up on a trial that killed earlier processes.
            lost = Lost(reason, timed_out=bool(out) and error is None)
            fits[missing[0]] = self._read(lost, missing[0])
        return fits

    def _read(self, result: Any, index: int) -> Fit:
        fit, models = as_fit(result, len(self._samples[index].train)), self._context.models
        if fit.failure and models.first_error is None:
            models.first_error = fit.failure.error
        return fit

    def _store(self, id_: int, evaluation: Evaluation, estimate: Estimate | None = None) -> Record:
        record = self._context.trials.tell(id_, evaluation, estimate)
        outcome = evaluation.failure or f"{evaluation.score:.6g}"
        settings = "its own settings" if evaluation.is_baseline else evaluation.searched
        self.reporter.show_result(f"{settings} on {evaluation.n_rows:,} rows: {outcome}")
        return record
