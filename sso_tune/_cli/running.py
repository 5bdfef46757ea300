"""Drive ``sso-tune run``: run the trials in parallel, show progress, and report the outcome."""

import contextlib
import math
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import click

from sso_tune._cli.evaluator import FinishedTrial, ProgramEvaluator
from sso_tune._cli.messages import say
from sso_tune._cli.programs import ProgramPool
from sso_tune._cli.results import as_words, result_names
from sso_tune._cli.template import CommandTemplate
from sso_tune._model.threads import one_blas_thread
from sso_tune._tuner import Tuner
from sso_tune._tuning.progress import Progress
from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.store import Caller
from sso_tune._tuning.trial import ERROR
from sso_tune._wording import count, printable
from sso_tune._workers.loop import Loop
from sso_tune._workers.schedule import Schedule

# If this many trials fail before any succeeds, the run stops, because the command is more likely to
# be at fault than the settings.
N_FIRST_TRIALS = 5
# With several objectives, the command that repeats a trial is shown for at most this many trials of
# the Pareto front.
_MOST_COMMANDS = 5


class RunOptions(NamedTuple):
    trials: int | None
    jobs: int
    metric: str | None
    timeout: float | None
    trial_timeout: float | None
    prune: bool


def check_command(tuner: Tuner, command: Sequence[str], options: RunOptions) -> CommandTemplate:
    """Refuse a command or options that cannot work for this run, before any trial."""
    objective = tuner._run.objective
    for option in ("metric", "prune"):
        if getattr(options, option) and objective.is_several:
            raise ValueError(
                f"--{option} needs one objective, and this run has several: "
                f"{', '.join(objective.names)}. Leave it out, and print each under its own name."
            )
    if options.metric is not None and not options.metric.strip():
        raise ValueError("--metric is empty. Give the name that the program prints, such as loss.")
    return CommandTemplate(command, tuner._run.space)


def run_program(tuner: Tuner, template: CommandTemplate, options: RunOptions) -> int:
    """Run the trials, and return the exit status."""
    run, file = tuner._run, str(tuner._file)
    total = math.inf if options.trials is None else options.trials
    schedule = _TotalSchedule(run, StopRules(options.timeout, None), total)
    first, *others = result_names(run.objective)
    logs, interrupt, signals = Path(file).with_suffix(".logs"), threading.Event(), []
    logs.mkdir(exist_ok=True)

    def on_signal(number: int) -> None:
        signals.append(number)
        interrupt.set()
        schedule.stop()

    def on_finish(trial: FinishedTrial) -> None:
        schedule.note(trial)
        _show(run, trial, bar)

    evaluator = ProgramEvaluator(
        run=run,
        file=file,
        template=template,
        printed_names={first: options.metric or first} | {name: name for name in others},
        logs=logs,
        trial_timeout=options.trial_timeout or math.inf,
        prunes=options.prune,
        interrupt=interrupt,
        on_finish=on_finish,
    )
    n_earlier = run.n_finished()
    resuming = f"Resuming after {count(n_earlier, 'trial')}. " if n_earlier else ""
    say(f"{resuming}Each trial's output goes to {logs}/ID.log.")
    bar = Progress(total=options.trials, initial=n_earlier, unit="trial", disable=None)
    pool = ProgramPool(options.jobs, interrupt)
    with _catching_signals(on_signal), one_blas_thread(), bar, pool:
        Loop(run, evaluator, pool, schedule).run()

    if schedule.first_failures and not signals:
        _explain_failures(schedule.first_failures, file)
        return 1
    if signals or run.n_finished() < total:
        say(_why_it_ended(run, schedule, signals))
    _show_outcome(tuner, template)
    return 128 + signals[0] if signals else 0


class _TotalSchedule(Schedule):
    """Starts a trial whenever a worker is free, until the study has ``total`` trials.

    Trials count towards the total whichever process ran them.
    """

    def __init__(self, run: Run, rules: StopRules, total: float) -> None:
        super().__init__(run, rules, total, asynchronous=True)
        self._caller = Caller(is_loop=True, total=total)
        self._has_worked = False
        # Failures are collected here until a trial succeeds, which empties the list for good.
        self.first_failures: list[FinishedTrial] = []

    def note(self, trial: FinishedTrial) -> None:
        reports = (trial.result.reports or {}).values()
        has_a_curve = trial.result.pruned and not all(map(math.isnan, reports))
        self._has_worked |= trial.result.state == "complete" or has_a_curve
        self.first_failures = [] if self._has_worked else [*self.first_failures, trial]

    def _room(self, n_workers: int, n_under_way: int) -> float:
        # Until a trial succeeds, only `N_FIRST_TRIALS` trials are started, or one for each worker
        # if that is more. Failing trials end soonest, so the run waits for all of these trials
        # before it gives up.
        if not self._has_worked and self._n_taken >= max(N_FIRST_TRIALS, n_workers):
            return 0
        return min(1, self.n_trials - self.run.n_finished() - n_under_way)


@contextlib.contextmanager
def _catching_signals(listener: Callable[[int], None]) -> Iterator[None]:
    """Make termination signals call ``listener`` instead, so that they cannot interrupt a write."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Windows lacks these signals. If one is being ignored, as under nohup, it stays ignored.
    if sys.platform != "win32":
        others = signal.SIGHUP, signal.SIGQUIT
        numbers += [number for number in others if signal.getsignal(number) != signal.SIG_IGN]
    before = {n: signal.signal(n, lambda number, _: listener(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _show(run: Run, trial: FinishedTrial, bar: Progress) -> None:
    """Print a line about a finished trial, and update the progress bar if one is shown."""
    best = None if run.objective.is_several else run.best()
    line = _headline(run, trial)
    if best is not None and best.id == trial.record.id:
        line += " (the best so far)"
    bar.write(printable(line), file=sys.stderr)
    if not bar.disable:
        bar.show(run.n_finished(), best.value if best else None)


def _headline(run: Run, trial: FinishedTrial) -> str:
    id_, result = trial.record.id, trial.result
    if result.state == "complete":
        return f"Trial {id_}: {as_words(run.objective, result, digits='.6g')}"
    return f"Trial {id_} {_mishap(trial)}."


def _mishap(trial: FinishedTrial) -> str:
    if trial.result.pruned:
        return f"was pruned after {count(max(trial.result.reports or [0]) + 1, 'value')}"
    return f"failed: {(trial.result.details or {})[ERROR]}"


def _explain_failures(failures: Sequence[FinishedTrial], file: str) -> None:
    failures = sorted(failures, key=lambda trial: trial.record.id)
    say("", f"Error: no trial gave a result ({len(failures)} tried), so the run has stopped.")
    for trial in failures[:N_FIRST_TRIALS]:
        ends = f"The end of {trial.log}:" if trial.last_lines else "It printed nothing."
        say("", f"Trial {trial.record.id} {_mishap(trial)}. {ends}")
        for line in trial.last_lines:
            say(f"    {line.expandtabs(4)}")
    ids = " ".join(str(trial.record.id) for trial in failures)
    say(
        "",
        "Fix the command, and run it again. If the result has another name, give it as --metric.",
        "To have these settings tried again too, first run:",
        f"  sso-tune retract {shlex.quote(file)} {ids}",
    )


def _why_it_ended(run: Run, schedule: Schedule, signals: Sequence[int]) -> str:
    if signals:
        return f"Stopped by {signal.Signals(signals[0]).name}. Run the same command to resume."
    if schedule.timer.out_of_time:
        return "The time is up. Run the same command to go on."
    if n_open := len(run.pending()):
        return f"Still open elsewhere: {count(n_open, 'trial')}. List them with show --pending."
    return "Every setting has been tried."


def _show_outcome(tuner: Tuner, template: CommandTemplate) -> None:
    # This import is deferred because it is slow, and only the end of a run needs it.
    from sso_tune._summary import summary

    click.echo(summary(tuner))
    run = tuner._run
    for record in run.front()[: _MOST_COMMANDS if run.objective.is_several else 1]:
        which = f"trial {record.id}, on the front" if run.objective.is_several else "the best trial"
        command = shlex.join(template.fill(record.params, record.id, worker=0))
        click.echo(f"\nTo repeat {which}:\n  {command}")
