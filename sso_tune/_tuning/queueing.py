"""Settings that users want tried: whole, or some values for the search to complete."""

from __future__ import annotations

from typing import Any

from sso_tune._space.space import Space
from sso_tune._types import Params

Wish = Params | Space  # a whole setting, or the part of the space that has the given values


def read_wish(space: Space, row: Any) -> Wish:
    try:
        return space.accept(row)
    except ValueError:
        pass
    return space.given(row)
