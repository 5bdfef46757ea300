"""What is known of how one family of models is trained and stopped."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sso_tune._sklearn.iterative.stopping import Stopper
from sso_tune._sklearn.lineage import takes
from sso_tune._types import Array, Params


class EvalSet(NamedTuple):
    """The rows whose loss stops a training, as the booster itself takes them."""

    X: Any
    y: Any
    weights: Array | None


# Fits a model, given its own ``fit``, the arguments for that, and any rows to stop by.
Trainer = Callable[[Any, Callable[..., Any], Params, Stopper, EvalSet | None], None]


@dataclass(frozen=True)
class Family:
    train: Trainer
    accepts: Callable[[Any], bool]  # whether a model, perhaps of a subclass, still allows that
    rounds: tuple[str, ...]  # each parameter's usual name comes first
    rate: tuple[str, ...] = ("learning_rate",)
    usual_rate: float = 0.1
    threads: tuple[str, ...] = ()
    quiet: dict[tuple[str, ...], Any] = field(default_factory=dict)  # the setting that silences it
    own_stopping: Params = field(default_factory=dict)  # the values that turn it off
    stops_by_eval_set: bool = False  # and so cannot stop itself without one
    unstoppable: dict[str, tuple[Any, ...]] = field(default_factory=dict)  # settings, by name
    gains_by_every_round: bool = False


def fit_takes(argument: str) -> Callable[[Any], bool]:
    return lambda model: takes(model.fit, argument)
