"""Read the instances that each trial is evaluated on, and tie a run to them."""

import itertools
import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sso_tune import _checks
from sso_tune._space.fingerprints import digest, fingerprint
from sso_tune._tuning.run import Run
from sso_tune._tuning.trial import INSTANCE

MAX_INSTANCES = 10_000
_NOTE = "sso_tune:instances"
_USE_NAMES = "Give distinct names or numbers, and have the objective look up what they stand for."


class Instance(NamedTuple):
    """A data set, a seed or a file. ``key`` identifies it in the storage, and ``name`` to users."""

    key: str
    name: str
    value: Any

    @classmethod
    def of(cls, value: Any, known_as: Any) -> "Instance":
        """Make an instance that is identified by ``known_as``, which is usually its value."""
        text = fingerprint(os.fspath(known_as) if isinstance(known_as, os.PathLike) else known_as)
        return cls(digest(text), text if len(text) <= 80 else f"{text[:77]}...", value)


def read_instances(given: Any) -> list[Instance]:
    """Check a user's list of instances."""
    if isinstance(given, str | bytes | Mapping) or hasattr(given, "columns"):
        given = None
    if not isinstance(given, Iterable):
        raise TypeError(
            "instances must be a list, with one item for each instance, like range(5) or "
            "sorted(Path('data').glob('*.cnf')). Of a dict, give its keys or values as a list."
        )
    values = list(itertools.islice(given, MAX_INSTANCES + 1))
    try:
        instances = [Instance.of(value, value) for value in values]
    except TypeError as error:
        raise TypeError(f"An instance cannot be described ({error}). {_USE_NAMES}") from None
    return in_order(instances)


def in_order(instances: Sequence[Instance]) -> list[Instance]:
    """Sort instances by key, so that the order in which they were listed does not matter."""
    if not instances:
        raise ValueError("instances is empty. Check the pattern, or give at least one instance.")
    _checks.within_limit("instances", len(instances), MAX_INSTANCES, "use a sample of them")
    ordered = sorted(instances, key=lambda instance: instance.key)
    for first, second in itertools.pairwise(ordered):
        if first.key == second.key:
            raise ValueError(f"Two instances cannot be told apart: {first.name}. {_USE_NAMES}")
    return ordered


def is_among(instance: Instance, keys: Collection[str]) -> bool:
    """Return whether an instance has one of these keys, even if its path is written differently."""
    value = instance.value
    is_path = isinstance(value, str | os.PathLike) and os.path.exists(value)
    paths = (os.path.abspath(value), os.path.relpath(value)) if is_path else ()
    return instance.key in keys or any(Instance.of(value, path).key in keys for path in paths)


def tuned_on(run: Run) -> list[str]:
    """Return the keys of the instances that the run's results are means over, if there are any."""
    return [key for key, _ in _stored(run)]


def require_same(run: Run, instances: Sequence[Instance]) -> None:
    """Store the run's instances, or raise ``ValueError`` if its results are over other ones."""
    has_results = any(record.state != "failed" for record in run.finished())
    before, now = Counter(_stored(run)), Counter((one.key, one.name) for one in instances)
    if before == now:
        return
    if not has_results:
        run.store.write_note(_NOTE, {"instances": [list(pair) for pair in now.elements()]})
        # A failure on an instance that has been removed says nothing about the settings.
        removed = {name for _, name in before - now}
        run.retract([r.id for r in run.finished() if (r.details or {}).get(INSTANCE) in removed])
        return
    if not now:
        cause = f"are means over {before.total():,} instances, and none are given now"
    elif not before:
        cause = "were obtained without instances"
    else:
        changes = {"missing": before - now, "new": now - before}
        listed = [
            f"{sum(some.values()):,} {how}, such as {next(iter(some))[1]}"
            for how, some in changes.items()
            if some
        ]
        cause = f"are means over other instances ({'; '.join(listed)})"
    raise ValueError(
        f"The results of this run {cause}, so new ones could not be compared with them. Undo the "
        "change, or start a new study with this run as its warm_start. To try the best settings "
        "on other instances, use confirm."
    )


def require_still_ours(run: Run, instances: Sequence[Instance]) -> None:
    """Raise ``ValueError`` if the run's stored instances are no longer ``instances``.

    Another process may replace the stored instances as long as the run has no result.
    """
    run.refresh()
    if tuned_on(run) != [instance.key for instance in instances]:
        raise ValueError(
            "Another process has started this run with other instances, so their results could not "
            "be compared. Give every process the same instances."
        )


def _stored(run: Run) -> list[tuple[str, str]]:
    note = run.store.notes(_NOTE).get(_NOTE, {"instances": []})
    return [(key, name) for key, name in note["instances"]]
