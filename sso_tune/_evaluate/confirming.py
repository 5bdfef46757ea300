"""Run the recommended settings and a baseline afresh, in interleaved pairs."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

from sso_tune import _checks
from sso_tune._evaluate.evaluator import LostPart, worker_death
from sso_tune._evaluate.instances import Instance, is_among, tuned_on
from sso_tune._evaluate.measuring import Attempt, Measurer
from sso_tune._evaluate.workers.pool import Lost, Raised
from sso_tune._space.copies import is_same
from sso_tune._space.fingerprints import digest, fingerprint, label
from sso_tune._tuning.confirmations import PairedRuns, confirmations_in
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import Record
from sso_tune._types import Params
from sso_tune._wording import count

MAX_PAIRS = 10_000
USUAL_PAIRS = 10
# A confirmation's runs get ids from here on, so that they overwrite no trial's files.
FIRST_ID = 1_000_000
_PLAIN = (int, float, str, tuple, list, dict)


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
            is_same=_are_the_same(pick.params, baseline),
            n_pairs=n_pairs,
            n_instances=len(keys),
            n_tuned_on=sum(is_among(one, tuned) for one in instances),
        )
        self.pairs = next((one for one in earlier if one.key == key and one.due), fresh)
        before = (one.n_pairs for one in earlier if one.began < self.pairs.began)
        self._first_id, self._writer = FIRST_ID + 2 * sum(before), secrets.token_hex(3)
        if self.pairs.runs:
            _checks.warn(
                f"Resuming a confirmation after {count(len(self.pairs.runs), 'run')}. If what is "
                "measured has changed since, let it finish and then confirm again."
            )

    def carry_out(self, measurer: Measurer, on_finish: Callable[[int, Attempt], None]) -> None:
        """Do the runs that are due. An error is raised once the running ones have been stored."""
        pool, due, n_running, error = measurer.pool, self.pairs.due[::-1], 0, None
        retried: set[int] = set()
        while due or n_running:
            while due and n_running < pool.size:
                number, instances = due.pop(), self._instances
                instance = instances[number // 2 % len(instances)] if instances else None
                pool.submit(number, measurer.task(self._record(number), instance, None))
                n_running += 1
            arrivals: list[tuple[Any, Any]] = pool.wait()
            for number, answer in arrivals:
                n_running -= 1
                # As in a search, a run whose worker died gets a second chance.
                if isinstance(answer, Lost) and not (
                    answer.timed_out or error or number in retried
                ):
                    retried.add(number)
                    due.append(number)
                    continue
                attempt = _attempt(measurer, self._record(number), answer)
                if attempt.result is not None:
                    self._keep(number, attempt)
                    on_finish(number, attempt)
                if attempt.result is None or attempt.error:
                    due, error = [], error or attempt.error
                if attempt.error:
                    side = "the baseline" if number % 2 else "the recommended settings"
                    params = _checks.brief(self._sides[number % 2])
                    attempt.error.add_note(f"This was a run of {side}, {params}.")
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
        self.pairs.keep(self._run.store, number, values, self._writer)


def _are_the_same(first: Params, second: Params) -> bool:
    # Functions and other objects may look alike and still differ.
    return fingerprint(first) == fingerprint(second) and all(
        value is second[name] or (isinstance(value, _PLAIN) and is_same(value, second[name]))
        for name, value in first.items()
    )


def _attempt(measurer: Measurer, record: Record, answer: Any) -> Attempt:
    if isinstance(answer, Raised):
        return Attempt(None, answer.error)
    if not isinstance(answer, Lost):
        return measurer.read(record, answer)
    error = None if answer.timed_out else worker_death(record, answer.reason)
    return measurer.lose(record, LostPart(answer.reason, error))
