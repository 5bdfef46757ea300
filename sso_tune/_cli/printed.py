"""Find the places where a program prints a name, in bounded memory."""

import json
import re
from collections.abc import Iterator

from sso_tune._cli.extremes import PrintedExtremes
from sso_tune._cli.readings import AFTER_A_NUMBER, Form, Reading, contenders, read_value

# If a line is longer than this many bytes, its beginning may be dropped.
MAX_LINE = 1_000_000
# When this many reports have been kept, every second report is dropped.
MAX_REPORTS = 1_000
_MAX_LABELS = 20
_LONGEST_LABEL = 40
_SHOWN_BEFORE, _SHOWN_AFTER = 60, 100  # characters of a line, around the name

# A carriage return, a backspace and a move of the cursor all begin a redraw of the line.
_REDRAW = re.compile(r"([\r\x08]+|\x1b\[[0-9;]*[ABDFGHf])")
_CURSOR_UP = "\x1b[A"
_ESCAPE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(?:\x07|\x1b\\)|[ -/]*[0-~])")
# A coloured word that ends just before a name is a tag of the line, and not a part of the label.
_END_OF_A_TAG = re.compile(r"(?<= )(?:\x1b\(B)?\x1b\[0?m")
_WORD_BEFORE = re.compile(r"(?:^|\s|[^\w\s/.@'-])(?P<word>[\w/.@'-]*\w) \Z")
_SPLIT = re.compile(r"(?i)\b(train|val|eval|dev|test)(?:ing|id|idation|uation)?\b")
_DIGIT = re.compile(r"\d")
_TEXT = r""""(?:[^"\\]|\\.)*+(?:"|\\?$)|(?<!\w)'(?:[^'\\]|\\.)*+(?:'|\\?$)"""


class PrintedValue:
    """Follows a program's output, and keeps the last reading of one name under each label.

    With ``keeps_reports``, it also keeps a learning curve, which has one step for each line.
    """

    def __init__(self, name: str, *, keeps_reports: bool = False) -> None:
        self.name, self._keeps_reports = name, keeps_reports
        # The name "val loss" also selects the key "loss" in the object "val".
        self._parent, _, key = name.rpartition(" ")
        self._spellings = [text.encode(errors="replace") for text in _spellings(key)]
        place = rf"(?P<place>{_place(name)})|(?P<open>\{{)"
        self._outside_objects = re.compile(place)
        self._inside_objects = re.compile(
            rf"{place}|(?P<inner>{_place(key)})|(?P<close>\}})"
            rf"|(?P<key>{_TEXT}|(?<![\w.])[\w.]++)\s*[:=]|{_TEXT}"
        )
        # For each object that is open, this holds the latest key that was seen in it.
        self._keys: list[str] = []
        self._has_own_key = False
        self._readings: dict[str, Reading] = {}
        self._curves: dict[tuple[str, str], _Curve] = {}
        self._extremes = PrintedExtremes(name)
        self._on_this_line: dict[str, Reading] = {}
        self._last_drawing: list[Reading] = []
        self._is_redrawn = False
        self._unread = bytearray()

    def contenders(self) -> list[Reading]:
        """Return the reading that counts, several if that is unclear, or none if there is none."""
        return contenders(self._readings.values())

    def passed_over(self) -> set[str]:
        """Return the labels that lost to the label that counts."""
        counted = {reading.word for reading in self.contenders()}
        return {reading.word for reading in self._readings.values()} - counted

    def form(self) -> Form | None:
        """Return how the value that counts was printed, if there is one such value."""
        if len(counted := self.contenders()) != 1:
            return None
        [reading] = counted
        series = contenders([one for one in self._readings.values() if one.is_repeated])
        curve = series[0] if len(series) == 1 and not reading.is_repeated else reading
        is_alone = not self.passed_over()
        return Form(reading.word, reading.unit, reading.is_nested, is_alone, curve.word)

    def reports(self, usual: Form | None = None) -> dict[int, float]:
        """Return the learning curve by step, under the label that it had in earlier trials.

        If ``usual`` is given, this is safe while another thread calls `feed`.
        """
        form = usual or self.form()
        curve = form and self._curves.get((form.curve_label, form.unit))
        return curve.reports() if curve else {}

    def extremes(self) -> list[float]:
        """Return the lowest and the highest value under the label that counts, if there are any."""
        [counted] = self.contenders()
        return self._extremes.under(counted.word)

    def feed(self, output: bytes) -> None:
        """Read some more output. The last line counts once a newline has ended it."""
        end = max(output.rfind(b"\n"), output.rfind(b"\r")) + 1
        if end:
            self._read(bytes(self._unread) + output[:end])
            self._unread.clear()
        self._unread += output[end:]
        if len(self._unread) > 2 * MAX_LINE:
            del self._unread[:-MAX_LINE]

    def _read(self, output: bytes) -> None:
        *lines, unfinished = (
            output.split(b"\n") if b"{" in output or self._matters(output) else [b""]
        )
        for line in lines:
            if self._matters(line):
                self._read_line(line)
                self._end_line()
        if self._matters(unfinished):
            self._read_line(unfinished)

    def _matters(self, output: bytes) -> bool:
        if self._keys or self._on_this_line:
            return True
        leaves_an_object_open = output.count(b"{") > output.count(b"}")
        return leaves_an_object_open or any(spelling in output for spelling in self._spellings)

    def _read_line(self, line: bytes) -> None:
        pieces = _REDRAW.split(line.decode(errors="replace"))
        for drawing, (text, move) in enumerate(zip(pieces[::2], [*pieces[1::2], ""], strict=True)):
            text = _ESCAPE.sub("", _END_OF_A_TAG.sub(" ", text))
            readings = list(self._readings_in(text)) if text else []
            if readings:
                self._is_redrawn |= bool(drawing or self._on_this_line)
                self._extremes.add_drawing(readings)
                # A nested progress bar moves the cursor up after each drawing. Such a drawing shows
                # a running value, so it never counts as the line's last drawing.
                self._last_drawing = self._last_drawing if move == _CURSOR_UP else readings
            # Within a line, a name with no word before it counts as the last.
            for reading in sorted(readings, key=lambda reading: reading.is_plain):
                self._on_this_line[reading.word] = reading
                is_repeated = self._readings.pop(reading.label, None) is not None
                self._readings[reading.label] = reading._replace(is_repeated=is_repeated)
            if len(self._readings) > _MAX_LABELS:
                del self._readings[next(filter(None, self._readings))]

    def _end_line(self) -> None:
        for label, reading in self._on_this_line.items():
            key = label, reading.unit
            has_room = key in self._curves or len(self._curves) < _MAX_LABELS
            if self._keeps_reports and reading.value is not None and has_room:
                self._curves.setdefault(key, _Curve()).add(reading.value, self._is_redrawn)
        self._extremes.add_line(self._last_drawing)
        self._on_this_line, self._last_drawing, self._is_redrawn = {}, [], False

    def _readings_in(self, line: str) -> Iterator[Reading]:
        keys, position = self._keys, 0
        # An object goes on over several lines only if they are indented.
        if not (line[0].isspace() or line[0] in "}]"):
            keys.clear()
        while token := (self._inside_objects if keys else self._outside_objects).search(
            line, position
        ):
            position, kind = token.end(), token.lastgroup
            if kind in ("place", "inner"):
                parent = " ".join(keys[:-1]).strip()
                if kind == "place" or parent == self._parent:
                    yield self._reading(line, token, parent if kind == "place" else "")
            if kind == "open":
                self._has_own_key &= bool(keys)
                keys.append("")
            elif kind == "close":
                keys.pop()
            elif kind and keys:
                keys[-1] = token[kind].rstrip(":= ").strip("\"'")[:_LONGEST_LABEL]

    def _reading(self, line: str, token: re.Match[str], parent: str) -> Reading:
        start, end = token.span()
        word = _word_before(line, start)
        # A number among the other keys of an object does not make a key any less bare.
        label = parent or ("" if self._keys and word == AFTER_A_NUMBER else word)
        self._has_own_key |= bool(self._keys) and not label
        shown = line[max(start - _SHOWN_BEFORE, 0) : end + _SHOWN_AFTER].strip()
        is_outranked = bool(parent) and self._has_own_key
        splits = _SPLIT.findall(line[max(start - _SHOWN_BEFORE, 0) : start])
        split = splits[-1].lower() if splits else ""
        value, unit = read_value(line, end)
        return Reading(value, unit, label, bool(parent), shown, False, is_outranked, split)


class PatternMatchedValue(PrintedValue):
    """Follows the value that a group of the user's pattern captures, in place of a name."""

    def __init__(self, name: str, pattern: re.Pattern[str], *, keeps_reports: bool = False) -> None:
        super().__init__(name, keeps_reports=keeps_reports)
        self._pattern, self._group = pattern, pattern.groupindex.get(name, 1)

    def _matters(self, output: bytes) -> bool:
        return True

    def _readings_in(self, line: str) -> Iterator[Reading]:
        for found in self._pattern.finditer(line):
            if (text := found[self._group]) is not None:
                shown = line[max(found.start() - _SHOWN_BEFORE, 0) : found.end() + _SHOWN_AFTER]
                yield Reading(*read_value(text.strip(), 0), "", False, shown.strip())


class _Curve:
    def __init__(self) -> None:
        self._kept: dict[int, float] = {}
        self._latest: dict[int, float] = {}
        self._n_steps, self._stride = 0, 1

    def reports(self) -> dict[int, float]:
        return self._kept | self._latest

    def add(self, value: float, is_redrawn: bool) -> None:
        """Add a step, unless a progress bar has only shown the last value again."""
        if is_redrawn and value in self._latest.values():
            return
        step = self._n_steps
        if step % self._stride == 0:
            self._kept[step] = value
        if len(self._kept) >= MAX_REPORTS:
            self._stride *= 2
            self._kept = {s: one for s, one in self._kept.items() if s % self._stride == 0}
        self._latest, self._n_steps = {step: value}, step + 1


def _spellings(name: str) -> list[str]:
    return list({name, json.dumps(name)[1:-1]})


def _place(name: str) -> str:
    """Return a pattern for a name and the sign after it.

    The name must not be the end of a longer name, as "loss" is in val_loss or train/loss.
    """
    written = "|".join(map(re.escape, _spellings(name)))
    return rf"""(?:["'](?:{written})["']|(?<![\w/.@-])(?:{written})["']?)\s*(?::|=(?!=))\s*"""


def _word_before(line: str, start: int) -> str:
    found = _WORD_BEFORE.search(line[max(start - _LONGEST_LABEL, 0) : start])
    is_a_value = found and (found["word"][0] in "0123456789.-" or found[0][0] in "=:")
    if found and not is_a_value:
        return found["word"]
    return AFTER_A_NUMBER if _DIGIT.search(line, 0, start) else ""
