"""A pickle names only public classes, and holds versioned plain data under one key.

Each public class sets ``__module__ = "sso_tune"``, so its source file is free to move.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

from sso_tune import _checks

FORMAT_VERSION = 1
_KEY = "_sso_tune"

State = dict[str, Any]


def pack(attributes: Mapping[str, Any], without: Collection[str], data: State) -> State:
    """``data`` stands in for the attributes in ``without``. The others may be a user's own."""
    kept = {name: value for name, value in attributes.items() if name not in without}
    return {**kept, _KEY: {"format_version": FORMAT_VERSION, **data}}


def unpack(state: State, migrate: Callable[[State], State]) -> tuple[State, State]:
    """The attributes and the data. ``migrate`` takes the data out of an unversioned state."""
    attributes = dict(state)
    if _KEY not in attributes:
        return attributes, migrate(attributes)
    data = attributes.pop(_KEY)
    _checks.format_version("The pickle", data.get("format_version"), FORMAT_VERSION)
    return attributes, data
