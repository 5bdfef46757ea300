"""Run an objective that yields its value at each step, and prune it within its worker."""

from collections.abc import Callable, Generator, Iterator
from typing import Any

from sso_tune import _checks

PRUNED = object()
Reports = dict[int, float]  # by step
StopRule = Callable[[Reports], bool]


def train(steps: Iterator[Any], should_stop: StopRule, reports: Reports) -> Any:
    """Fill ``reports``, and return what it returns, or else its last yield, or `PRUNED`.

    A yield that is no number is returned too, so that the caller refuses it past any ``catch``.
    """
    value = None
    try:
        while True:
            try:
                yielded = next(steps)
            except StopIteration as end:
                return value if end.value is None else end.value
            try:
                value = reports[len(reports)] = _checks.result("A yield", yielded)
            except TypeError:
                return yielded
            if should_stop(reports):
                return PRUNED
    finally:
        if isinstance(steps, Generator):
            steps.close()  # so that its `finally` and `with` blocks free what they hold, now
