"""Run an objective on a run's candidates through joblib."""

from __future__ import annotations

import copy
import logging
import math
import os
import traceback
from collections.abc import Callable
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs

from sso_tune import _checks
from sso_tune._errors import StorageError
from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import Progress, StopRules
from sso_tune._tuning.trial import Record
from sso_tune._types import Params
from sso_tune._workers.parallel import streaming

Objective = Callable[[Params], Any]
Catch = tuple[type[Exception], ...]

_logger = logging.getLogger("sso_tune")


class ObjectiveLoop:
    """Remembers what an interruption left undone, so that the next call begins with it."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.unevaluated: set[int] = set()
        self.untold: dict[int, float] = {}

    def optimize(
        self,
        objective: Objective,
        *,
        n_trials: float,
        n_jobs: int | None,
        rules: StopRules,
        catch: Catch,
        progress: bool,
    ) -> None:
        run = self._run
        leftovers = self._resume()
        if (best := run.best()) is not None and best.value is not None:
            rules.count(run.sign * best.value)

        total = None if n_trials == math.inf else n_trials
        workers = streaming(Parallel, n_jobs=n_jobs, batch_size=1)
        with workers, Progress(total=total, unit="trial", disable=not progress) as bar:
            while n_trials > 0 and not (rules.out_of_time or rules.out_of_patience):
                size = int(min(effective_n_jobs(n_jobs), n_trials))
                batch, leftovers = leftovers[:size] or run.ask(size), leftovers[size:]
                self.unevaluated.difference_update(record.id for record in batch)
                if not batch:
                    break
                n_trials -= len(batch)
                self._evaluate(batch, workers, objective, catch, rules, bar)

    def _evaluate(
        self,
        batch: list[Record],
        workers: Parallel,
        objective: Objective,
        catch: Catch,
        rules: StopRules,
        bar: Progress,
    ) -> None:
        """An error waits for the rest of the batch, whose results are worth keeping."""
        waiting = {record.id for record in batch}
        untold: dict[int, float] = {}
        errors: list[Exception] = []
        here = os.getpid()
        try:
            for id_, value, error in workers(
                delayed(_attempt)(objective, r.id, dict(r.params), catch, here) for r in batch
            ):
                untold[id_] = value
                waiting.remove(id_)
                if isinstance(error, str):
                    _logger.warning("Candidate %d failed with %s", id_, error)
                elif error is not None:
                    errors.append(error)
                try:
                    self._run.tell_if_open(id_, value)
                    del untold[id_]
                except StorageError as refusal:
                    refusal.add_note(
                        f"Candidate {id_} scored {value}. This tuner's next optimize() stores "
                        f"that first; in a new process, use tell({id_}, {value})."
                    )
                    errors.append(refusal)
                rules.count(self._run.sign * value)
                best = self._run.sign * rules.best_loss
                bar.advance(best if math.isfinite(best) else None)
        finally:
            self.unevaluated |= waiting
            self.untold |= untold
        if errors:
            raise errors[0]

    def _resume(self) -> list[Record]:
        """Tell the results that are in hand, and return the asks that never got one."""
        pending = self._run.pending()
        for record in pending:
            if record.id in self.untold:
                self._run.tell({record.id: self.untold[record.id]})
        return [record for record in pending if record.id in self.unevaluated]


def _attempt(
    objective: Objective, id_: int, params: Params, catch: Catch, caller: int
) -> tuple[int, float, Exception | str | None]:
    """Errors are returned, caught ones as text: on a raise, joblib kills the other trials."""
    try:
        try:
            returned = objective(params)
        except catch as error:
            return id_, math.nan, repr(error)
        return id_, _checks.result("The objective's return value", returned), None
    except Exception as error:
        return id_, math.nan, error if os.getpid() == caller else _portable(error)


def _portable(error: Exception) -> Exception:
    """Pickling drops the traceback, and some exceptions cannot be rebuilt from their args."""
    trace = "".join(traceback.format_exception(error))
    for kind in type(error).__mro__:
        try:
            stand_in = copy.copy(error if kind is type(error) else kind(repr(error)))
        except Exception:
            continue
        stand_in.add_note(f"In the worker:\n{trace}")
        return stand_in
    return error


def check_catch(catch: Any) -> Catch:
    kinds = tuple(catch) if _checks.is_batch(catch) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise TypeError(
            f"catch must hold exception classes, like (ValueError,); got {_checks.brief(catch)}."
        )
    return kinds
