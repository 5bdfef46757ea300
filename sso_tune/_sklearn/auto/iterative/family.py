"""Describe how a family of models is trained in rounds and stopped."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._sklearn.shared.lineage import takes
from sso_tune._types import Array, Params


class EvalSet(NamedTuple):
    """The validation rows whose loss stops a booster, in the form that the booster takes."""

    X: Any
    y: Any
    weights: Array | None = None
    # The booster adds these offsets to its raw predictions.
    offsets: Array | None = None


# A trainer fits a model, and asks a `Stopper` after each round whether to stop. It takes the model,
# the model's original ``fit`` method, the arguments for that method, the stopper, and any
# validation rows.
Trainer = Callable[[Any, Callable[..., Any], Params, Stopper, EvalSet | None], None]


@dataclass(frozen=True)
class Family:
    """What the search must know about one kind of model to train it in rounds."""

    train: Trainer
    # This tests whether ``train`` works for a model, since a subclass may have changed ``fit``.
    accepts: Callable[[Any], bool]
    # These are all the names of the parameter that sets the number of rounds, with the usual name
    # first. The field ``rate`` lists the names of the learning rate in the same way.
    rounds: tuple[str, ...]
    usual_rounds: int = 100
    # This returns a copy of a fitted booster that keeps only a given number of its first rounds.
    first_rounds: Callable[[Any, int], Any] | None = None
    rate: tuple[str, ...] = ("learning_rate",)
    usual_rate: float = 0.1
    # These are the arguments of ``fit`` that ``train`` is known to respect.
    arguments: tuple[str, ...] = ("sample_weight",)
    # This argument of ``fit`` gives an offset for each row.
    offsets: str | None = None
    # Each key names a parameter or an argument of ``fit``. Its function tests whether a value makes
    # it impossible to stop the model between rounds.
    obstacles: dict[str, Callable[[Any], bool]] = field(default_factory=dict)
    # The library derives the defaults of these parameters from the number of rounds.
    follow_the_rounds: tuple[str, ...] = ()
    # These settings turn off the model's built-in early stopping.
    own_stopping: Params = field(default_factory=dict)
    # If this is true, the built-in early stopping needs an ``eval_set``.
    stops_by_eval_set: bool = False
    gains_by_every_round: bool = False
    # These are the names of the parameter that limits the threads. A model whose threads are
    # limited through OpenMP needs none.
    threads: tuple[str, ...] = ()
    uses_openmp: bool = False
    # These settings silence the model. Each key lists alternative names for one setting.
    quiet: dict[tuple[str, ...], Any] = field(default_factory=dict)
    # These settings make two fits agree to the last digit. The keys are like those of ``quiet``.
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
