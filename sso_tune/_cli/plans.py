"""Check a command and its options against the run, before anything is stored or started."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sso_tune._cli.configs import ConfigWriter
from sso_tune._cli.program_keys import (
    CLOCK,
    SECONDS,
    STDERR,
    STDOUT,
    ResultReadingRule,
    read_command,
    read_result_rule,
)
from sso_tune._cli.results import result_names
from sso_tune._cli.template import CommandTemplate
from sso_tune._evaluate.instances import Instance
from sso_tune._tuner.file_instances import find_instances
from sso_tune._tuner.run_file import RunFile, naming
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.run import Run


class CommandOptions(NamedTuple):
    jobs: int
    metric: str | None
    trial_timeout: float | None
    accept_changes: bool
    # Only ``run`` has the other options.
    trials: int | None = None
    timeout: float | None = None
    prune: bool = False


class CommandPlan(NamedTuple):
    """A command that has been checked, with what it runs on and how its results are read."""

    file: str
    template: CommandTemplate
    instances: Sequence[Instance]
    options: CommandOptions
    rule: ResultReadingRule
    config: ConfigWriter
    # This maps each name in a result to the name under which the program prints that value.
    printed_names: dict[str, str]

    @property
    def folder(self) -> Path:
        return Path(self.file).parent


def check_plan(
    run: Run,
    file: str,
    written: RunFile,
    command: Sequence[str],
    options: CommandOptions,
    patterns: Sequence[str] = (),
) -> CommandPlan:
    """Refuse whatever cannot work. A ``command`` or ``patterns`` replace those of the file."""
    folder, keys = Path(file).parent, written.program
    # The file's own command runs in the file's folder, since its paths are relative to the file.
    workplace = Path() if command else folder
    with naming(file):
        command, rule = command or read_command(keys.get("command")), read_result_rule(keys)
        base = folder / os.path.expanduser(str(keys["config"])) if "config" in keys else None
        # The file's own seeds are numbers, so these must be too.
        typed = [
            int(w) if re.fullmatch(r"0|[1-9]\d*", w) and not os.path.exists(w) else w
            for w in patterns
        ]
        listed, home = (typed, Path()) if patterns else (written.instances, folder)
        instances = find_instances(listed, file, folder=home, workplace=workplace)
    first, *others = result_names(run.objective)
    names = {first: (options.metric or first).strip()} | {name: name for name in others}
    _check_options(run.objective, options, instances)
    _check_clock(rule.clocked(names), run.objective)
    _check_rule(rule, [p for n, p in names.items() if n != rule.clocked(names)], options, instances)
    template = CommandTemplate(
        command, run.space, has_instances=bool(instances), has_base=bool(base), workplace=workplace
    )
    with naming(file):
        config = ConfigWriter(base, run.space.parameter_names, template.left_to_the_config)
    return CommandPlan(file, template, instances, options, rule, config, names)


def _check_options(
    objective: Objective, options: CommandOptions, instances: Sequence[Instance]
) -> None:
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


def _check_clock(name: str | None, objective: Objective) -> None:
    directions = dict(zip(result_names(objective), objective.directions, strict=False))
    if name and name not in result_names(objective):
        raise ValueError(f"from: clock gives one of several results, so call that one {name}.")
    if directions.get(name or "") == "maximize":
        raise ValueError(
            f"from: clock would make {name} the program's run time, but {name} is maximized. "
            f"Minimize it, or add {SECONDS} as a further objective or as a limit."
        )


def _check_rule(
    rule: ResultReadingRule,
    printed: list[str],
    options: CommandOptions,
    instances: Sequence[Instance],
) -> None:
    if options.prune and rule.source not in (STDOUT, STDERR):
        raise ValueError("--prune needs values that are printed as the program runs. Leave it out.")
    if rule.takes_best and (len(printed) > 1 or rule.source == CLOCK):
        raise ValueError(
            "take: best needs one printed result, or it would mix values from different steps. "
            "Leave it out."
        )
    pattern = rule.pattern
    if pattern and not printed:
        raise ValueError("from: clock reads nothing, so leave out result.pattern.")
    is_single = pattern and len(printed) == pattern.groups == 1
    if pattern and not (is_single or set(printed) <= pattern.groupindex.keys()):
        groups = " and ".join(f"(?P<{name}>...)" for name in printed)
        raise ValueError(
            "result.pattern needs one group, like (\\S+), or else a named one for each result: "
            f"{groups}."
        )
    if "{instance}" in rule.source and not instances:
        raise ValueError("result.from has {instance}, but the run has no instances.")
    if rule.may_be_shared(bool(instances)) and options.jobs > 1 and "{worker}" not in rule.source:
        raise ValueError(
            f"With several jobs, two programs would write {rule.source} at once. Put {{worker}} "
            "or, without instances, {id} in result.from and in the command. Or use one job."
        )
