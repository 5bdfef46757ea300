"""Check the arguments of `Tuner.optimize` and `Tuner.confirm`, and set up their workers."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

from sso_tune import _checks
from sso_tune._evaluate.confirming import Confirming
from sso_tune._evaluate.instances import Instance
from sso_tune._evaluate.schedule import Schedule
from sso_tune._evaluate.workers.backends import Workers
from sso_tune._space.fingerprints import fingerprint
from sso_tune._tuner.baseline import settings_to_compare
from sso_tune._tuner.evaluator import ObjectiveEvaluator
from sso_tune._tuner.measurer import Catch, FunctionMeasurer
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
    instances: list[Instance],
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
    _check_function(objective, instances)
    total = None if n_trials is None else _checks.whole_number("n_trials", n_trials, 0)
    rules, limit = StopRules(timeout, patience), math.inf if total is None else total
    workers, kinds = _workers(n_jobs, trial_timeout), _check_catch(catch)
    # With one worker, timing decides nothing, and a race gains from starting several trials.
    asynchronous = _checks.flag("asynchronous", asynchronous) or bool(
        instances and workers.size == 1
    )
    schedule = Schedule(run, rules, limit, asynchronous=asynchronous)
    listeners = [functools.partial(callback, tuner) for callback in _check_callbacks(callbacks)]
    with Progress(total=total, unit="trial", disable=not progress) as bar, workers.pool({}) as pool:
        measurer = FunctionMeasurer(pool, objective, run.objective, kinds)
        ObjectiveEvaluator(
            schedule, measurer, instances, callbacks=listeners, untold=untold, bar=bar
        ).optimize()


def confirm(
    run: Run,
    objective: Any,
    *,
    instances: list[Instance],
    repeats: Any,
    against: Any,
    n_jobs: Any,
    catch: Any,
    progress: Any,
    trial_timeout: Any,
) -> Any:
    # This import is deferred because it loads Optuna.
    from sso_tune._analysis.confirmation import Confirmation, judge

    _check_function(objective, instances)
    repeats = None if repeats is None else _checks.whole_number("repeats", repeats, 1)
    workers, kinds = _workers(n_jobs, trial_timeout), _check_catch(catch)
    pick, baseline = settings_to_compare(run, against)
    way = fingerprint((objective, trial_timeout))
    confirming = Confirming(run, pick, baseline, instances, repeats, way)
    bar = Progress(total=len(confirming.pairs.due), unit="run", disable=not progress)
    with bar, workers.pool({}) as pool:
        measurer = FunctionMeasurer(pool, objective, run.objective, kinds)
        confirming.carry_out(measurer, lambda *_: bar.advance(None))
    return Confirmation(pick.candidate().params, *judge(confirming.pairs, run.objective))


def _check_function(objective: Any, instances: list[Instance]) -> None:
    if not callable(objective):
        raise TypeError(f"objective must be a function; got {_checks.brief(objective)}.")
    # Some compiled functions have no signature.
    with contextlib.suppress(ValueError):
        try:
            if instances:
                inspect.signature(objective, follow_wrapped=False).bind({}, None)
        except TypeError:
            raise TypeError(
                "With instances, objective must take two arguments, as in solve(params, instance)."
            ) from None


def _workers(n_jobs: Any, trial_timeout: Any) -> Workers:
    if n_jobs is not None and (n_jobs := _checks.whole_number("n_jobs", n_jobs, -1024)) == 0:
        raise ValueError("n_jobs must not be 0. Use 1 for one at a time, or -1 for every core.")
    return Workers.of(n_jobs, trial_timeout)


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
