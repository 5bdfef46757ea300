"""Take database passwords out of a fitted search's state, since its pickle is often shipped."""

import contextlib
import copy
import pickle
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from sso_tune._passwords import MASK, has_password, is_masked, masked
from sso_tune._sklearn.shared.private import SearchBase

_PLACES = ("storage", "warm_start")
_MAY_HOLD_SEARCHES = ("estimator", "space", "param_distributions", "warm_start")


def without_passwords(state: dict[str, Any]) -> dict[str, Any]:
    """Return a search's attributes without its own passwords or those of any search inside it."""
    state = state | {name: _hidden(state[name]) for name in _PLACES if name in state}
    if not _safe_twins([state.get(name) for name in _MAY_HOLD_SEARCHES]):
        return state
    # The fitted attributes may hold the inner searches too, or clones of them. Given the twins as
    # its memo, deepcopy puts each in the place of its original.
    memo = _safe_twins(state)
    # A masked array does not pass the memo on to its cells.
    for column in filter(np.ma.isMaskedArray, state.get("cv_results_", {}).values()):
        memo[id(column)] = np.ma.array(copy.deepcopy(column.data, memo), mask=column.mask)
    return copy.deepcopy(state, memo)


def require_password(name: str, value: Any) -> None:
    """Raise an error if the argument ``name`` has lost its password in a pickle."""
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, str) and is_masked(item):
            raise ValueError(
                f"{name} has {str(item)!r}, whose password was left out when the fitted search was "
                f"pickled. Give it again with set_params({name}=...), or set it to None."
            )


def _hidden(place: Any) -> Any:
    """Mask the password of a URL, and replace any other object that holds one with a text."""
    if isinstance(place, str):
        return masked(place) if has_password(place) else place
    if isinstance(place, list | tuple):
        hidden = [_hidden(item) for item in place]
        return hidden if any(a is not b for a, b in zip(hidden, place, strict=True)) else place
    return f"{type(place).__name__}(password={MASK})" if _Contents(place).has_password else place


def _safe_twins(value: Any) -> dict[int, Any]:
    """Return a copy without passwords of each unfitted search in ``value`` that has any, by id.

    A fitted search drops its own when it is pickled.
    """
    twins = {}
    for search in (one for one in _Contents(value).searches if "_trials" not in vars(one)):
        safe = without_passwords(vars(search))
        if any(safe[name] is not item for name, item in vars(search).items()):
            twins[id(search)] = twin = copy.copy(search)
            vars(twin).update(safe)
    return twins


class _Contents(pickle.Pickler):
    """Looks through all that a pickle of ``value`` would hold, except the insides of searches."""

    def __init__(self, value: Any) -> None:
        super().__init__(SimpleNamespace(write=lambda _: None), pickle.HIGHEST_PROTOCOL)
        self.searches: list[Any] = []
        self.has_password = False
        # If the value cannot be pickled, it is for the real pickler to say so.
        with contextlib.suppress(TypeError, pickle.PicklingError):
            self.dump(value)

    def persistent_id(self, item: Any) -> int | None:
        """Take note of an object, and return a number if it is not to be looked into."""
        if isinstance(item, SearchBase):
            self.searches.append(item)
        elif isinstance(item, str):
            self.has_password |= has_password(item)
        # A driver's arguments and SQLAlchemy's URL objects keep the password apart from the URL.
        elif isinstance(item, dict):
            self.has_password |= any(isinstance(item.get(k), str) for k in ("password", "passwd"))
        elif isinstance(item, tuple):
            self.has_password |= isinstance(getattr(item, "password", None), str)
        # Plain pickle refuses some functions and classes that joblib can send to a worker.
        return 0 if isinstance(item, SearchBase | FunctionType | type | ModuleType) else None
