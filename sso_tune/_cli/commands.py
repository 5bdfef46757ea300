"""The commands and their arguments. Data goes to standard output, and messages to standard error.

Each command imports only what it needs, since a job array starts one process for each result.
"""

import atexit
import gc
import shlex
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sso_tune import __version__, _checks
from sso_tune._cli import listing, results
from sso_tune._cli.messages import say
from sso_tune._tuner.opening import open_run
from sso_tune._tuner.run_file import RunFile, naming, read_run_file
from sso_tune._tuning.run import Run
from sso_tune._tuning.store import Caller
from sso_tune._wording import count

if TYPE_CHECKING:
    from sso_tune._storage.databases.database import Database

_FILE = click.argument("file", type=click.Path(exists=True, dir_okay=False))
_IDS = click.argument("ids", nargs=-1, required=True, type=click.IntRange(min=0), metavar="ID...")
_SECONDS = click.FloatRange(min=0)
_ALLOCATIONS_PER_COLLECTION = 200_000


def main() -> None:
    """Run the command in ``sys.argv``. Bad input ends in a message, and not in a traceback."""
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
    # Garbage collection while the libraries load and at exit would take a fifth of the time of a
    # ``tell``. So collect rarely, and skip the collection at exit.
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)
    try:
        commands(prog_name="sso-tune")
    except (OSError, ValueError) as error:
        say(f"Error: {error}", *getattr(error, "__notes__", ()))
        sys.exit(1)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="sso-tune")
def commands() -> None:
    """Tune any program. FILE is a YAML file that describes the run, such as:

    \b
        direction: {loss: minimize}
        space:
          lr: {low: 1e-5, high: 1, log: true}
          depth: {low: 1, high: 12, type: int}
          optimizer: [sgd, adam]
          momentum: {low: 0, high: 0.99, when: {optimizer: sgd}}

    The results are kept beside FILE, under the same name with the suffix .db.
    """


def _program_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the options of the commands that run the user's program."""
    for option in (
        click.option(
            "--accept-changes",
            is_flag=True,
            help="Go on although earlier results came from another command, or were read in "
            "another way.",
        ),
        click.option(
            "--trial-timeout",
            type=click.FloatRange(min=0, min_open=True),
            metavar="SECONDS",
            help="Stop a program after this many seconds, as a failure.",
        ),
        click.option("--metric", help="The name that the program prints its result under."),
        click.option(
            "--jobs",
            type=click.IntRange(min=1),
            metavar="N",
            default=1,
            help="How many run at once.",
        ),
    ):
        function = option(function)
    return function


@commands.command(short_help="Run a program once for each trial.")
@_FILE
@click.argument("command", nargs=-1, metavar="[-- COMMAND...]")
@click.option(
    "--trials",
    type=click.IntRange(min=0),
    metavar="N",
    help="The total to reach, with earlier trials.",
)
@click.option(
    "--timeout", type=_SECONDS, metavar="SECONDS", help="Start no trial after this many seconds."
)
@click.option("--prune", is_flag=True, help="Stop hopeless trials, by the values that they print.")
@_program_options
def run(file: str, command: tuple[str, ...], **options: Any) -> None:
    """Run COMMAND once for each trial, without a shell. Run it again to resume.

    In its arguments, {lr} stands for the value of the parameter lr, and {args} for --name=value of
    every active parameter. {id} is the trial's id, and {worker} is the job's number, from 0.
    {*name} gives a list as several arguments, {instance} is one of the file's instances, and
    {config} is the path of a file with the settings. Without COMMAND, that of FILE runs.

    The program prints its result as "loss: 0.31", as "loss=0.31" or in a JSON object, and the last
    value printed counts. The name to print is given by --metric. By default it is the objective's
    name, or "value" if the objective has none.

    \b
        sso-tune run tune.yaml --trials 50 --jobs 4 -- python train.py --lr {lr}
    """
    from sso_tune._cli.plans import CommandOptions, check_plan
    from sso_tune._cli.running import run_program

    written = _read(file)
    # All is checked on a run without storage, so that a refusal leaves no study behind.
    plan = check_plan(_in_memory(file, written), file, written, command, CommandOptions(**options))
    sys.exit(run_program(_for_new_trials(file, written), plan))


class _KeepsTheCommandApart(click.Command):
    """Tells the words after ``--`` from those that a shell has made of a pattern."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        left = super().parse_args(ctx, args[:end])
        ctx.params["command"] = tuple(args[end + 1 :])
        return left


@commands.command(cls=_KeepsTheCommandApart, short_help="Check that the best beats the baseline.")
@_FILE
@click.argument("more", nargs=-1, metavar="[-- COMMAND...]")
@click.option(
    "--instances", "patterns", multiple=True, metavar="PATTERN...", help="By default those of FILE."
)
@click.option(
    "--repeats", type=click.IntRange(min=1), metavar="N", help="The pairs for each instance."
)
@_program_options
def confirm(
    file: str,
    command: tuple[str, ...],
    patterns: tuple[str, ...],
    more: tuple[str, ...],
    repeats: int | None,
    **options: Any,
) -> None:
    """Run the recommended settings and the baseline afresh, and say whether the gain is real.

    The baseline is the first entry of initial_params in FILE. One pair runs on each instance, or
    ten pairs if there are none.

    \b
        sso-tune confirm tune.yaml --instances test/*.cnf -- solver --decay {decay} {instance}
    """
    from sso_tune._cli.confirming import confirm_program
    from sso_tune._cli.plans import CommandOptions, check_plan

    if more and not patterns:
        raise click.UsageError("Give the command after --, as for run.")
    written = _read(file)
    run = _existing(file, written)
    plan = check_plan(run, file, written, command, CommandOptions(**options), [*patterns, *more])
    sys.exit(confirm_program(run, plan, repeats))


@commands.command(short_help="Hand out settings to evaluate.")
@_FILE
@click.option(
    "-n", "size", type=click.IntRange(0, _checks.MAX_ASK), help="How many; by default a generation."
)
@click.option("--format", "form", type=click.Choice(["json", "csv"]), default="json")
def ask(file: str, size: int | None, form: str) -> None:
    """Print new settings to evaluate.

    Each trial is printed as a JSON object on its own line. With --format csv, the output is a CSV
    sheet with blank columns in which to fill in the results.
    """
    run = _for_new_trials(file, _read(file))
    records = run.ask(size, Caller(skips_copies=True))
    listing.write_asks(run, records, form)
    if size != 0 and len(records) < (size or 1):
        say(f"Asked for {count(len(records), 'trial')}: all other settings are finished or open.")


# A negative result looks like an unknown option, and must pass as an argument.
@commands.command(short_help="Record a result.", context_settings={"ignore_unknown_options": True})
@_FILE
@click.argument("words", nargs=-1, metavar="[ID RESULT...]")
@click.option("--failed", is_flag=True, help="The trial failed, and has no result.")
@click.option(
    "--from",
    "sheet",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Take the results from a sheet that ask wrote.",
)
@click.option(
    "--as-done", is_flag=True, help="Store each row of the sheet under the settings that it shows."
)
def tell(
    file: str, words: tuple[str, ...], failed: bool, sheet: Path | None, as_done: bool
) -> None:
    """Record the result of a trial. Telling the same result again does no harm.

    \b
        sso-tune tell tune.yaml 17 0.31
        sso-tune tell tune.yaml 17 accuracy=0.9 mb=12
        sso-tune tell tune.yaml 17 --failed
        sso-tune tell tune.yaml --from sheet.csv
    """
    if sheet and (words or failed):
        raise click.UsageError("--from takes everything from the sheet. Give no id or result.")
    if not sheet and (not words or failed == (len(words) > 1)):
        raise click.UsageError("Give a trial's id, and then either its result or --failed.")
    if as_done and not sheet:
        raise click.UsageError("--as-done needs a sheet. Give it with --from.")
    if sheet:
        n_new, n_known, n_blank = _tell_sheet(file, sheet, as_done=as_done)
        known = f"{n_known:,} known already, {count(n_blank, 'row')} without a result"
        say(f"Recorded {count(n_new, 'result')} ({known}).")
        return
    run = _existing(file, _read(file))
    id_, result = results.read_id(words[0]), results.read_words(run.objective, words[1:])
    if not results.tell_all(run, {id_: result}, file):
        say(f"Trial {id_} already had this result.")


def _tell_sheet(file: str, sheet: Path, *, as_done: bool) -> tuple[int, int, int]:
    from sso_tune._cli.as_done import tell_as_done
    from sso_tune._cli.sheets import read_results

    if as_done:
        return tell_as_done(sheet, _open(file, _read(file), warm_start=None))
    run = _existing(file, _read(file))
    told, n_blank = read_results(sheet, run)
    n_new = results.tell_all(run, told, file)
    return n_new, len(told) - n_new, n_blank


@commands.command(short_help="Drop trials that will get no result.")
@_FILE
@_IDS
def cancel(file: str, ids: tuple[int, ...]) -> None:
    """Cancel open trials. They teach the search nothing, and their settings may come up again."""
    run = _existing(file, _read(file))
    open_ids = {record.id for record in run.pending()}
    due = sorted(set(ids) - {record.id for record in run.last_read.cancelled})
    for id_ in (id_ for id_ in due if id_ not in open_ids):
        raise ValueError(
            f"No trial with the id {id_} is open, so nothing was cancelled. A trial that has a "
            "result must be retracted first. List the open ones with: "
            f"sso-tune show {shlex.quote(file)} --pending"
        )
    run.cancel(due)
    say(f"Cancelled {count(len(due), 'trial')}.")


@commands.command(short_help="Take back a wrong result.")
@_FILE
@_IDS
def retract(file: str, ids: tuple[int, ...]) -> None:
    """Take back the results of trials, which are then pending again.

    Tell the right results next. Otherwise the next run evaluates these trials again.
    """
    _existing(file, _read(file)).retract(dict.fromkeys(ids))
    for id_ in dict.fromkeys(ids):
        say(f"Trial {id_} is open again. Next: sso-tune tell {shlex.quote(file)} {id_} RESULT")


@commands.command(short_help="Show the summary, or list trials.")
@_FILE
@click.option("--best", is_flag=True, help="The best trial, or with several objectives the front.")
@click.option("--pending", is_flag=True, help="The trials that await a result.")
@click.option("--all", "every", is_flag=True, help="Every trial, finished or not.")
@click.option("--recommended", is_flag=True, help="The settings with the best expected value.")
@click.option("--format", "form", type=click.Choice(["json", "csv", "html"]))
def show(
    file: str, best: bool, pending: bool, every: bool, recommended: bool, form: str | None
) -> None:
    """Show the summary of the run, list its trials, or write a page with pictures."""
    if best + pending + every + recommended + (form == "html") > 1:
        raise click.UsageError(
            "Give only one of --best, --pending, --all, --recommended and --format html."
        )
    written = _read(file)
    # Creating the study would bind it to a space that the user may still be editing.
    database = _database_with_the_study(file, written, is_read_only=True)
    run = _open(file, written, storage=database, warm_start=None)
    if form == "html":
        from sso_tune._cli.page import page

        click.echo(page(run, file).encode(), nl=False)
    elif recommended:
        from sso_tune._analysis.reading import of_run
        from sso_tune._analysis.recommendation import require_pick

        pick = require_pick(of_run(run, file), "recommend")
        listing.write_recommendation(run, run.record(pick.record.id), pick.value, pick.error, form)
    elif pending:
        listing.write_asks(run, run.pending(), form)
    elif best:
        records = run.front() if run.objective.is_several else list(filter(None, [run.best()]))
        if not records:
            within = " within the limits" if run.objective.limits else ""
            within += " in today's space" * any(one.is_outside for one in run.finished())
            raise ValueError(f"There is no best trial yet: none has a result{within}.")
        listing.write_trials(run, records, form)
    elif every or form:
        with run.reading_once():
            records = sorted([*run.finished(), *run.pending()], key=lambda record: record.id)
        listing.write_trials(run, records, form)
    else:
        from sso_tune._analysis.reading import of_run
        from sso_tune._analysis.recommendation import pick_from
        from sso_tune._analysis.summary import summarise

        trials = of_run(run, file)
        click.echo(summarise(trials, pick_from(trials)))
        if n_open := len(run.pending()):
            say(f"Still open: {count(n_open, 'trial')}. List them with --pending.")


def _read(file: str) -> RunFile:
    """Read the run's file, and keep Optuna from announcing each study and result."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    return read_run_file(file)


def _open(file: str, written: RunFile, **changes: Any) -> Run:
    with naming(file):
        run = open_run(**written.options | changes)
    run.written_baseline = written.baseline
    return run


def _in_memory(file: str, written: RunFile) -> Run:
    run = _open(file, written, storage=None, warm_start=None)
    # A stored study may have tried initial settings that today's space no longer allows.
    if written.initial_params and not _database_with_the_study(file, written, is_read_only=True):
        with naming(file):
            written.enqueue_in(run)
    return run


def _for_new_trials(file: str, written: RunFile, **changes: Any) -> Run:
    run = _open(file, written, **changes)
    with naming(file):
        written.enqueue_in(run)
    return run


def _database_with_the_study(
    file: str, written: RunFile, *, is_read_only: bool = False
) -> "Database | None":
    """Open the run's storage, or return ``None`` if the run has no study yet."""
    from sso_tune._storage.databases.database import Database
    from sso_tune._storage.study import StoredStudy

    with naming(file):
        database = Database(written.options["storage"], is_read_only=is_read_only)
        name = _checks.study_name(written.options.get("study_name"))
    return database if not database.is_blank and StoredStudy(database, name).exists() else None


def _existing(file: str, written: RunFile) -> Run:
    """Open a run whose storage already exists, for a command that proposes no new trials.

    The warm start is not read, because only proposals need it.
    """
    if (database := _database_with_the_study(file, written)) is None:
        raise ValueError(
            f"{file} has no trials yet: its storage does not exist, or has no study of its "
            f"study_name. Begin with: sso-tune ask {shlex.quote(file)}"
        )
    return _open(file, written, storage=database, warm_start=None)
