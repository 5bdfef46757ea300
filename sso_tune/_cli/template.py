"""Build each trial's command for ``sso-tune run``, by filling in the user's placeholders."""

import math
import os
import re
import shutil
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from sso_tune import _checks
from sso_tune._cli.messages import as_text
from sso_tune._space.axes import Stepped
from sso_tune._space.branch import Branch
from sso_tune._space.space import Space
from sso_tune._types import Params

_ARGS, _ID, _WORKER, _INSTANCE, _CONFIG = "args", "id", "worker", "instance", "config"
_BRACES = re.compile(r"\{\{(?P<escaped>[^{}]+)\}\}|(?P<dollar>\$?)\{(?P<name>[^{}]+)\}")
_LIKE_A_NAME = re.compile(r"[^\W\d][\w.-]*")
_WITH_FORMAT = re.compile(r"(?P<name>[^:!]+)[:!][^\s\"']*")


class CommandTemplate:
    """Fills in the placeholders of a command with the values of a trial.

    Braces around anything other than a name are left alone, so that JSON and awk code pass through.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        space: Space,
        *,
        has_instances: bool = False,
        has_base: bool = False,
        workplace: Path = Path(),
    ) -> None:
        self.arguments, self._parameters = list(arguments), space.parameter_names
        self.workplace = workplace
        self._known = {*self._parameters, _ARGS, _ID, _WORKER, _INSTANCE, _CONFIG}
        self._names = [self._names_in(argument) for argument in arguments]
        self._whole = {name for name in self._parameters if _has_whole_steps(space, name)}
        self._require_clear_gaps(space)
        self._require_the_instance(has_instances)
        self.uses_config = self._is_passed(_CONFIG)
        alone = {name for names in self._names if len(names) == 1 for name in names}
        has_all = any(map(self._is_all_parameters, self._names))
        self.left_to_the_config = set() if has_all else set(self._parameters) - alone
        if has_base and not self.uses_config:
            raise ValueError(
                "The file has a config, but the command never passes it on. Put {config} where the "
                "program takes the path of its config file."
            )
        program = os.path.join(workplace, arguments[0]) if os.sep in arguments[0] else arguments[0]
        if not self._names[0] and shutil.which(program) is None:
            raise ValueError(
                f"The program {arguments[0]!r} was not found, or is not executable. It starts "
                "without a shell, so give it and its arguments as separate words after --, and "
                "write ./ before a file in this folder."
            )
        for branch in space.branches:
            self._require_all_to_arrive(branch)

    def fill(
        self, params: Params, id_: int, worker: int, instance: Any = None, config: str = ""
    ) -> list[str]:
        """Return a trial's command.

        An argument that names an inactive parameter is left out, together with its option if it
        follows one, as in ``-momentum {momentum}``.
        """
        params = self.as_passed(params)
        texts = {name: _as_argument(value) for name, value in params.items()}
        built_in = {_ID: id_, _WORKER: worker, _INSTANCE: instance, _CONFIG: config}
        values = {n: as_text(v) for n, v in built_in.items() if n not in self._parameters} | texts

        def replacement(match: re.Match[str]) -> str:
            if match["name"] in values:
                return match["dollar"] + values[match["name"]]
            return match[0][1:-1] if self._is_name(match["escaped"] or "") else match[0]

        command: list[str] = []
        for place, (argument, names) in enumerate(zip(self.arguments, self._names, strict=True)):
            if self._is_all_parameters(names):
                command += [f"--{name}={text}" for name, text in texts.items()]
            elif (name := _unpacked_name(argument)) in params:
                items = params[name] if isinstance(params[name], list) else [params[name]]
                command += map(_as_argument, items)
            elif names <= values.keys():
                command.append(_BRACES.sub(replacement, argument))
            elif self._follows_an_option(place):
                command.pop()
        return command

    def as_passed(self, params: Params) -> Params:
        """Return settings with an integer for each whole value of a range with whole steps."""
        floats = (name for name in self._whole if isinstance(params.get(name), float))
        return params | {name: int(params[name]) for name in floats if params[name].is_integer()}

    def _is_name(self, text: str) -> bool:
        """Return whether text in braces looks like a placeholder, valid or not."""
        formatted = _WITH_FORMAT.fullmatch(text)
        is_formatted = formatted is not None and formatted["name"] in self._known
        return text in self._known or is_formatted or bool(_LIKE_A_NAME.fullmatch(text))

    def _is_all_parameters(self, names: set[str]) -> bool:
        return _ARGS in names and _ARGS not in self._parameters

    def _names_in(self, argument: str) -> set[str]:
        if (name := _unpacked_name(argument)) in self._parameters:
            return {name}
        names = set()
        for match in _BRACES.finditer(argument):
            name = match["name"] or ""
            if name.startswith("*") and _LIKE_A_NAME.fullmatch(name[1:]):
                raise ValueError(
                    f"{{{name}}} stands for several arguments, so it must be an argument of its "
                    f"own, and name a parameter.{_checks.did_you_mean(name[1:], self._parameters)}"
                )
            if name in self._known:
                names.add(name)
            # An unknown name after a dollar sign, such as ${HOME}, is left for a shell to expand.
            elif self._is_name(name) and not match["dollar"]:
                listed = ", ".join(f"{{{known}}}" for known in self._parameters[:20])
                raise ValueError(
                    f"The command has {{{name}}}, which is none of {listed}, {{args}}, {{id}} and "
                    f"{{worker}}.{_checks.did_you_mean(name, self._known)} To pass on the braces "
                    f"themselves, write {{{{{name}}}}}."
                )
        if self._is_all_parameters(names) and argument != f"{{{_ARGS}}}":
            raise ValueError(
                f"{{args}} stands for several arguments, but is part of {_checks.brief(argument)}. "
                "Make it an argument of its own, with no dollar sign."
            )
        return names

    def _is_passed(self, built_in: str) -> bool:
        return built_in not in self._parameters and any(built_in in n for n in self._names)

    def _require_the_instance(self, has_instances: bool) -> None:
        is_passed = self._is_passed(_INSTANCE)
        if is_passed and not has_instances:
            raise ValueError(
                "The command has {instance}, but the run has no instances. Add a line like  "
                "instances: data/*.cnf  to its file."
            )
        if has_instances and not is_passed:
            raise ValueError(
                "The run has instances, but the command never tells the program which to use. Add "
                "{instance} to it, and call no parameter 'instance'."
            )

    def _follows_an_option(self, place: int) -> bool:
        return _is_flag(self.arguments[place - 1]) and not self.arguments[place].startswith("-")

    def _require_clear_gaps(self, space: Space) -> None:
        """Refuse a command if it is unclear what remains where a parameter does not apply."""
        optional = {
            name
            for name in self._parameters
            for branch in space.branches
            if name not in branch or name in branch.conditions
        }
        for place, argument in enumerate(self.arguments):
            for name in sorted(self._names[place] & optional):
                if place == 0:
                    raise ValueError(
                        f"The program {argument!r} is missing where {name} does not apply. "
                        "Begin the command with a program that every trial has."
                    )
                if self._follows_an_option(place) and argument != f"{{{name}}}":
                    flag = self.arguments[place - 1]
                    raise ValueError(
                        f"Where {name} does not apply, {_checks.brief(argument)} is left out, and "
                        f"it is unclear whether {flag} should be too. If so, write them as one "
                        f"argument. If not, move {flag}."
                    )

    def _require_all_to_arrive(self, branch: Branch) -> None:
        """Refuse a command that would not pass on a searched parameter in every trial that has it.

        The trial would be recorded with a value that the program never got.
        """
        if self.uses_config or any(map(self._is_all_parameters, self._names)):
            return
        for name in (name for name, axis in branch.items() if axis.levels > 1):
            companies = [n.intersection(self._parameters) for n in self._names if name in n]
            if not companies:
                raise ValueError(
                    f"The command does not use {name}, so the program is never told the value. Add "
                    f"{{{name}}} or {{args}} to it, or take {name} out of the space."
                )
            absent = [[n for n in sorted(c) if not branch.implies(name, n)] for c in companies]
            if all(absent):
                raise ValueError(
                    f"{{{name}}} shares an argument with {{{absent[0][0]}}}, and so is left out "
                    f"where {absent[0][0]} does not apply. Give each an argument of its own."
                )


def _as_argument(value: Any) -> str:
    if isinstance(value, float) and -math.inf < value < 0:
        # argparse takes a negative number with an exponent for an option.
        return f"{Decimal(repr(value)):f}"
    return as_text(value)


def _unpacked_name(argument: str) -> str:
    """Return the name in an argument like ``{*layers}``, or else an empty text."""
    return argument[2:-1] if argument.startswith("{*") and argument.endswith("}") else ""


def _has_whole_steps(space: Space, name: str) -> bool:
    """Return whether a parameter is a range with steps, all of whose values are whole numbers."""
    axes = [branch[name] for branch in space.branches if name in branch]
    return all(isinstance(axis, Stepped) and axis.low % 1 == axis.step % 1 == 0 for axis in axes)


def _is_flag(argument: str) -> bool:
    """Return whether an argument may be an option that takes the next argument as its value."""
    return bool(re.fullmatch(r"--?[^\W\d][\w.-]*", argument))
