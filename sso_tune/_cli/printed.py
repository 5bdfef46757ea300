"""Find named values in what a program prints, in bounded memory."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

# If a line is longer than this many bytes, its beginning may be dropped.
MAX_LINE = 1_000_000
# When this many reports have been kept, every second report is dropped.
MAX_REPORTS = 1_000

# A value is a number, or else the text that was printed in its place and could not be read.
Value = float | str

_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_NUMBER = r"[-+]?(?>(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|infinity|inf|nan|none|null)"
# This pattern matches a name and its value. The name must not be the end of a longer name, as
# "loss" is in val_loss or train/loss. A number with more text attached, such as 0,31 or 12ms, is
# unreadable. A number may be wrapped in its type, as in tensor(0.31) or np.float64(0.31).
_PAIR = (
    r"(?<![\w/.@-]){name}[\"']?\s*[:=]\s*(?:tensor\(|np\.float\d+\()?[\"']?"
    rf"(?:(?P<number>(?i:{_NUMBER}))(?!\w|[,.:/]\d)|(?P<unreadable>[-+]?\.?\d\S*))"
)


class PrintedValues:
    """Keeps the last value that a program printed for each name.

    With ``keeps_reports``, it also keeps the earlier values that were printed for ``names[0]``, as
    a learning curve.
    """

    def __init__(self, names: Sequence[str], *, keeps_reports: bool = False) -> None:
        self.last: dict[str, Value] = {}
        self._patterns = {name: re.compile(_PAIR.format(name=re.escape(name))) for name in names}
        spellings = (text for name in names for text in (name, json.dumps(name)[1:-1]))
        self._spellings = {text.encode(errors="surrogateescape") for text in spellings}
        self._reported = names[0] if keeps_reports else None
        self._reports: dict[int, float] = {}
        self._latest_report: dict[int, float] = {}
        self.n_reports, self._stride = 0, 1
        self._unfinished_line = bytearray()

    def reports(self) -> dict[int, float]:
        """Return the learning curve, by step. This is safe while another thread calls `feed`."""
        return self._reports | self._latest_report

    def feed(self, output: bytes) -> None:
        """Read some more output. A progress bar's carriage return ends a line too."""
        end = max(output.rfind(b"\n"), output.rfind(b"\r")) + 1
        if end:
            self._read(bytes(self._unfinished_line) + output[:end])
            self._unfinished_line.clear()
        self._unfinished_line += output[end:]
        if len(self._unfinished_line) > 2 * MAX_LINE:
            del self._unfinished_line[:-MAX_LINE]

    def _read(self, output: bytes) -> None:
        if not self._may_have_a_value(output):
            return
        lines = output.splitlines()
        if self._reported is not None:
            for found in map(self._values_in, lines):
                self.last.update(found)
                self._report(found.get(self._reported))
            return
        # Only the last values count, so most lines of a long output are never parsed.
        newest: dict[str, Value] = {}
        for found in map(self._values_in, reversed(lines)):
            newest = found | newest
            if len(newest) == len(self._patterns):
                break
        self.last.update(newest)

    def _may_have_a_value(self, output: bytes) -> bool:
        return any(spelling in output for spelling in self._spellings)

    def _values_in(self, line: bytes) -> dict[str, Value]:
        if not self._may_have_a_value(line):
            return {}
        text = _COLOUR.sub("", line.decode(errors="replace")).strip()
        if (fields := _json_object(text)) is not None:
            return {name: _of_json(fields[name]) for name in self._patterns if name in fields}
        return {
            name: match["unreadable"] or _of_text(match["number"])
            for name, pattern in self._patterns.items()
            for match in pattern.finditer(text)
        }

    def _report(self, value: Value | None) -> None:
        if not isinstance(value, float):
            return
        step = self.n_reports
        if step % self._stride == 0:
            self._reports[step] = value
        if len(self._reports) >= MAX_REPORTS:
            self._stride *= 2
            self._reports = {s: one for s, one in self._reports.items() if s % self._stride == 0}
        self._latest_report, self.n_reports = {step: value}, step + 1


def _json_object(text: str) -> dict[str, Any] | None:
    try:
        return json.loads(text, parse_int=float) if text.startswith("{") else None
    except (ValueError, RecursionError):
        return None


def _of_json(value: Any) -> Value:
    if isinstance(value, float):
        return value
    text = value if isinstance(value, str) else json.dumps(value)
    return _of_text(text) if re.fullmatch(_NUMBER, text, re.IGNORECASE) else text


def _of_text(number: str) -> float:
    text = number.lower()
    if text.endswith(("none", "null")):
        return math.nan
    # Fortran writes a D before the exponent.
    return float(text.replace("d", "e"))
