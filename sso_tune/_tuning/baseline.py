"""Find the settings that a run's results are compared with."""

from collections.abc import Mapping
from typing import Any

from sso_tune._space.copies import is_same
from sso_tune._tuning.run import Run


def baseline_of(run: Run) -> Any:
    """Return the first initial settings of the run's file, or else the first enqueued ones.

    Any values that the file leaves out are those that the search chose. Return ``None`` if there
    are no such settings.
    """
    by_id = sorted(run.records(), key=lambda record: record.id)
    enqueued = [record for record in by_id if record.enqueued]
    if (written := run.written_baseline) is None:
        return next((record.params for record in enqueued if record.state != "cancelled"), None)
    try:
        fixed = run.space.accept_partial(written)
    except (TypeError, ValueError):
        # A baseline may lie outside the space.
        return next((r.params for r in enqueued if is_part(written, r.params)), written)
    if isinstance(fixed, dict):
        return fixed
    return next((record.params for record in enqueued if fixed.agrees_with(record.params)), None)


def is_part(written: Any, params: Mapping[str, Any]) -> bool:
    """Return whether ``params`` has all the values that an entry of a run file gives."""
    return isinstance(written, dict) and is_same(written, {n: params.get(n) for n in written})
