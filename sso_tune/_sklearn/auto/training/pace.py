"""How the time of a fit grows with its rows."""

import bisect
import math
from collections.abc import Callable

import numpy as np

INSTANT = 1e-6  # seconds; no time counts as shorter, so that any can be divided by
_STEEPEST = 2.5  # the power of the rows; an SVM's is about 2
# Ratios of sizes. Close ones say more of the noise than of the growth.
_APART, _WELL_APART = 1.9, 3


def rows_within(seconds: float, most: int, needed: Callable[[int], float]) -> int:
    """The most rows for which no more than these seconds are needed."""
    return most if needed(most) <= seconds else bisect.bisect(range(1, most), seconds, key=needed)


def margin(ratio: float) -> float:
    """The factor by which a time may overrun, if it was predicted from 1/ratio of the rows."""
    return min(1.05 + 0.1 * math.log2(max(ratio, 1)), 1.35)


class Pace:
    """Predicts seconds from the timings of one setting on samples of several sizes."""

    def __init__(self, reach: float = math.inf) -> None:
        """Beyond ``reach`` times the largest sample, no part of the time is taken as fixed."""
        self._reach = reach
        self._timings: dict[int, float] = {}

    def __bool__(self) -> bool:
        return bool(self._timings)

    def learn(self, n_rows: int, seconds: float) -> None:
        self._timings[n_rows] = max(seconds, INSTANT)

    def seconds(self, n_rows: int) -> float:
        sizes, times = self._curve()
        if n_rows <= sizes[-1]:
            return float(np.interp(n_rows, sizes, times))
        if n_rows > (known := self._reach * sizes[-1]):
            return self.seconds(int(known)) * n_rows / known
        if sizes[0] * _APART > sizes[-1]:  # so few rows take next to no time of their own
            return times[-1]
        earlier = max(bisect.bisect(sizes, sizes[-1] / _WELL_APART) - 1, 0)
        size, time = sizes[earlier], times[earlier]
        power = math.log(times[-1] / time) / math.log(sizes[-1] / size)
        if power > 1:
            return times[-1] * (n_rows / sizes[-1]) ** min(power, _STEEPEST)
        # Slower growth means an overhead, on top of which the rows count in full.
        return times[-1] + (times[-1] - time) * (n_rows - sizes[-1]) / (sizes[-1] - size)

    def growth(self, n_rows: int, n_more_rows: int) -> float:
        """How many times longer more rows take. Without timings, each row counts alike."""
        return self.seconds(n_more_rows) / self.seconds(n_rows) if self else n_more_rows / n_rows

    def rows_within(self, seconds: float, most: int) -> int:
        """The most rows that take this long. Too few would save little beside the overhead."""
        return rows_within(max(seconds, 2 * self.seconds(0)), most, self.seconds)

    def _curve(self) -> tuple[list[int], list[float]]:
        sizes = sorted(self._timings)
        # More rows are never quicker. The first fit may seem so, as it loads the library.
        times = np.minimum.accumulate([self._timings[size] for size in reversed(sizes)])
        return sizes, times[::-1].tolist()
