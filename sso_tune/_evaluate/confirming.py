"""Run the recommended settings and a baseline afresh, in interleaved pairs."""

from collections.abc import Callable, Sequence
from typing import Any

from sso_tune import _checks
from sso_tune._evaluate.evaluator import LostPart, worker_death
from sso_tune._evaluate.instances import Instance, tuned_on
from sso_tune._evaluate.measuring import Attempt, Measurer
from sso_tune._evaluate.workers.pool import Lost, Raised
from sso_tune._space.fingerprints import digest, fingerprint, label
from sso_tune._tuning.confirmations import PairedRuns, confirmations_in
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record
from sso_tune._types import Params

MAX_PAIRS = 10_000
USUAL_PAIRS = 10
# A confirmation's runs get ids from here on, so that they overwrite no trial's files.
FIRST_ID = 1_000_000


class Confirming:
    """Carries out one confirmation, and stores each run as it ends.

    A confirmation of the same things that was broken off is resumed. ``way`` describes how the
    settings are evaluated, so that runs of another function or command are never mixed in.
    """

    def __init__(
        self,
        run: Run,
        pick: Record,
        baseline: Params,
        instances: Sequence[Instance],
        repeats: int | None,
        way: str,
    ) -> None:
        tuned = set(tuned_on(run))
        if tuned and not instances:
            raise ValueError(
                "This run was tuned on instances, so confirm needs some too. Give new ones if you "
                "have any, or else the same."
            )
        n_pairs = (len(instances) or 1) * (repeats or (1 if len(instances) > 1 else USUAL_PAIRS))
        if n_pairs < 2:
            raise ValueError("One pair of runs cannot show the noise. Give 2 or more repeats.")
        _checks.within_limit("pairs of runs", n_pairs, MAX_PAIRS, "use fewer instances or repeats")
        self._run, self._sides, self._instances = run, (pick.params, baseline), instances
        keys, settings = [one.key for one in instances], list(map(fingerprint, self._sides))
        key, earlier = digest(way, str(n_pairs), *settings, *keys), confirmations_in(run.store)
        fresh = PairedRuns(
            key=key,
            trial=pick.id,
            baseline={name: label(value) for name, value in baseline.items()},
            is_same=settings[0] == settings[1],
            n_pairs=n_pairs,
            n_instances=len(keys),
            n_tuned_on=sum(key in tuned for key in keys),
        )
        self.pairs = next((one for one in earlier if one.key == key and one.due), fresh)
        before = (one.n_pairs for one in earlier if one.began < self.pairs.began)
        self._first_id = FIRST_ID + 2 * sum(before)

    def carry_out(self, measurer: Measurer, on_finish: Callable[[int, Attempt], None]) -> None:
        """Do the runs that are due. An error is raised once the running ones have been stored."""
        pool, due, n_running, error = measurer.pool, self.pairs.due[::-1], 0, None
        while due or n_running:
            while due and n_running < pool.size:
                number, instances = due.pop(), self._instances
                instance = instances[number // 2 % len(instances)] if instances else None
                pool.submit(number, measurer.task(self._record(number), instance, None))
                n_running += 1
            arrivals: list[tuple[Any, Any]] = pool.wait()
            for number, answer in arrivals:
                n_running -= 1
                attempt = _attempt(measurer, self._record(number), answer)
                if attempt.result is None or attempt.error:
                    due, error = [], error or attempt.error
                else:
                    self._keep(number, attempt)
                    on_finish(number, attempt)
        if error:
            raise error

    def _record(self, number: int) -> Record:
        params = self._sides[number % 2]
        return Record(id=self._first_id + number, params=params, state="pending", generation=0)

    def _keep(self, number: int, attempt: Attempt) -> None:
        values = None
        if attempt.result and attempt.is_complete:
            value, metrics = attempt.result.value, attempt.result.metrics or {}
            values = [value, *(metrics.get(name, value) for name in self._run.objective.limits)]
        self.pairs.keep(self._run.store, number, values)


def _attempt(measurer: Measurer, record: Record, answer: Any) -> Attempt:
    if isinstance(answer, Raised):
        return Attempt(None, answer.error)
    if not isinstance(answer, Lost):
        return measurer.read(record, answer)
    error = None if answer.timed_out else worker_death(record, answer.reason)
    return measurer.lose(record, LostPart(answer.reason, error))
