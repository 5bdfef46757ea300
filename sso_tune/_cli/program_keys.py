"""Read the keys of a run file that describe the user's program."""

import re
import shlex
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sso_tune import _checks
from sso_tune._cli.messages import as_text
from sso_tune._tuner.run_file import require_known_keys

STDOUT, STDERR, CLOCK = "stdout", "stderr", "clock"
# Among several results, the clock gives the one of this name.
SECONDS = "seconds"
_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


class ResultReadingRule(NamedTuple):
    """Where a program leaves its result, and how to find it there."""

    # This is one of the three names above, or else the path of a file.
    source: str = STDOUT
    pattern: re.Pattern[str] | None = None
    takes_best: bool = False
    exit_codes: tuple[int, ...] = (0,)

    @property
    def is_in_a_file(self) -> bool:
        return self.source not in (STDOUT, STDERR, CLOCK)

    def may_be_shared(self, has_instances: bool) -> bool:
        """Return whether the result is in a file whose name does not tell the executions apart."""
        is_own = "{id}" in self.source and (not has_instances or "{instance}" in self.source)
        return self.is_in_a_file and not is_own

    def clocked(self, names: Collection[str]) -> str | None:
        """Return the name of the result that the clock gives, if it gives one."""
        if self.source != CLOCK:
            return None
        return SECONDS if len(names) > 1 else next(iter(names))

    def path(self, folder: Path, values: Mapping[str, Any]) -> Path:
        """Return the result's file, with ``values`` in place of the placeholders."""
        name = _PLACEHOLDER.sub(lambda found: as_text(values[found[1]]), self.source)
        return folder / Path(name).expanduser()

    def in_words(self) -> list[str]:
        """Describe this rule, so that a later command can tell whether the rule has changed.

        The description of the default rule is empty.
        """
        if self == ResultReadingRule():
            return []
        words = [f"from={self.source}", f"take={'best' if self.takes_best else 'last'}"]
        words += [f"pattern={self.pattern.pattern}"] if self.pattern else []
        return [*words, f"exit_codes={','.join(map(str, self.exit_codes))}"]


def read_command(written: Any) -> list[str]:
    """Return the arguments of the file's command, which is a list or a line to split."""
    if written is None:
        raise ValueError(
            "it has no command. Add one, like  command: [./train, '--lr={lr}'] , or give it on the "
            "command line after --."
        )
    words = shlex.split(written) if isinstance(written, str) else written
    if not (isinstance(words, list) and words):
        raise ValueError(f"command must be a list of arguments; got {_checks.brief(written)}.")
    return list(map(_as_argument, words))


def _as_argument(word: Any) -> str:
    # Without quotes, YAML reads {lr} as a mapping.
    if isinstance(word, dict) and list(word.values()) == [None]:
        return f"{{{next(iter(word))}}}"
    if isinstance(word, str):
        return word
    raise ValueError(
        f"command: YAML has read an argument as {_checks.brief(word)}, which may not be how the "
        "program should get it. Put it in quotes."
    )


def read_result_rule(keys: Mapping[str, Any]) -> ResultReadingRule:
    written, codes = keys.get("result", {}), keys.get("exit_codes", [0])
    codes = codes if isinstance(codes, list) else [codes]
    if not (codes and all(type(code) is int and code >= 0 for code in codes)):
        raise ValueError(
            f"exit_codes must list the statuses of a good run, like [10, 20]; got {codes}."
        )
    if not (isinstance(written, dict) and all(isinstance(v, str) and v for v in written.values())):
        raise ValueError(
            "result must be like {from: stderr, pattern: 'loss (\\S+)', take: last}; "
            f"got {_checks.brief(written)}."
        )
    require_known_keys(written, ("from", "pattern", "take"))
    source = written.get("from", STDOUT)
    meant = _checks.closest(source.lower(), (STDOUT, STDERR, CLOCK), cutoff=0.8)
    if meant and meant != source and source.isalpha():
        raise ValueError(f"result.from is {source!r}. Write {meant}, or ./{source} for a file.")
    for name in set(_PLACEHOLDER.findall(source)) - {"id", "worker", "instance"}:
        raise ValueError(
            f"result.from has {{{name}}}. It may have {{id}}, {{worker}} and {{instance}}."
        )
    try:
        pattern = re.compile(written["pattern"]) if "pattern" in written else None
    except re.error as error:
        raise ValueError(f"result.pattern is no regular expression: {error}.") from None
    take = _checks.option("result.take", written.get("take", "last"), ("last", "best"))
    return ResultReadingRule(source, pattern, take == "best", tuple(sorted(set(codes))))
