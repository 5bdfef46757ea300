"""Run an objective that yields its value at each step, and prune it within its worker."""

from collections.abc import Generator, Iterator
from typing import Any

from sso_tune._evaluate.measuring import StopRule
from sso_tune._tuner.metrics import read_report
from sso_tune._tuning.objective import Objective

PRUNED = object()
Reports = dict[int, float]  # by step


def train(
    steps: Iterator[Any], objective: Objective, should_stop: StopRule | None, reports: Reports
) -> Any:
    """Run an objective's iterator, and add the value of each step to ``reports``.

    Return `PRUNED` if the function ``should_stop`` ends the training. Otherwise return the
    generator's return value, or the last value that it yielded if it returns nothing.

    A yielded value that is not a valid report is returned at once, instead of causing an error
    here. The caller then raises the error at a point where the user's ``catch`` option cannot hide
    it. With several objectives there are no reports, and nothing is pruned.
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
            # Keep the number and not the yielded object, since a tensor may later change in place.
            if not objective.names:
                yielded = reports[len(reports) - 1]
            if should_stop and should_stop(reports):
                return PRUNED
    finally:
        if isinstance(steps, Generator):
            # Closing the generator makes its `finally` and `with` blocks free their resources now.
            steps.close()
