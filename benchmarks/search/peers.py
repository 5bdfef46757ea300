"""Give Optuna's samplers and Ax the ``ask`` and ``tell`` of a `Tuner`."""

from __future__ import annotations

import logging
from typing import Any, NamedTuple

import optuna

from benchmarks.shared.studies import PEERS
from benchmarks.shared.tasks import Params, suggest
from sso_tune import Choice, Float, Int

AX = "Ax"


class _Asked(NamedTuple):
    number: int
    params: Params


class OptunaPeer:
    def __init__(self, name: str, space: list[Params], seed: int) -> None:
        self._study, self._space = optuna.create_study(sampler=PEERS[name](seed=seed)), space

    def ask(self, count: int) -> list[_Asked]:
        trials = (self._study.ask() for _ in range(count))
        return [_Asked(trial.number, suggest(trial, self._space)) for trial in trials]

    def tell(self, asked: list[_Asked], losses: list[float]) -> None:
        for one, loss in zip(asked, losses, strict=True):
            self._study.tell(one.number, loss)


class AxPeer:
    """Ax's client at its defaults.

    It gets a choice as its index. For a space with branches, it gets all the parameters and the
    index of a branch, and the objective sees only the parameters of that branch.
    """

    def __init__(self, space: list[Params], seed: int) -> None:
        from ax.api.client import Client

        logging.disable(logging.WARNING)
        self._space, self._client = space, Client(random_seed=seed % 2**31)
        kinds = {name: kind for branch in space for name, kind in branch.items()}
        kinds["branch"] = list(range(len(space)))
        configs = (_ax_parameter(name, kind) for name, kind in kinds.items())
        self._client.configure_experiment(parameters=[one for one in configs if one])
        self._client.configure_optimization(objective="-loss")

    def ask(self, count: int) -> list[_Asked]:
        trials = self._client.get_next_trials(max_trials=count)
        return [_Asked(number, self._params(chosen)) for number, chosen in trials.items()]

    def tell(self, asked: list[_Asked], losses: list[float]) -> None:
        for one, loss in zip(asked, losses, strict=True):
            self._client.complete_trial(one.number, {"loss": loss})

    def _params(self, chosen: Params) -> Params:
        return {
            name: chosen[name]
            if isinstance(kind, Float | Int)
            else getattr(kind, "values", kind)[chosen.get(name, 0)]
            for name, kind in self._space[chosen.get("branch", 0)].items()
        }


def _ax_parameter(name: str, kind: Any) -> Any:
    """Return Ax's description of a parameter, or ``None`` for a constant."""
    from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

    if isinstance(kind, Float | Int):
        number = "int" if isinstance(kind, Int) else "float"
        scaling = "log" if kind.log else "linear"
        return RangeParameterConfig(name, (kind.low, kind.high), number, scaling=scaling)
    indices = list(range(len(getattr(kind, "values", kind))))
    is_ordered = len(indices) == 2 or (isinstance(kind, Choice) and bool(kind.ordered))
    return ChoiceParameterConfig(name, indices, "int", is_ordered) if len(indices) > 1 else None
