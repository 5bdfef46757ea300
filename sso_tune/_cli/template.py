"""Build each trial's command for ``sso-tune run``, by filling in the user's placeholders."""

import re
import shutil
from collections.abc import Sequence

from sso_tune import _checks
from sso_tune._cli.messages import as_text
from sso_tune._space.space import Space
from sso_tune._types import Params

_ARGS, _ID, _WORKER = "args", "id", "worker"
_BRACES = re.compile(r"\{\{(?P<escaped>[^{}]+)\}\}|(?P<dollar>\$?)\{(?P<name>[^{}]+)\}")
_LIKE_A_NAME = re.compile(r"[^\W\d][\w.-]*")
_WITH_FORMAT = re.compile(r"(?P<name>[^:!]+)[:!][^\s\"']*")


class CommandTemplate:
    """Fills in the placeholders of a command with the values of a trial.

    Braces around anything other than a name are left alone, so that JSON and awk code pass through.
    """

    def __init__(self, arguments: Sequence[str], space: Space) -> None:
        self._arguments, self._parameters = list(arguments), space.parameter_names
        self._known = {*self._parameters, _ARGS, _ID, _WORKER}
        self._names = [self._names_in(argument) for argument in arguments]
        self._require_no_dangling_flag(space)
        if not self._names[0] and shutil.which(arguments[0]) is None:
            raise ValueError(
                f"The program {arguments[0]!r} was not found, or is not executable. It starts "
                "without a shell, so give it and its arguments as separate words after --, and "
                "write ./ before a file in this folder."
            )
        self._warn_of_unused(space)

    def fill(self, params: Params, id_: int, worker: int) -> list[str]:
        """Return a trial's command. An argument that names an inactive parameter is left out."""
        built_in = {_ID: id_, _WORKER: worker}
        values = {n: v for n, v in built_in.items() if n not in self._parameters} | params

        def replacement(match: re.Match[str]) -> str:
            if match["name"] in values:
                return match["dollar"] + as_text(values[match["name"]])
            return match[0][1:-1] if self._is_name(match["escaped"] or "") else match[0]

        command = []
        for argument, names in zip(self._arguments, self._names, strict=True):
            if self._is_all_parameters(names):
                command += [f"--{name}={as_text(value)}" for name, value in params.items()]
            elif names <= values.keys():
                command.append(_BRACES.sub(replacement, argument))
        return command

    def _is_name(self, text: str) -> bool:
        """Return whether text in braces looks like a placeholder, valid or not."""
        formatted = _WITH_FORMAT.fullmatch(text)
        is_formatted = formatted is not None and formatted["name"] in self._known
        return text in self._known or is_formatted or bool(_LIKE_A_NAME.fullmatch(text))

    def _is_all_parameters(self, names: set[str]) -> bool:
        return _ARGS in names and _ARGS not in self._parameters

    def _names_in(self, argument: str) -> set[str]:
        names = set()
        for match in _BRACES.finditer(argument):
            name = match["name"] or ""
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
                "Make it an argument of its own."
            )
        return names

    def _require_no_dangling_flag(self, space: Space) -> None:
        """Refuse a command in which an option would lose its value in some trials.

        An argument that names an inactive parameter is left out. In ``--momentum {momentum}``, that
        would leave ``--momentum`` to take the next argument as its value. The name of the program
        must not depend on a parameter that can be inactive either.
        """
        optional = {
            name
            for name in self._parameters
            for branch in space.branches
            if name not in branch or name in branch.conditions
        }
        for place, argument in enumerate(self._arguments):
            names = sorted(self._names[place] & optional)
            if names and place == 0:
                raise ValueError(
                    f"The program {argument!r} is missing where {names[0]} does not apply. "
                    "Begin the command with a program that every trial has."
                )
            flag = self._arguments[place - 1]
            if names and _is_flag(flag) and not argument.startswith("-"):
                joined = f"{flag}={argument}" if flag.startswith("--") else flag + argument
                raise ValueError(
                    f"Where {names[0]} does not apply, {_checks.brief(argument)} is left out, and "
                    f"{flag} would have no value. Write them as one argument, like "
                    f"{_checks.brief(joined)}, or use {{args}}."
                )

    def _warn_of_unused(self, space: Space) -> None:
        named = set().union(*self._names)
        searched = {name for b in space.branches for name, axis in b.items() if axis.levels > 1}
        unused = [name for name in self._parameters if name in searched - named]
        if unused and not self._is_all_parameters(named):
            _checks.warn(
                f"The command does not use {', '.join(unused)}, so the program is never told the "
                f"value. Add {{{unused[0]}}} or {{args}} to it."
            )


def _is_flag(argument: str) -> bool:
    """Return whether an argument may be an option that takes the next argument as its value."""
    return bool(re.fullmatch(r"--?[^\W\d][\w.-]*", argument))
