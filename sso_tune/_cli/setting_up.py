"""Prepare what ``run`` and ``confirm`` share: the stored procedure, the workers and the signals."""

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from sso_tune._cli.execution import ExecutionSetup
from sso_tune._cli.plans import CommandPlan
from sso_tune._cli.procedure import Procedure
from sso_tune._cli.programs import ProgramPool
from sso_tune._tuning.run import Run

# A closed terminal sends the first of these. Schedulers send the last three before a time limit.
_OTHER_SIGNALS = ("SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU")


def set_up(run: Run, plan: CommandPlan) -> ExecutionSetup:
    """Start the pool of a plan, once its results are known to be comparable with the run's."""
    has_results = any(record.state == "complete" for record in run.finished())
    has_results |= any(run.store.partial_results(record.id) for record in run.pending())
    reading = [*plan.rule.in_words(), *plan.config.in_words()]
    procedure = Procedure(
        run.store, plan.template.arguments, plan.printed_names, reading, has_results
    )
    if plan.options.accept_changes or not has_results:
        procedure.replace_the_stored(run.store.next_id)
    procedure.require_unchanged()
    logs = Path(plan.file).with_suffix(".logs")
    logs.mkdir(exist_ok=True)
    return ExecutionSetup(plan, run.objective, procedure, logs, ProgramPool(plan.options.jobs))


@contextlib.contextmanager
def owning_the_result_file(setup: ExecutionSetup) -> Iterator[None]:
    """Lock the run's result file for this ``sso-tune`` process, if its programs would share it.

    Raise ``ValueError`` if another ``sso-tune`` process holds the lock.
    """
    rule = setup.plan.rule
    if sys.platform == "win32" or not rule.may_be_shared(bool(setup.plan.instances)):
        yield
        return
    import fcntl

    with open(setup.logs / "result.lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(
                f"Another command of this run is reading its results from {rule.source}. To run "
                "several, put {id}, and any {instance}, in result.from and in the command."
            ) from None
        yield


@contextlib.contextmanager
def catching_signals(listener: Callable[[int], None]) -> Iterator[None]:
    """Make termination signals call ``listener`` instead, so that they cannot interrupt a write."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Windows lacks these signals. If one is being ignored, as under nohup, it stays ignored.
    if sys.platform != "win32":
        others = [signal.Signals[name] for name in _OTHER_SIGNALS]
        numbers += [number for number in others if signal.getsignal(number) != signal.SIG_IGN]
    before = {n: signal.signal(n, lambda number, _: listener(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
