"""Measure CPU time in a way that does not depend on how fast the machine happens to be."""

from __future__ import annotations

import statistics
import time
from collections import deque

from benchmarks.search_cv.tasks import RealTask

# The reference fit is timed again after this multiple of its own duration.
PROBE_EVERY = 20


class WorkClock:
    """A clock that counts CPU time in units of one fixed reference fit of the task.

    A shared machine's speed drifts twofold within minutes, which is more than any gain that we
    measure, so the clock keeps timing the reference fit. The time of those fits is not counted.
    """

    def __init__(self, task: RealTask) -> None:
        self._task = task
        self._probes: deque[float] = deque(maxlen=3)
        self._units = 0.0
        # The first fit also loads the data, so only the last three timings are kept.
        for _ in range(4):
            self._probe()

    @property
    def seconds_per_unit(self) -> float:
        return statistics.median(self._probes)

    def __call__(self) -> float:
        seconds = time.process_time() - self._read_at
        self._read_at += seconds
        overdue = self._read_at - self._probed_at > PROBE_EVERY * self.seconds_per_unit
        if overdue:
            self._probe()
        self._units += seconds / self.seconds_per_unit
        return self._units

    def _probe(self) -> None:
        began = time.process_time()
        self._task.fold_score(self._task.middling, 0)
        self._probed_at = self._read_at = time.process_time()
        self._probes.append(self._read_at - began)
