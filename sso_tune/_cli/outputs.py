"""Follow what a program writes, and turn it into a result."""

import contextlib
import json
import math
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sso_tune._cli.printed import PatternMatchedValue, PrintedValue
from sso_tune._cli.program_keys import STDERR, ResultReadingRule
from sso_tune._cli.results import result_of
from sso_tune._tuning.objective import Objective
from sso_tune._tuning.trial import Result

# This much of the end of the output is kept, to find a JSON result in and to show after a failure.
_KEPT_BYTES, _SHOWN_BYTES, _SHOWN_LINES = 50_000, 2_000, 5
_OBJECT = re.compile(r"^[^{\s][^{\n]*(?=\{)|^(?=\{)", re.MULTILINE)


class ProgramOutput:
    """The output of one run of a program.

    ``names`` maps each name in a result to the name under which the program prints that value.
    """

    def __init__(
        self,
        objective: Objective,
        names: Mapping[str, str],
        rule: ResultReadingRule,
        *,
        prunes: bool,
    ) -> None:
        self._objective, self._rule = objective, rule
        self._first, *_ = names
        self._clocked = rule.clocked(names)
        self._names = {name: printed for name, printed in names.items() if name != self._clocked}
        # Only the first name can be a learning curve.
        self.values = [
            self._follower(printed, prunes and name == self._first)
            for name, printed in self._names.items()
        ]
        # Values in the wrong stream never count. They are read only to explain a missing result.
        self._elsewhere = [self._follower(printed, False) for printed in self._names.values()]
        self._end_of_source = self._end_of_all = b""

    def hear(self, output: bytes, *, is_stderr: bool) -> None:
        is_source = is_stderr == (self._rule.source == STDERR) and not self._rule.is_in_a_file
        self._take(output, is_source=is_source)

    def read_file(self, path: Path) -> None:
        with path.open("rb") as file:
            while chunk := file.read(_KEPT_BYTES):
                self._take(chunk, is_source=True)
        self._take(b"\n", is_source=True)

    def last_lines(self) -> list[str]:
        lines = self._end_of_all.decode(errors="replace").splitlines()
        return [line for line in lines if line.strip()][-_SHOWN_LINES:]

    def result(self, seconds: float) -> Result:
        """Return the result or a failure. Raise ``ValueError`` if it is unclear what counts."""
        numbers = {self._clocked: seconds} if self._clocked else {}
        for name, value, elsewhere in zip(self._names, self.values, self._elsewhere, strict=True):
            if len(readings := value.contenders()) > 1:
                raise ValueError(_describe_labels(value))
            if not readings:
                return Result.failure(self._describe_absence(elsewhere))
            number, line = readings[0].value, readings[0].line
            if self._rule.takes_best:
                number = min(value.extremes(), key=self._objective.loss, default=number)
            if number is None or math.isnan(number):
                what = "no plain number" if number is None else "NaN"
                return Result.failure(f"it printed {what} as {value.name}, in {line!r}")
            numbers[name] = number
        result = result_of(self._objective, numbers)
        further = {name: value for name, value in self._further(numbers) if name not in numbers}
        return result._replace(metrics=numbers | further) if further else result

    def _follower(self, name: str, keeps_reports: bool) -> PrintedValue:
        if self._rule.pattern:
            return PatternMatchedValue(name, self._rule.pattern, keeps_reports=keeps_reports)
        return PrintedValue(name, keeps_reports=keeps_reports)

    def _take(self, output: bytes, *, is_source: bool) -> None:
        # With the result in a file, two streams are elsewhere, and their lines must not mix.
        others = [] if self._rule.is_in_a_file else self._elsewhere
        for value in self.values if is_source else others:
            value.feed(output)
        self._end_of_all = (self._end_of_all + output)[-_SHOWN_BYTES:]
        if is_source:
            self._end_of_source = (self._end_of_source + output)[-_KEPT_BYTES:]

    def _further(self, numbers: Mapping[str, float]) -> list[tuple[str, Any]]:
        """Return the other entries of the JSON object that holds the result, if there is one."""
        if not self._names:
            return []
        name, printed = next(iter(self._names.items()))
        text, decoder = self._end_of_source.decode(errors="replace"), json.JSONDecoder()
        for found in reversed(list(_OBJECT.finditer(text))):
            with contextlib.suppress(ValueError, RecursionError):
                entries, _ = decoder.raw_decode(text, found.end())
                if entries.get(printed) == numbers[name]:
                    return [pair for pair in entries.items() if pair[0] not in ("", printed)]
        return []

    def _describe_absence(self, elsewhere: PrintedValue) -> str:
        rule, name = self._rule, elsewhere.name
        if elsewhere.contenders():
            stream, key = ("output", "stdout") if rule.source == STDERR else ("error", "stderr")
            return (
                f"it printed {name} to standard {stream}; add  result: {{from: {key}}}  to the file"
            )
        if rule.pattern:
            return f"no line matched the pattern {rule.pattern.pattern}"
        verb = "wrote" if rule.is_in_a_file else "printed"
        return f"it {verb} no result, such as '{name}: 0.31'"


def labelled(label: str, name: str) -> str:
    return shlex.quote(f"{label} {name}".strip())


def _describe_labels(value: PrintedValue) -> str:
    names = [labelled(reading.label, value.name) for reading in value.contenders()]
    return (
        f"it printed {value.name} under several labels: {', '.join(names)}. Say which one counts, "
        f"as in --metric {names[-1]}."
    )
