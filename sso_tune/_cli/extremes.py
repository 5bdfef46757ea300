"""Keep the lowest and the highest value that a program has printed, for ``take: best``."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from sso_tune import _checks
from sso_tune._cli.readings import Reading

_MAX_SERIES = 100


class _SeriesKey(NamedTuple):
    word: str
    unit: str
    split: str


class _SeriesRange(NamedTuple):
    lowest: float
    highest: float
    length: int


class PrintedExtremes:
    """Follows the extremes of one name's values, under each of its labels.

    A progress bar shows running values, so only the last drawing of a line counts.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._drawn: dict[_SeriesKey, _SeriesRange] = {}
        self._finished: dict[_SeriesKey, _SeriesRange] = {}

    def add_drawing(self, readings: Iterable[Reading]) -> None:
        _extend(self._drawn, readings)

    def add_line(self, readings: Iterable[Reading]) -> None:
        """Note the readings of a line's last drawing."""
        _extend(self._finished, readings)

    def under(self, word: str) -> list[float]:
        """Return the extremes under a label. Raise ``ValueError`` if it is unclear what counts."""
        found = {kind: series for kind, series in self._finished.items() if kind.word == word}
        if len(units := dict.fromkeys(repr(kind.unit) for kind in found)) > 1:
            raise ValueError(
                f"it printed {self._name} in the units {' and '.join(units)}. Have it use only one."
            )
        # One line without the name of a split may just repeat the result, or report a checkpoint.
        named = [kind.split for kind in found if kind.split]
        repeated = [kind.split for kind, series in found.items() if series.length > 1]
        if len(splits := max(named, repeated, key=len)) > 1:
            first, second = (f"for {split}" if split else "on its own" for split in splits[:2])
            raise ValueError(
                f"it printed {self._name} both {first} and {second}, so the best value could be of "
                "either. Say which counts with a pattern, under result in the file."
            )
        n_drawn = sum(series.length for kind, series in self._drawn.items() if kind.word == word)
        if sum(series.length for series in found.values()) <= 1 < n_drawn:
            _checks.warn(
                f"A trial showed {self._name} only in a progress bar, whose last value counts. To "
                "take the best of its epochs, have the program print a line for each."
            )
        return [end for series in found.values() for end in (series.lowest, series.highest)]


def _extend(known: dict[_SeriesKey, _SeriesRange], readings: Iterable[Reading]) -> None:
    for reading in readings:
        kind, value = _SeriesKey(reading.word, reading.unit, reading.split), reading.value
        has_room = kind in known or len(known) < _MAX_SERIES
        if has_room and value is not None and not math.isnan(value):
            lowest, highest, length = known.get(kind, (value, value, 0))
            known[kind] = _SeriesRange(min(value, lowest), max(value, highest), length + 1)
