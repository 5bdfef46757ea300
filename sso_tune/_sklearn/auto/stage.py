"""Compare the settings that were evaluated on the same rows, and decide which of them wins."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sso_tune._clock import Timer
from sso_tune._evaluate.workers.timed import TimedPool
from sso_tune._sklearn.auto.evaluation import Evaluation, is_clearly_better
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.fitting.fitter import Fitter
from sso_tune._sklearn.auto.kept_models import KeptModels
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.splitting.samples import FEWER_ROWS
from sso_tune._sklearn.auto.training.pace import rows_within
from sso_tune._sklearn.auto.training.plain import MOST_FOR_THE_FINAL
from sso_tune._sklearn.auto.trials import BASELINE, Trials
from sso_tune._sklearn.shared.reporting import Reporter
from sso_tune._tuning.trial import Record
from sso_tune._types import Params

# Trials take about this share of a search's time. The final fit and overhead take the rest.
_SHARE_OF_TRIALS = 0.65
# If the baseline's final fit needs this share of the time or more, a slower setting may have to be
# fitted on fewer rows.
_TIGHT = 0.2


@dataclass(frozen=True)
class StageContext:
    """What the stages of one search share."""

    trials: Trials
    models: KeptModels
    fitter: Fitter
    pool: TimedPool
    reporter: Reporter
    deadline: Timer
    # This many seconds were left once the workers had started.
    seconds: float
    # The trials of earlier calls of ``fit`` took this many seconds per worker.
    earlier_seconds: float
    # This counts all the rows of the data.
    n_rows: int

    def reserve_for(self, evaluation: Evaluation) -> float:
        """Return the seconds to leave for the final fit of a setting.

        A resumed search counts the time of the earlier searches too, so that it reserves as much as
        one long search would. The reserve is still capped at a share of this call's time.
        """
        in_all = self.seconds + self.earlier_seconds / _SHARE_OF_TRIALS
        wanted = self.fitter.training.reserve(evaluation, self.n_rows, in_all)
        return min(wanted, MOST_FOR_THE_FINAL * self.seconds)

    def can_train_in_full(self, evaluation: Evaluation) -> bool:
        return self.fitter.training.full_seconds(evaluation, self.n_rows) < self.seconds

    def share_to_refit(self, evaluation: Evaluation) -> float:
        """Return the share of the rows that there is time to fit a setting on."""
        allowed = min(MOST_FOR_THE_FINAL * self.seconds, self.deadline.seconds_left)
        needed = functools.partial(self.fitter.training.least_seconds, evaluation)
        return max(rows_within(allowed, self.n_rows, needed), 1) / self.n_rows


class Stage:
    """The baseline and the candidates that were evaluated on the same rows, under one `Plan`.

    A stage is read from the trials, so a new `Stage` reaches the same state from the same records.

    A setting that is too slow to be fitted on all the rows gets a penalty on its score. The penalty
    depends on the time that this call of ``fit`` has, so it is never stored.
    """

    def __init__(self, context: StageContext, plan: Plan) -> None:
        self.context, self.plan = context, plan
        self.baseline: Evaluation | None = None
        # The leader is the candidate with the best penalised score that has run on every split.
        self.leader: Evaluation | None = None
        self._candidates: dict[int, Evaluation] = {}
        self._score_on_fewer_rows: float | None = None
        self._read_baseline()
        for trial in context.trials.counting():
            self.take(trial.record)

    @property
    def candidates(self) -> list[Evaluation]:
        return [evaluation for _, evaluation in sorted(self._candidates.items())]

    @property
    def evaluations(self) -> list[Evaluation]:
        """The baseline, and then the candidates in the order in which they began."""
        return [self.baseline, *self.candidates] if self.baseline else self.candidates

    @property
    def winner(self) -> Evaluation | None:
        """The best candidate if it is clearly better than the baseline, or else the baseline.

        If there is no time to train the baseline in full, any lead is enough.
        """
        leader, baseline = self.leader, self._scored_baseline
        if baseline is None:
            return leader
        if not (leader and leader.penalised_score > baseline.penalised_score):
            return baseline
        if not self.context.can_train_in_full(baseline):
            return leader
        # The lead must usually exceed an allowance for the luck of being the best of many rivals.
        # That allowance is waived if the leader's final model will get a lower learning rate,
        # because the gain from the lower rate makes up for the luck.
        is_underrated = self.context.fitter.training.will_be_slowed(leader)
        rivals = [] if is_underrated else self.candidates
        return leader if is_clearly_better(leader, baseline, rivals) else baseline

    @property
    def needs_a_fit_on_fewer_rows(self) -> bool:
        """Whether the stage still needs to measure the gain in score per row.

        The gain tells how much score to deduct from a setting that is too slow to be fitted on all
        the rows. It is measured only if the baseline's final fit takes so long that such settings
        are likely.
        """
        baseline, context = self._scored_baseline, self.context
        if baseline is None or self._score_on_fewer_rows is not None:
            return False
        needed = context.fitter.training.least_seconds(baseline, context.n_rows)
        return needed >= _TIGHT * context.seconds

    def take(self, record: Record) -> Evaluation | None:
        """Add a finished candidate to the stage, and return its evaluation.

        Return ``None`` if the record is not that of a finished candidate of this stage.
        """
        if record.id in self._candidates:
            return self._candidates[record.id]
        trial = self.context.trials.find(record)
        if trial is None or trial.plan != self.plan or trial.setting == BASELINE:
            return None
        blank = self.context.fitter.evaluation(record.params, self.plan)
        self._candidates[record.id] = evaluation = self._penalised(trial.fill(blank))
        if evaluation.is_complete:
            rivals = [self.leader or evaluation, evaluation]
            self.leader = max(rivals, key=lambda rival: (rival.penalised_score, -rival.id))
        return evaluation

    def as_searched(self, record: Record) -> Record | None:
        """Return a trial as the optimiser should see it, with its penalised score as its value.

        Return ``None`` if the optimiser should ignore the trial in this stage.
        """
        if not record.finished:
            return record if self.context.fitter.training.space.holds(record.params) else None
        evaluation = self.take(record)
        if evaluation is None or record.id in self.context.trials.outdated:
            return None
        if evaluation.failure:
            return record
        if evaluation.is_complete:
            return dataclasses.replace(record, values=(evaluation.penalised_score,))
        return dataclasses.replace(record, estimate=evaluation.penalised_score)

    def under_way(self, searched: Params, fits: Mapping[int, Fit]) -> Evaluation:
        """Return the penalised evaluation of a candidate, given its fits so far."""
        blank = self.context.fitter.evaluation(searched, self.plan)
        return self._penalised(blank.but(fits=fits))

    def is_too_slow_to_refit(self, evaluation: Evaluation) -> bool:
        """Return whether to reject a candidate that is too slow to be fitted on all the rows.

        Such a candidate usually stays in the race, with a penalty for the rows that its final fit
        would lack. It is rejected only if the penalty is unknown because the gain in score per row
        was not measured, as happens when the baseline is quick.
        """
        is_judged = self._scored_baseline and self._score_on_fewer_rows is None
        return bool(is_judged and self.context.share_to_refit(evaluation) < 1)

    @property
    def _scored_baseline(self) -> Evaluation | None:
        return self.baseline if self.baseline and self.baseline.is_complete else None

    def _read_baseline(self) -> None:
        fitter = self.context.fitter
        for trial in self.context.trials.counting():
            if trial.plan == self.plan and trial.setting == BASELINE:
                self.baseline = trial.fill(fitter.evaluation(None, self.plan))
            elif trial.plan == self.plan.but(purpose="fewer rows"):
                self._score_on_fewer_rows = trial.fits[0].score
        if baseline := self._scored_baseline:
            if not fitter.training.is_stoppable:
                fitter.training.learn_pace(baseline)
            self.baseline = self._penalised(baseline)

    def _penalised(self, evaluation: Evaluation) -> Evaluation:
        baseline = self._scored_baseline
        if baseline is None or evaluation.failure or not evaluation.fits:
            return evaluation
        if (share := self.context.share_to_refit(evaluation)) == 1:
            return evaluation
        on_fewer = math.nan if self._score_on_fewer_rows is None else self._score_on_fewer_rows
        # The score is assumed to grow with the logarithm of the number of rows. Multiplying the
        # rows by ``FEWER_ROWS`` is assumed to gain at least the standard error of the baseline's
        # score.
        gain = float(np.fmax(baseline.scores[0] - on_fewer, baseline.error))
        return evaluation.but(penalty=-gain * math.log(share) / math.log(FEWER_ROWS))
