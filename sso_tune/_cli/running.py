"""Drive ``sso-tune run``: run the trials in parallel, show progress, and report the outcome."""

import contextlib
import functools
import math
import shlex
import signal
import sys
import textwrap
import time
from collections.abc import Sequence

import click

from sso_tune._cli.evaluator import ProgramEvaluator
from sso_tune._cli.execution import ExecutionSetup
from sso_tune._cli.listing import as_shown
from sso_tune._cli.measurer import ProgramMeasurer
from sso_tune._cli.messages import say
from sso_tune._cli.plans import CommandPlan
from sso_tune._cli.results import as_words
from sso_tune._cli.setting_up import catching_signals, owning_the_result_file, set_up
from sso_tune._cli.streaks import N_FIRST_FAILURES, FinishedTrial, Streak
from sso_tune._errors import StorageError
from sso_tune._evaluate.instances import require_same
from sso_tune._evaluate.loop import Loop
from sso_tune._evaluate.schedule import Schedule
from sso_tune._model.threads import one_blas_thread
from sso_tune._tuning.progress import Progress, TimeProgress
from sso_tune._tuning.run import Run
from sso_tune._tuning.stopping import StopRules
from sso_tune._tuning.trial import ERROR, INSTANCE, VALUES, Record
from sso_tune._wording import count, printable

# With several objectives, the command that repeats a trial is shown for at most this many trials of
# the Pareto front.
_MOST_COMMANDS = 5
_HINT = (
    " If the result has another name, give it as --metric. The file's keys result and exit_codes "
    "say how else to read it."
)
_LONGEST_SETTINGS = 200  # characters


def run_program(run: Run, plan: CommandPlan) -> int:
    """Run the trials, and return the exit status."""
    options, signals = plan.options, []
    total = math.inf if options.trials is None else options.trials
    rules, streak = StopRules(options.timeout, None), Streak(run, options.jobs)
    schedule = Schedule(run, rules, total, asynchronous=True, is_total=True)
    require_same(run, plan.instances)
    setup = set_up(run, plan)

    def on_signal(number: int) -> None:
        signals.append(number)
        setup.pool.interrupt.set()
        schedule.stop()

    n_earlier = run.n_finished()
    resuming = f"Resuming after {count(n_earlier, 'trial')}. " if n_earlier else ""
    log = "ID-*.log" if plan.instances else "ID.log"
    say(f"{resuming}Each trial's output goes to {setup.logs}/{log}.")
    # Trials differ in length, so the time left is judged by all of them, and not by the latest.
    if options.trials is None and 0 < schedule.timer.seconds < math.inf:
        bar: Progress = TimeProgress(schedule.timer, disable=None)
    else:
        bar = Progress(
            total=options.trials, initial=n_earlier, unit="trial", disable=None, smoothing=0
        )
    show = functools.partial(_show, run, bar=bar, began=time.time())
    with (
        owning_the_result_file(setup),
        catching_signals(on_signal),
        one_blas_thread(),
        bar,
        setup.pool,
    ):
        evaluator = ProgramEvaluator(
            schedule,
            ProgramMeasurer(setup),
            plan.instances,
            streak,
            prunes=options.prune,
            on_finish=show,
        )
        try:
            Loop(evaluator).run()
        finally:
            failures = streak.suspicious_failures()
            _reopen(run, failures)

    if failures and not signals:
        _explain_failures(failures, plan.file, streak.has_worked)
        return 1
    if signals or run.n_finished() < total:
        say(_why_it_ended(run, schedule, signals))
    _show_outcome(run, setup)
    return 128 + signals[0] if signals else 0


def _reopen(run: Run, failures: Sequence[FinishedTrial]) -> None:
    """Take back failures, so that they use none of the budget and teach the search nothing."""
    # Another process may have told a trial first. A broken storage has been reported already.
    with contextlib.suppress(StorageError):
        ids = [trial.record.id for trial in failures]
        run.retract([id_ for id_ in ids if run.record(id_).state in ("failed", "pruned")])


def _show(run: Run, trial: FinishedTrial, bar: Progress, began: float) -> None:
    """Print a line about a finished trial, and update the progress bar if one is shown."""
    best = None if run.objective.is_several else run.last_read.best
    line = _headline(run, trial)
    if best is not None and best.id == trial.record.id:
        line += " (the best so far)"
    record = run.record(trial.record.id)
    settings = " ".join(f"{name}={as_shown(value)}" for name, value in record.params.items())
    line += f"  [{_duration(record, began)}] {textwrap.shorten(settings, _LONGEST_SETTINGS)}"
    bar.write(printable(line), file=sys.stderr)
    if not bar.disable:
        bar.show(len(run.last_read.finished), best.value if best else None)


def _duration(record: Record, began: float) -> str:
    """Return a trial's time since this command ``began``, so that no break is counted."""
    seconds = max((record.ended or 0) - max(record.started or 0, began), 0)
    return f"{seconds:.2f} s" if seconds < 60 else Progress.format_interval(seconds)


def _headline(run: Run, trial: FinishedTrial) -> str:
    id_, result = trial.record.id, trial.result
    if result.state == "complete":
        return f"Trial {id_}: {as_words(run.objective, result, digits='.6g')}"
    return f"Trial {id_} {_mishap(trial)}."


def _mishap(trial: FinishedTrial) -> str:
    details = trial.result.details or {}
    if values := details.get(VALUES):
        n_run = len(values) - values.count(None)
        return f"was behind after {n_run:,} of {count(len(values), 'instance')}"
    if trial.result.pruned:
        return f"was pruned after {count(max(trial.result.reports or [0]) + 1, 'value')}"
    place = f" on {details[INSTANCE]}" if INSTANCE in details else ""
    return f"failed{place}: {details[ERROR]}"


def _explain_failures(failures: Sequence[FinishedTrial], file: str, has_worked: bool) -> None:
    failures = sorted(failures, key=lambda trial: trial.record.id)
    if has_worked:
        say("", f"Error: {len(failures)} trials failed in a row, so the run has stopped.")
    else:
        say("", f"Error: no trial gave a result ({len(failures)} tried), so the run has stopped.")
    for trial in failures[-N_FIRST_FAILURES:]:
        ends = f"The end of {trial.log}:" if trial.last_lines else "It printed nothing."
        say("", f"Trial {trial.record.id} {_mishap(trial)}. {ends}")
        for line in trial.last_lines:
            say(f"    {line.expandtabs(4)}")
    hint = "" if has_worked else _HINT
    say(
        "",
        f"Fix the cause, and run the command again.{hint}",
        "These trials are open again, and the next run begins with them. To keep a failure, run:",
        f"  sso-tune tell {shlex.quote(file)} {failures[0].record.id} --failed",
    )


def _why_it_ended(run: Run, schedule: Schedule, signals: Sequence[int]) -> str:
    if signals:
        return f"Stopped by {signal.Signals(signals[0]).name}. Run the same command to resume."
    if schedule.timer.out_of_time:
        return "The time is up. Run the same command to go on."
    if n_open := len(run.pending()):
        return f"Still open elsewhere: {count(n_open, 'trial')}. List them with show --pending."
    return "Every setting has been tried."


def _show_outcome(run: Run, setup: ExecutionSetup) -> None:
    # These imports are deferred because they are slow, and only the end of a run needs them.
    from sso_tune._analysis.reading import of_run
    from sso_tune._analysis.recommendation import pick_from
    from sso_tune._analysis.summary import summarise

    trials = of_run(run, setup.plan.file)
    pick = pick_from(trials)
    click.echo(summarise(trials, pick))
    if run.objective.is_several:
        shown = {f"trial {one.id}, on the front": one for one in run.front()[:_MOST_COMMANDS]}
    else:
        shown = {f"trial {pick.record.id}": run.record(pick.record.id)} if pick else {}
    for which, record in shown.items():
        command = shlex.join(setup.command(record.params, record.id, 0, "INSTANCE", str(record.id)))
        if (workplace := setup.plan.template.workplace).parts:
            command = f"cd {shlex.quote(str(workplace))} && {command}"
        if record.id < setup.procedure.first_id:
            click.echo(f"\nThe command has changed since {which}. Its settings now give:")
        else:
            click.echo(f"\nTo repeat {which}:")
        click.echo(f"  {command}")
