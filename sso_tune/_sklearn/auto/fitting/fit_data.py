"""The data of a search as a worker has it, and how a model is trained on some of its rows."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from sso_tune._sklearn.auto.iterative.model import IterativeModel
from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._sklearn.auto.splitting.queries import arguments_for_queries
from sso_tune._sklearn.shared import private
from sso_tune._types import Indices, Params


class Stopping(NamedTuple):
    """When a training in rounds ends. With a finite ``patience``, the test rows decide."""

    model: IterativeModel
    rounds_name: str
    seconds: float
    patience: float = math.inf
    usual_rounds: int = 0  # that a plain fit would run, which the learnt rounds must match
    least_rounds: int = 0

    def stopper(self) -> Stopper:
        counts = {"usual_rounds": self.usual_rounds, "least_rounds": self.least_rounds}
        return Stopper(self.seconds, self.patience, **counts)


@dataclass(frozen=True)
class FitData:
    X: Any
    y: Any
    fit_params: Params
    queries: Indices | None

    def fit(self, model: Any, train: Indices | None) -> None:
        """Call the model's ``fit`` with the rows in ``train``, or else with all."""
        X, y, params = self.X, self.y, self.fit_params
        if train is not None:
            X, y, params = self._part(model, train, params)
        model.fit(*(X,) if y is None else (X, y), **params)

    def fit_in_rounds(
        self,
        model: Any,
        train: Indices | None,
        iterative: IterativeModel,
        stopper: Stopper,
        stop_by: Indices | None,
    ) -> None:
        """Fit under a stopper, which hears the loss on the rows in ``stop_by`` if there are any."""
        valid = None
        if stop_by is not None:
            valid = iterative.eval_set(*self._part(model, stop_by, self.fit_params))
        with iterative.stopped_by(stopper, model, valid):
            self.fit(model, train)

    def call(
        self, function: Any, model: Any, rows: Indices, train: Indices | None, params: Params
    ) -> Any:
        """Call a function as a scorer is called, with a model that was fitted on ``train``."""
        X, y, params = self._part(model, rows, params, train)
        return function(*(model, X) if y is None else (model, X, y), **params)

    def _part(
        self, model: Any, rows: Indices, params: Params, train: Indices | None = None
    ) -> tuple[Any, Any, Params]:
        of_rows = private.arguments_for(rows, self.X, params)
        if self.queries is not None:
            of_rows |= arguments_for_queries(params, self.queries, rows)
        return *private.data_for(rows, model, self.X, self.y, train), of_rows
