"""Run an objective that yields its value at each step, and prune it within its worker."""

from collections.abc import Callable, Generator, Iterator
from typing import Any

from sso_tune._tuner.metrics import read_report
from sso_tune._tuning.objective import Objective

PRUNED = object()
Reports = dict[int, float]  # by step
StopRule = Callable[[Reports], bool]


def train(
    steps: Iterator[Any], objective: Objective, should_stop: StopRule, reports: Reports
) -> Any:
    """Fill ``reports``, and return what it returns, or else its last yield, or `PRUNED`.

    An unreadable yield is returned too, so that the caller refuses it past any ``catch``.
    With several objectives there are no reports, and nothing is pruned.
    """
    yielded = None
    try:
        while True:
            try:
                yielded = next(steps)
            except StopIteration as end:
                return yielded if end.value is None else end.value
            if objective.is_several:
                continue
            try:
                reports[len(reports)] = read_report(objective, "A yield", yielded)
            except (TypeError, ValueError):
                return yielded
            if not objective.names:  # a tensor may be changed in place after its yield
                yielded = reports[len(reports) - 1]
            if should_stop(reports):
                return PRUNED
    finally:
        if isinstance(steps, Generator):
            steps.close()  # so that its `finally` and `with` blocks free what they hold, now
