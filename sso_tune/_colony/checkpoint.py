"""Save and restore a colony's state as strict JSON.

Strict JSON has no NaN, no infinity, and no integer that a double cannot hold exactly.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sso_tune import _checks
from sso_tune._jsonable import jsonable
from sso_tune._swarm.adaptive import Adaptive
from sso_tune._swarm.paper import Paper
from sso_tune._swarm.spiders import Spiders

FORMAT_VERSION = 1
# These tables map each stored key to an attribute. An attribute may be renamed, but a key must
# never change, because existing checkpoints use it.
COLONY_FIELDS = (
    {"strategy": "_strategy", "direction": "_direction", "asked": "_asked"}
    | {"generation": "_generation", "n_evaluations": "_n_evaluations"}
    | {"best_position": "_best_position", "best_loss": "_best_loss"}
)
_SPIDER_FIELDS = (
    {"low": "low", "high": "high", "positions": "positions", "losses": "losses"}
    | {"n_females": "n_females", "attraction_probability": "attraction_probability"}
    | {"wanted": "wanted", "is_brood": "is_brood"}
)
_SWARM_FIELDS: dict[type[Spiders], dict[str, str]] = {
    Paper: _SPIDER_FIELDS | {"scale_distances": "scale_distances", "just_moved": "just_moved"},
    Adaptive: _SPIDER_FIELDS | {"mean_share": "mean_share", "shares": "shares"},
}


def write(fields: dict[str, Any], spiders: Spiders, rng: np.random.Generator) -> dict[str, Any]:
    state = rng.bit_generator.state
    saved = {**state, "state": {key: str(word) for key, word in state["state"].items()}}
    swarm = {key: getattr(spiders, name) for key, name in _SWARM_FIELDS[type(spiders)].items()}
    return jsonable({"format_version": FORMAT_VERSION, **fields, "spiders": swarm, "rng": saved})


@contextlib.contextmanager
def reading(checkpoint: Any) -> Iterator[None]:
    """Check a checkpoint's type and version, before the ``with`` block reads it.

    An error that the block raises over a missing or invalid value becomes a `ValueError` that says
    that the checkpoint is damaged.
    """
    if not isinstance(checkpoint, Mapping):
        raise TypeError(
            f"checkpoint must be the dict from Colony.to_dict(); got {_checks.brief(checkpoint)}."
        )
    _checks.format_version("The checkpoint", checkpoint.get("format_version"), FORMAT_VERSION)
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"The checkpoint is damaged: {cause}. Pass what Colony.to_dict() returned, unchanged."
        ) from error


def restore(name: str, saved: Any, like: Any) -> Any:
    """Convert a value from a checkpoint to the same type as the example value ``like``."""
    if isinstance(like, np.ndarray):
        array = np.array(saved, dtype=like.dtype)
        if array.ndim != like.ndim or np.isnan(array).any():
            raise ValueError(f"{name} is {_checks.brief(saved)}")
        return array
    if isinstance(like, bool):
        return _checks.flag(name, saved)
    if isinstance(like, int):
        return _checks.whole_number(name, saved, 0)
    return float(saved) if isinstance(like, float) else like


def restore_swarm(saved: Mapping[str, Any], spiders: Spiders, rng: np.random.Generator) -> None:
    size, n_dims = spiders.positions.shape
    for key, name in _SWARM_FIELDS[type(spiders)].items():
        setattr(spiders, name, restore(key, saved["spiders"][key], getattr(spiders, name)))
    if (
        spiders.positions.shape != (size, n_dims)
        or spiders.losses.shape != (size,)
        or spiders.wanted.shape != (len(spiders.is_brood), n_dims)
        or not (len(spiders.wanted) == size or spiders.is_brood.all())
        or not 0 < spiders.n_females < size
    ):
        raise ValueError("the sizes under 'spiders' disagree")
    generator = saved["rng"]
    words = {key: int(word) for key, word in generator["state"].items()}
    rng.bit_generator.state = {**generator, "state": words}
