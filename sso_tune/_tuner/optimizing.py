"""Check the arguments of `Tuner.optimize`, and set up its workers."""

import functools
import math
from collections.abc import Callable
from typing import Any

from sso_tune import _checks
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.backends import Workers
from sso_tune._tuner.evaluator import Catch, ObjectiveEvaluator
from sso_tune._tuning.progress import Progress
from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.trial import Result


def optimize(
    run: Run,
    objective: Any,
    *,
    tuner: object,
    untold: dict[int, Result],
    n_trials: Any,
    n_jobs: Any,
    timeout: Any,
    patience: Any,
    catch: Any,
    progress: Any,
    asynchronous: Any,
    trial_timeout: Any,
    callbacks: Any,
) -> None:
    """Run the trials. ``tuner`` is only passed on to the callbacks."""
    if not callable(objective):
        raise TypeError(f"objective must be a function; got {_checks.brief(objective)}.")
    if n_jobs is not None and (n_jobs := _checks.whole_number("n_jobs", n_jobs, -1024)) == 0:
        raise ValueError("n_jobs must not be 0. Use 1 for one at a time, or -1 for every core.")
    total = None if n_trials is None else _checks.whole_number("n_trials", n_trials, 0)
    rules, limit = StopRules(timeout, patience), math.inf if total is None else total
    asynchronous = _checks.flag("asynchronous", asynchronous)
    schedule = Schedule(run, rules, limit, asynchronous=asynchronous)
    workers, kinds = Workers.of(n_jobs, trial_timeout), _check_catch(catch)
    listeners = [functools.partial(callback, tuner) for callback in _check_callbacks(callbacks)]
    with Progress(total=total, unit="trial", disable=not progress) as bar, workers.pool({}) as pool:
        ObjectiveEvaluator(
            schedule,
            pool,
            function=objective,
            catch=kinds,
            callbacks=listeners,
            untold=untold,
            bar=bar,
        ).optimize()


def _check_catch(catch: Any) -> Catch:
    kinds = tuple(catch) if _checks.is_batch(catch) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise TypeError(
            f"catch must hold exception classes, like (ValueError,); got {_checks.brief(catch)}."
        )
    return kinds


def _check_callbacks(callbacks: Any) -> list[Callable[..., Any]]:
    given: Any = [] if callbacks is None else callbacks
    functions = list(given) if _checks.is_batch(given) else [given]
    if not all(map(callable, functions)):
        raise TypeError(
            "callbacks must be a list of functions of (tuner, candidate); "
            f"got {_checks.brief(callbacks)}."
        )
    return functions
