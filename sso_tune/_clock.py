"""The clock that times every search and every fit. A test replaces `now` to control it."""

import math
import time


def now() -> float:
    """Return the seconds since some fixed moment."""
    return time.perf_counter()


class Timer:
    """A time limit that starts when it is made. By default it never runs out."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds, self._began = seconds, now()

    def end_in(self, seconds: float) -> None:
        """Change the time limit, so that the timer runs out ``seconds`` seconds from now."""
        self.seconds = self.elapsed + seconds

    @property
    def has_limit(self) -> bool:
        return self.seconds < math.inf

    @property
    def elapsed(self) -> float:
        return now() - self._began

    @property
    def seconds_left(self) -> float:
        return max(self.seconds - self.elapsed, 0)

    @property
    def out_of_time(self) -> bool:
        return self.elapsed >= self.seconds

    @property
    def share_of_time_used(self) -> float:
        return min(self.elapsed / self.seconds, 1) if self.seconds else 1
