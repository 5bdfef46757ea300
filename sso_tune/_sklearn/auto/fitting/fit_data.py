"""Hold the data of a search in a worker, and train or score a model on some of its rows."""

import math
from collections.abc import Container
from dataclasses import dataclass
from typing import Any, NamedTuple

from sso_tune._sklearn.auto.iterative.model import IterativeModel
from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._sklearn.auto.splitting.queries import arguments_for_queries
from sso_tune._sklearn.shared import private
from sso_tune._types import Indices, Params


class Stopping(NamedTuple):
    """The limits that end a fit of a model that trains in rounds.

    With a finite ``patience``, the fit also stops early, by its loss on the test rows.
    """

    model: IterativeModel
    rounds_name: str
    seconds: float
    patience: float = math.inf
    # An ordinary call of ``fit`` would run this many rounds. The number that early stopping finds
    # is kept only if it scores at least as well as this number.
    usual_rounds: int = 0
    least_rounds: int = 0
    most_rounds: float = math.inf
    # Only these numbers of rounds may be kept. ``None`` allows any.
    allowed: Container[int] | None = None

    def stopper(self) -> Stopper:
        return Stopper(
            self.seconds,
            self.patience,
            usual_rounds=self.usual_rounds,
            least_rounds=self.least_rounds,
            most_rounds=self.most_rounds,
            allowed=self.allowed,
        )


@dataclass(frozen=True)
class FitData:
    X: Any
    y: Any
    fit_params: Params
    queries: Indices | None

    def fit(self, model: Any, train: Indices | None) -> None:
        """Fit the model on the rows in ``train``, or on all the rows if ``train`` is ``None``."""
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
        """Fit the model round by round, until it is complete or ``stopper`` ends the training.

        If ``stop_by`` lists validation rows, the stopper is given their loss after each round.
        """
        valid = None
        if stop_by is not None:
            valid = iterative.eval_set(*self._part(model, stop_by, self.fit_params))
        with iterative.stopped_by(stopper, model, valid):
            self.fit(model, train)

    def call(
        self, function: Any, model: Any, rows: Indices, train: Indices | None, params: Params
    ) -> Any:
        """Call ``function(model, X, y, **params)`` on ``rows``, as a scorer is called.

        ``train`` holds the rows that the model was fitted on, which are needed to slice a
        precomputed kernel.
        """
        X, y, params = self._part(model, rows, params, train)
        return function(*(model, X) if y is None else (model, X, y), **params)

    def _part(
        self, model: Any, rows: Indices, params: Params, train: Indices | None = None
    ) -> tuple[Any, Any, Params]:
        of_rows = private.arguments_for(rows, self.X, params)
        if self.queries is not None:
            of_rows |= arguments_for_queries(params, self.queries, rows)
        return *private.data_for(rows, model, self.X, self.y, train), of_rows
