"""Race a stage's candidates over its splits, until only the final fit's time is left."""

import dataclasses
import math

from sso_tune._clock import Timer
from sso_tune._evaluate.deadline import Deadline
from sso_tune._evaluate.evaluator import Outcome, cost_of
from sso_tune._evaluate.loop import Loop
from sso_tune._evaluate.race import Race
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.pool import Task
from sso_tune._sklearn.auto.advice import warn_if_the_first_fail_alike
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.evaluators.base import StageEvaluator
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.stage import Stage
from sso_tune._sklearn.shared.folds import folds_by_size
from sso_tune._sklearn.shared.scores import Fold
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.trial import Record
from sso_tune._types import Array

# These bound the time limit for one candidate, as shares of the stage's time.
SHORTEST_LIMIT, LONGEST_LIMIT = 0.1, 0.3
# A fit that is under way when a stage ends gets this share of the total time to finish.
_GRACE = 0.03
# Starting a new worker takes about this many seconds. Waiting that long for a fit is cheaper than
# killing it.
_RESTART = 2.5
# A stage gives up once more than this many settings have been tried without any success.
_ENOUGH_FAILURES = 10
# A candidate that was killed is assumed to need this many times its time limit.
_COST_IF_KILLED = 3


class StageRace(Race):
    """Races candidates by their penalised scores. The baseline is the first score to beat."""

    def __init__(self, schedule: Schedule, stage: Stage) -> None:
        context = stage.context
        samples = context.fitter.sampler.samples(stage.plan)
        tiers = folds_by_size([(one.train, one.test) for one in samples])
        super().__init__(schedule, context.pool, tiers)
        self._stage = stage
        if baseline := stage.baseline:
            self._rule.add(baseline.id, -baseline.penalised_score, baseline.losses)

    def loss(self, id_: int, part: Fold) -> float:
        searched = self._schedule.run.record(id_).params
        alone = self._stage.under_way(searched, {0: Fit.from_fold(part)})
        return math.nan if alone.failure else float(alone.losses[0])

    def lookahead(self) -> int:
        # A search without a time limit must be repeatable, so each candidate then runs one fold at
        # a time. If several ran at once, timing would decide which extra folds get run.
        return super().lookahead() if self._schedule.asynchronous else 1

    def _rank(self, record: Record) -> None:
        if evaluation := self._stage.take(record):
            self._rule.add(record.id, -evaluation.penalised_score, evaluation.losses)


class CandidateEvaluator(StageEvaluator):
    """Races up to ``n_candidates`` new candidates in one stage, for about ``seconds``.

    The race ends in time for the final fit. The last stage may run for longer than ``seconds`` if
    its winner turns out to need less time for that fit. Until the stage has a winner, the time is
    predicted from the setting in ``earlier_winner``.
    """

    race: StageRace

    def __init__(
        self,
        stage: Stage,
        n_candidates: int,
        seconds: float,
        earlier_winner: Evaluation | None,
        *,
        is_last: bool,
    ) -> None:
        context, rules = stage.context, StopRules(seconds, None)
        has_clock = context.deadline.has_limit
        schedule = Schedule(
            context.trials.run, rules, n_candidates, asynchronous=has_clock, by_generations=True
        )
        super().__init__(context, stage.plan, schedule)
        self._stage, self._earlier_winner = stage, earlier_winner
        self._training, self._timer = context.fitter.training, rules.timer
        self._stage_timer = Timer() if is_last else Timer(seconds)
        self._limit = self._limit_on_a_candidate(seconds)
        stored = [self.run.record(candidate.id) for candidate in stage.candidates]
        space = self._training.space
        self._deadline = Deadline(space, stored, self._timer, self.n_parts, self._limit)
        self.race = StageRace(schedule, stage)

    def evaluate(self) -> None:
        self._keep_time_for_the_final()
        Loop(self).run()

    def overshoot(self, points: Array) -> Array:
        return self._deadline.overshoot(points, self.parts_at_once())

    def gives_way(self, record: Record) -> bool:
        """Return whether to cancel a candidate that would finish late, and if so end the stage.

        This applies only in the stage's last seconds. Candidates are then chosen to fit into the
        time that is left, so if this one is too slow, there is no point in asking for another.
        """
        is_ending = self.race.has_best and self._timer.seconds_left < self._limit
        point = self._training.space.encode(record.params)
        if is_late := bool(is_ending and self.overshoot(point[None])[0]):
            self.schedule.stop()
        return is_late

    def task(self, record: Record, index: int, *, is_last: bool) -> Task:
        seconds = self._limit * min(2 / self.n_parts, 1)
        if self._training.is_stoppable:
            seconds = min(seconds, self._timer.seconds_left)
        elif self.pool.isolates:
            seconds = max(seconds, _RESTART)
        # The best candidate needs a fitted model, as a fallback for the final model. To become the
        # best, a candidate must beat the current best on some split, so it sends its model back
        # from any such split. But the best may change while a candidate runs, so a candidate with
        # several splits also sends the model of its last split.
        leader, must_send = self._stage.leader, is_last and self.n_parts > 1
        to_lead = -leader.losses[index] if leader and not must_send else -math.inf
        return self._task(record, index, seconds, to_lead)

    def tell(self, record: Record, outcome: Outcome) -> bool:
        stage, estimate = self._stage, outcome.estimate
        # Being cut off by the end of the stage says nothing about the candidate, so the candidate
        # gets an estimated score instead of a failure.
        if self._was_cut_off(outcome):
            estimate = self.race.concede(record.id, outcome.parts)
            outcome = outcome._replace(was_stopped=True)
        evaluation = stage.under_way(record.params, self._fits(record, outcome))
        if evaluation.failure or evaluation.is_complete:
            estimate = None
        elif estimate:
            evaluation = evaluation.but(estimate=evaluation.penalty - estimate.loss)
        else:
            return True  # The trial stays open, for a later call of fit.
        if outcome.lost and evaluation.was_too_slow:
            self._deadline.learn(record, _COST_IF_KILLED * self._limit)

        former_leader = stage.leader
        stage.take(self._store(record.id, evaluation, estimate))
        for id_ in {record.id, former_leader.id if former_leader else record.id}:
            if not (stage.leader and stage.leader.id == id_):
                self._context.models.drop_stand_in(id_)
        if self._earlier_winner is None or self._earlier_winner.plan.purpose == "probe":
            warn_if_the_first_fail_alike(stage.baseline, stage.candidates)
        self._keep_time_for_the_final()
        return not stage.winner and len(stage.evaluations) > _ENOUGH_FAILURES

    def _checked(self, record: Record, fit: Fit) -> Fit:
        if fit.reason:
            return fit
        self._deadline.learn(record, cost_of(fit.seconds * self.n_parts))
        if self._stage.is_too_slow_to_refit(self._blank(record).but(fits={0: fit})):
            reason = "it was too slow for all the rows"
            return dataclasses.replace(fit, reason=reason, was_too_slow=True)
        return fit

    def _was_cut_off(self, outcome: Outcome) -> bool:
        """Return whether a candidate's fit was abandoned because the stage ran out of time."""
        were_abandoned = outcome.lost and not any(lost.error for lost in outcome.lost)
        return bool(were_abandoned and self._timer.out_of_time and not outcome.was_stopped)

    def _limit_on_a_candidate(self, seconds: float) -> float:
        """Return the time limit for one candidate on all its splits, in a stage of ``seconds``.

        A model that trains in rounds gets a short limit. It can still be scored if it is stopped
        early, and a quick setting can be trained for longer in the final fit.
        """
        training, baseline, limit = self._training, self._stage.baseline, LONGEST_LIMIT * seconds
        if training.is_stoppable and training.pace:
            usual = training.pace.seconds(self._plan.n_rows) * self.n_parts
            # A resumed search allows a candidate as much time as one long search would.
            shortest = SHORTEST_LIMIT * (seconds + self._context.earlier_seconds)
            limit = min(max(2.5 * usual, shortest), limit)
        baseline_seconds = (
            baseline.mean("seconds") * self.n_parts if baseline and baseline.is_complete else 0
        )
        return max(limit, 2 * baseline_seconds)

    def _keep_time_for_the_final(self) -> None:
        """Move the stage's deadline, so that any likely winner has time for its final fit."""
        context, deadline = self._context, self._context.deadline
        if not deadline.has_limit:
            return
        rivals = filter(None, (self._stage.winner or self._earlier_winner, self._stage.leader))
        usable = deadline.seconds_left - max(map(context.reserve_for, rivals), default=0)
        grace = _GRACE * deadline.seconds
        self._timer.end_in(max(min(usable - grace, self._stage_timer.seconds_left), 0))
        context.pool.end_in(min(max(usable, grace), deadline.seconds_left))
