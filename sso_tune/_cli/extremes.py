"""Keep the lowest and the highest value that a program has printed, for ``take: best``."""

import math
from collections import Counter
from collections.abc import Iterable

from sso_tune._cli.readings import Reading

_MAX_SERIES = 100
# A series of values is known by the readings' word, unit and tag.
Ends = dict[tuple[str, str, str], tuple[float, float]]


class Extremes:
    """Follows the extremes of one name's values, under each of its labels.

    A progress bar that is redrawn shows running values, so only a line's last drawing counts. But
    if a label has only one line, that bar runs over the epochs, and all its drawings count.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._drawn: Ends = {}
        self._finished: Ends = {}
        self._n_lines: Counter[str] = Counter()

    def add_drawing(self, readings: Iterable[Reading]) -> None:
        _stretch(self._drawn, readings)

    def add_line(self, readings: list[Reading]) -> None:
        """Note the readings of a line's last drawing."""
        for word in {reading.word for reading in readings}:
            if word in self._n_lines or len(self._n_lines) < _MAX_SERIES:
                self._n_lines[word] += 1
        _stretch(self._finished, readings)

    def under(self, word: str) -> list[float]:
        """Return the extremes under a label. Raise ``ValueError`` if it is unclear what counts."""
        if not self._n_lines[word]:
            raise ValueError(
                f"it printed {self._name} only in an inner progress bar, whose values are not "
                "final. Have it print a line for each epoch, or use take: last."
            )
        series = [key for key in self._finished if key[0] == word]
        if len(units := dict.fromkeys(repr(unit) for _, unit, _ in series)) > 1:
            raise ValueError(
                f"it printed {self._name} in the units {' and '.join(units)}. Have it use only one."
            )
        if len(series) > 1:
            first, second = (repr(tag) if tag else "no word" for _, _, tag in series[:2])
            raise ValueError(
                f"it printed {self._name} both after {first} and after {second}, so the best value "
                "could be of either. Say which counts with a pattern, under result in the file."
            )
        counted = self._finished if self._n_lines[word] > 1 else self._drawn
        return [end for key, ends in counted.items() if key[0] == word for end in ends]


def _stretch(ends: Ends, readings: Iterable[Reading]) -> None:
    for reading in readings:
        key, value = (reading.word, reading.unit, reading.tag), reading.value
        has_room = key in ends or len(ends) < _MAX_SERIES
        if has_room and value is not None and not math.isnan(value):
            lowest, highest = ends.get(key, (value, value))
            ends[key] = min(value, lowest), max(value, highest)
