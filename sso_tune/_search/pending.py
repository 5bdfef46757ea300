"""Track the points that are still being evaluated."""

import itertools
from collections import Counter

from sso_tune._types import Array


class Pending:
    def __init__(self) -> None:
        # The points are keyed by trial number.
        self._points: dict[int, Array] = {}
        # This counts the same points by their bytes, for finding repeats.
        self.keys: Counter[bytes] = Counter()

    def __len__(self) -> int:
        return len(self._points)

    def __contains__(self, number: int) -> bool:
        return number in self._points

    def add(self, number: int, point: Array) -> None:
        self.discard(number)
        self._points[number] = point
        self.keys[point.tobytes()] += 1

    def discard(self, number: int) -> None:
        if number in self._points:
            key = self._points.pop(number).tobytes()
            self.keys[key] -= 1
            if not self.keys[key]:
                del self.keys[key]

    def newest(self, count: int) -> dict[int, Array]:
        numbers = sorted(itertools.islice(reversed(self._points), count))
        return {number: self._points[number] for number in numbers}
