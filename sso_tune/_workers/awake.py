"""A clock that stands still while this process is suspended."""

import threading
from time import monotonic

_TICK = 0.05
_LONGEST_GAP = 0.25  # between ticks; a longer one means Ctrl-Z, or a machine that slept


class AwakeClock:
    """Counts seconds by a ticking thread. No system clock leaves out a suspension."""

    def __init__(self) -> None:
        self._seconds, self._read_at = 0.0, monotonic()
        self._lock, self._stopped = threading.Lock(), threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._tick, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def now(self) -> float:
        with self._lock:
            before, self._read_at = self._read_at, monotonic()
            gap = self._read_at - before
            self._seconds += gap if gap <= _LONGEST_GAP else _TICK
            return self._seconds

    def _tick(self) -> None:
        while not self._stopped.wait(_TICK):
            self.now()
