"""Build pickles that name only public classes, and hold versioned plain data under one key.

Each public class sets ``__module__ = "sso_tune"``, so its source file is free to move.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sso_tune import _checks

FORMAT_VERSION = 4
_KEY = "_sso_tune"

State = dict[str, Any]
T = TypeVar("T")


@dataclass(frozen=True)
class StoredFields(Generic[T]):
    """Maps the keys in a pickle to the fields of a class.

    A field may be renamed freely, but a key must never change, because existing pickles use it.
    """

    kind: Callable[..., T]
    field_by_key: Mapping[str, str]

    def dump(self, item: T) -> State:
        return {key: getattr(item, field) for key, field in self.field_by_key.items()}

    def load(self, stored: State) -> T:
        """Build an object. A field that an older release did not store takes its default."""
        return self.kind(**{self.field_by_key[key]: value for key, value in stored.items()})


def pack(attributes: Mapping[str, Any], without: Collection[str], data: State) -> State:
    """Return the state to pickle, in which ``data`` replaces the attributes named in ``without``.

    All other attributes are kept as they are.
    """
    kept = {name: value for name, value in attributes.items() if name not in without}
    return {**kept, _KEY: {"format_version": FORMAT_VERSION, **data}}


def is_versioned(state: State) -> bool:
    return _KEY in state


def unpack(state: State) -> tuple[State, State]:
    """Split a pickled state into its attributes and its versioned data."""
    attributes = dict(state)
    data = attributes.pop(_KEY)
    _checks.format_version("The pickle", data.get("format_version"), FORMAT_VERSION)
    return attributes, data
