"""Predict how the time of a fit grows with its number of rows."""

import bisect
import math
from collections.abc import Callable

import numpy as np

# No timing counts as shorter than this many seconds, so that dividing by a timing is safe.
INSTANT = 1e-6
# Time is assumed to grow with at most this power of the rows. For an SVM, the power is about 2.
_STEEPEST = 2.5
# Growth is estimated only if the timed samples differ in size by the first ratio, and preferably
# from two that differ by the second. Timings on samples of similar size say more about noise than
# about growth.
_APART, _WELL_APART = 1.9, 3


def rows_within(seconds: float, most: int, needed: Callable[[int], float]) -> int:
    """Return the largest number of rows whose predicted time is at most ``seconds``.

    The function ``needed`` predicts the time from the rows. The result is capped at ``most``.
    """
    return most if needed(most) <= seconds else bisect.bisect(range(1, most), seconds, key=needed)


def margin(ratio: float) -> float:
    """Return the safety factor for a fit time that was extrapolated from a smaller sample.

    ``ratio`` is the fit's number of rows divided by the sample's.
    """
    return min(1.05 + 0.1 * math.log2(max(ratio, 1)), 1.35)


class Pace:
    """Predicts the time of a fit from timings of one setting on samples of several sizes."""

    def __init__(self, reach: float = math.inf) -> None:
        """Start without any timings.

        The factor ``reach`` limits how far the timings are extrapolated, as a multiple of the
        largest timed sample. Beyond that size, the predicted time grows in proportion to the rows,
        with no part of it treated as a fixed overhead.
        """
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
        # Only samples of about one size have been timed. They are assumed to be so small that their
        # time is nearly all overhead.
        if sizes[0] * _APART > sizes[-1]:
            return times[-1]
        earlier = max(bisect.bisect(sizes, sizes[-1] / _WELL_APART) - 1, 0)
        size, time = sizes[earlier], times[earlier]
        power = math.log(times[-1] / time) / math.log(sizes[-1] / size)
        if power > 1:
            return times[-1] * (n_rows / sizes[-1]) ** min(power, _STEEPEST)
        # Growth that is slower than linear means a fixed overhead plus a constant time per row.
        return times[-1] + (times[-1] - time) * (n_rows - sizes[-1]) / (sizes[-1] - size)

    def growth(self, n_rows: int, n_more_rows: int) -> float:
        """Return how many times longer a fit takes on ``n_more_rows`` than on ``n_rows``.

        Without any timings, the time is assumed to be proportional to the rows.
        """
        return self.seconds(n_more_rows) / self.seconds(n_rows) if self else n_more_rows / n_rows

    def rows_within(self, seconds: float, most: int) -> int:
        """Return the most rows, up to ``most``, that can be fitted in ``seconds``.

        If ``seconds`` is less than twice the fixed overhead of a fit, it is raised to that amount,
        because a smaller sample would save little time.
        """
        return rows_within(max(seconds, 2 * self.seconds(0)), most, self.seconds)

    def _curve(self) -> tuple[list[int], list[float]]:
        sizes = sorted(self._timings)
        # A fit on more rows is never really quicker. The first and smallest fit may look slower
        # than later ones, because it loads the library.
        times = np.minimum.accumulate([self._timings[size] for size in reversed(sizes)])
        return sizes, times[::-1].tolist()
