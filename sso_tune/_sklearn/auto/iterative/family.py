"""What is known of how one family of models is trained and stopped."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._sklearn.shared.lineage import takes
from sso_tune._types import Array, Params


class EvalSet(NamedTuple):
    """The rows whose loss stops a training, as the booster itself takes them."""

    X: Any
    y: Any
    weights: Array | None = None
    offsets: Array | None = None  # which the booster adds to its raw predictions


# Fits a model, given its own ``fit``, the arguments for that, and any rows to stop by.
Trainer = Callable[[Any, Callable[..., Any], Params, Stopper, EvalSet | None], None]


@dataclass(frozen=True)
class Family:
    train: Trainer
    accepts: Callable[[Any], bool]  # whether a model, perhaps of a subclass, still allows that
    rounds: tuple[str, ...]  # each parameter's usual name comes first
    usual_rounds: int = 100
    # Returns a copy of a fitted booster that has only so many rounds.
    first_rounds: Callable[[Any, int], Any] | None = None
    rate: tuple[str, ...] = ("learning_rate",)
    usual_rate: float = 0.1
    # The arguments of fit that our way of training is known to respect.
    arguments: tuple[str, ...] = ("sample_weight",)
    offsets: str | None = None  # the argument that has an offset for each row
    # Values that rule out stopping, by the name of the parameter or argument that has them.
    obstacles: dict[str, Callable[[Any], bool]] = field(default_factory=dict)
    # Parameters whose defaults the library chooses by the number of rounds.
    follow_the_rounds: tuple[str, ...] = ()
    own_stopping: Params = field(default_factory=dict)  # the values that turn it off
    stops_by_eval_set: bool = False  # and so cannot stop itself without one
    gains_by_every_round: bool = False
    threads: tuple[str, ...] = ()  # the parameter that limits them, if OpenMP's limit does not
    uses_openmp: bool = False
    quiet: dict[tuple[str, ...], Any] = field(default_factory=dict)  # the setting that silences it
    # The settings with which two fits agree to the last digit.
    exact: dict[tuple[str, ...], Any] = field(default_factory=dict)

    @property
    def is_booster(self) -> bool:
        return self.first_rounds is not None


def fit_takes(argument: str) -> Callable[[Any], bool]:
    return lambda model: takes(model.fit, argument)


def is_one_of(*values: str) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, str) and value in values


def is_given(value: Any) -> bool:
    return value is not None


def holds_a(class_name: str) -> Callable[[Any], bool]:
    """Return a test of whether a list of callbacks has one of this class."""
    return lambda callbacks: any(type(one).__name__ == class_name for one in callbacks or ())
