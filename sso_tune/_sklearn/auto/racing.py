"""Race a stage's candidates over its splits, until only the final fit's time is left."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sso_tune._clock import Timer
from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.stage import Stage
from sso_tune._sklearn.shared.racing.deadline import Deadline
from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.trial import Record, Result
from sso_tune._types import Array
from sso_tune._workers.evaluator import Evaluator, Job, cost_of
from sso_tune._workers.loop import Loop
from sso_tune._workers.pool import Lost, Task
from sso_tune._workers.schedule import Schedule

SHORTEST_LIMIT, LONGEST_LIMIT = 0.1, 0.3  # on one candidate, as shares of the stage's time
_GRACE = 0.03  # of the whole time, for a fit that is under way when a stage ends
_RESTART = 2.5  # seconds for a new worker; until then, waiting for a fit is cheaper than killing it
_ENOUGH_FAILURES = 10  # with no success, to give up


class StageRace(Evaluator):
    """The last stage outlasts its ``seconds`` if its winner turns out to be quick to fit."""

    def __init__(
        self, stage: Stage, run: Run, n_candidates: int, seconds: float, *, is_last: bool
    ) -> None:
        self._stage, self._context, self._run = stage, stage.context, run
        self._training, self._pool = stage.context.fitter.training, stage.context.pool
        rules = StopRules(seconds, None)
        self._timer = rules.timer
        self._own_time = Timer() if is_last else Timer(seconds)
        self._schedule = Schedule(run, rules, n_candidates, asynchronous=True)
        self._limit = self._limit_on_a_candidate(seconds)
        self._deadline = Deadline(run.space, [], self._timer, len(stage.samples), self._limit)

    def run(self) -> None:
        self._keep_time_for_the_final()
        Loop(self._run, self, self._pool, self._schedule).run()

    def begin(self, records: Sequence[Record]) -> list[Job]:
        return [_Job(record, self._stage.evaluation(record.params), self) for record in records]

    def overshoot(self, points: Array) -> Array:
        return self._deadline.overshoot(points, self._at_once())

    def ends_before(self, record: Record) -> bool:
        """End the stage if even the candidate that was chosen for its last seconds is too slow."""
        is_ending = self._stage.race.has_completed and self._timer.seconds_left < self._limit
        point = self._run.space.encode(record.params)
        if is_late := bool(is_ending and self.overshoot(point[None])[0]):
            self._schedule.stop()
        return is_late

    def next_task(self, evaluation: Evaluation, due: Sequence[int], n_out: int) -> Task | None:
        """A candidate's next fit. It has several out at once only if workers would be idle."""
        if self._timer.out_of_time or n_out >= self._at_once():
            return None
        seconds = self._limit * min(2 / evaluation.n_splits, 1)
        if self._training.is_stoppable:
            seconds = min(seconds, self._timer.seconds_left)
        elif self._pool.isolates:
            seconds = max(seconds, _RESTART)
        return self._stage.task(evaluation, due[0], seconds, is_last=len(due) == 1)

    def add(self, record: Record, evaluation: Evaluation, split: int, result: Any) -> None:
        if isinstance(result, Lost) and result.timed_out and self._timer.out_of_time:
            return  # the stage's end cut it off, which says nothing of the candidate
        fit = self._stage.add(evaluation, split, result)
        if fit.has_score or fit.was_too_slow:
            self._deadline.learn(record, self._cost(evaluation))
        evaluation.estimate = self._stage.race.judge(evaluation.losses)

    def finish(self, record: Record, evaluation: Evaluation) -> bool:
        """Tell a candidate's result, and return whether to stop."""
        stage = self._stage
        if not evaluation.has_ended:
            evaluation.estimate = stage.race.concede(evaluation.losses)
        if not evaluation.has_ended:
            self._run.cancel([record.id])
            return True
        cost = None if evaluation.failure else self._cost(evaluation)
        result = Result(evaluation.merit, cost, pruned=bool(evaluation.estimate))
        self._run.tell({record.id: result})
        stage.close(evaluation)
        self._keep_time_for_the_final()
        is_hopeless = not stage.race.has_completed and len(stage.evaluations) > _ENOUGH_FAILURES
        return stage.was_stopped or is_hopeless

    def _limit_on_a_candidate(self, seconds: float) -> float:
        """A booster's is tight: stopped early it still has a score, and quick ones refit better."""
        stage, training = self._stage, self._training
        limit, n_splits = LONGEST_LIMIT * seconds, len(stage.samples)
        if training.is_stoppable and training.pace:
            usual = training.pace.seconds(stage.n_rows) * n_splits
            limit = float(np.clip(2.5 * usual, SHORTEST_LIMIT * seconds, limit))
        own = stage.own.mean("seconds") * n_splits if stage.own.is_complete else 0
        return max(limit, 2 * own)

    def _cost(self, evaluation: Evaluation) -> float:
        if any(fit.was_too_slow and not fit.seconds for fit in evaluation.fits.values()):
            return 3 * self._limit  # a guess, as it was killed
        return cost_of(evaluation.mean("seconds") * evaluation.n_splits)

    def _at_once(self) -> int:
        has_others = self._schedule.may_take_more and self._stage.race.has_completed
        return 1 if has_others else self._pool.size

    def _keep_time_for_the_final(self) -> None:
        deadline = self._context.deadline
        grace = _GRACE * deadline.seconds
        usable = deadline.seconds_left - self._stage.seconds_to_reserve
        seconds = max(min(usable - grace, self._own_time.seconds_left), 0)
        self._timer.end_in(seconds)
        self._pool.end_in(min(max(usable, grace), deadline.seconds_left))


class _Job(Job):
    """Fits one candidate split by split, until it has lost the race or the time is up."""

    def __init__(self, record: Record, evaluation: Evaluation, race: StageRace) -> None:
        super().__init__(record)
        self._evaluation, self._race, count = evaluation, race, evaluation.n_splits
        # The order rotates, so that no one split is overfitted.
        self._due = [(record.id + turn) % count for turn in range(count)]
        self._out: list[int] = []

    def gives_way(self) -> bool:
        return self._race.ends_before(self.record)

    def next_task(self) -> Task | None:
        if self._evaluation.has_ended or not self._due:
            return None
        if task := self._race.next_task(self._evaluation, self._due, len(self._out)):
            self._out.append(self._due.pop(0))
        return task

    def accept(self, task: Task, result: Any) -> None:
        self._out.remove(task.label)
        self._race.add(self.record, self._evaluation, task.label, result)

    def fail(self, reason: str, error: Exception | None) -> None:
        # Which of its fits was lost is unknown, and makes no difference.
        lost = Lost(reason, timed_out=error is None)
        self._race.add(self.record, self._evaluation, self._out[0], lost)

    def finish(self) -> bool:
        return self._race.finish(self.record, self._evaluation)
