"""Prepare what ``run`` and ``confirm`` share: the command, its workers and the signals."""

import contextlib
import math
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sso_tune._cli.execution import ProgramMeasurer
from sso_tune._cli.procedure import Procedure
from sso_tune._cli.programs import ProgramPool
from sso_tune._cli.results import result_names
from sso_tune._cli.template import CommandTemplate
from sso_tune._evaluate.instances import Instance
from sso_tune._tuning.run import Run

# A closed terminal sends the first of these. Schedulers send the last three before a time limit.
_OTHER_SIGNALS = ("SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU")


class Options(NamedTuple):
    jobs: int
    metric: str | None
    trial_timeout: float | None
    accept_changes: bool
    # Only ``run`` has the other options.
    trials: int | None = None
    timeout: float | None = None
    prune: bool = False


class Plan(NamedTuple):
    """A command that has been checked, with what it runs on."""

    file: str
    template: CommandTemplate
    instances: Sequence[Instance]
    options: Options


def check_plan(
    run: Run, file: str, command: Sequence[str], instances: Sequence[Instance], options: Options
) -> Plan:
    """Refuse a command or options that cannot work for this run, before any trial."""
    objective = run.objective
    for option in ("metric", "prune"):
        if getattr(options, option) and objective.is_several:
            raise ValueError(
                f"--{option} needs one objective, and this run has several: "
                f"{', '.join(objective.names)}. Leave it out, and print each under its own name."
            )
    if options.metric is not None and not options.metric.strip():
        raise ValueError("--metric is empty. Give the name that the program prints, such as loss.")
    if options.prune and instances:
        raise ValueError(
            "--prune does not go with instances, which are raced instead. Leave it out."
        )
    template = CommandTemplate(command, run.space, has_instances=bool(instances))
    return Plan(file, template, instances, options)


def measurer_of(run: Run, plan: Plan) -> ProgramMeasurer:
    """Start the pool of a plan, once its results are known to be comparable with the run's."""
    options, (first, *others) = plan.options, result_names(run.objective)
    printed_names = {first: (options.metric or first).strip()} | {name: name for name in others}
    has_results = any(record.state == "complete" for record in run.finished())
    procedure = Procedure(run.store, plan.template.arguments, printed_names, has_results)
    if options.accept_changes or not has_results:
        procedure.replace_the_stored(run.store.next_id)
    procedure.require_unchanged()
    logs = Path(plan.file).with_suffix(".logs")
    logs.mkdir(exist_ok=True)
    return ProgramMeasurer(
        file=plan.file,
        objective=run.objective,
        template=plan.template,
        procedure=procedure,
        printed_names=printed_names,
        logs=logs,
        trial_timeout=options.trial_timeout or math.inf,
        pool=ProgramPool(options.jobs),
    )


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
