"""Hold the data of a search in a worker, and train or score a model on some of its rows."""

from dataclasses import dataclass
from typing import Any

from sso_tune._sklearn.auto.iterative.stopping import Stopper, Stopping
from sso_tune._sklearn.auto.splitting.queries import arguments_for_queries
from sso_tune._sklearn.shared import private
from sso_tune._types import Indices, Params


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
        self, model: Any, train: Indices | None, stopping: Stopping, stop_by: Indices | None
    ) -> Stopper:
        """Fit the model round by round, and return the `Stopper` that has followed the rounds.

        If ``stop_by`` lists validation rows, the stopper is given their loss after each round.
        """
        stopper, valid = Stopper(stopping), None
        if stop_by is not None:
            valid = stopping.model.eval_set(*self._part(model, stop_by, self.fit_params))
        with stopping.model.stopped_by(stopper, model, valid):
            self.fit(model, train)
        return stopper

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
