"""Build the guided strategy's Gaussian processes, and refit them as results arrive."""

import numpy as np

from sso_tune._model import fitting
from sso_tune._model.acquisition import Acquisition
from sso_tune._model.kernel import Features, Hyperparameters, SourceFeatures
from sso_tune._model.surrogate import Surrogate
from sso_tune._model.target import Target
from sso_tune._search import targets
from sso_tune._search.active_set import best_and_newest
from sso_tune._search.domain import Domain
from sso_tune._search.history import COMPLETE, History
from sso_tune._search.warm_start import WarmStart
from sso_tune._types import Array, Indices

MODEL_SIZE = 128
# The model's standard deviations are multiplied by this factor, because a model that is fitted to
# its own choices is overconfident.
EXPLORATION = 1.3
# A warm start uses a smaller factor, because the earlier searches did much of the exploring.
WARM_EXPLORATION = 0.6
# A cost-aware search avoids the expensive end of a range. It must not conclude from the cheap end
# alone that the parameter has no effect, or it would never try the expensive end.
LEAST_RELEVANCE_WITH_COSTS = 0.05


class Modelling:
    def __init__(
        self, domain: Domain, history: History, warm: WarmStart | None, *, is_cost_aware: bool
    ) -> None:
        self._least_relevance = LEAST_RELEVANCE_WITH_COSTS if is_cost_aware else 0.0
        self._domain, self._history, self._warm_start = domain, history, warm
        self._fitted_rows: list[int] = []
        self._fitted: dict[int | str, Hyperparameters] = {}

    def acquisition(self, rows: Indices, losses: Array, rng: np.random.Generator) -> Acquisition:
        modelled, warm = self._model_rows(rows), self._active_warm_start(len(self._history))
        objectives: list[Surrogate] = []
        constraints: list[Surrogate] = []
        for key, target in self._targets(modelled).items():
            features, points = self._features(target)
            theta = self._fitted.get(key) or self._prior(key, len(self._history)).guess()
            theta = theta._replace(relevances=np.maximum(theta.relevances, self._least_relevance))
            sources = (
                SourceFeatures(warm.features, points) if warm and isinstance(key, int) else None
            )
            surrogate = Surrogate(features, theta, points, target, sources)
            (objectives if isinstance(key, int) else constraints).append(surrogate)
        feasible = losses[rows.searchsorted(modelled)] < np.inf
        if constraints:
            feasible &= self._history.standings[modelled, 0] == COMPLETE
        # When a race stops poor trials after a few folds, a bad guess is cheap, so the search can
        # explore more.
        exploration = WARM_EXPLORATION if warm else EXPLORATION
        exploration += self._history.share_estimated(modelled)
        return Acquisition(objectives, constraints, feasible, exploration, rng)

    def _model_rows(self, rows: Indices) -> Indices:
        """Return at most ``MODEL_SIZE`` of the rows: half the best, and half the newest."""
        if len(rows) <= MODEL_SIZE:
            return rows
        return best_and_newest(self._history, rows, MODEL_SIZE // 2, MODEL_SIZE)

    def _targets(self, rows: Indices) -> dict[int | str, Target]:
        """Return the targets to model. Objectives are keyed by index, and constraints by name."""
        history = self._history
        found: dict[int | str, Target] = {
            index: targets.loss_target(history, rows, index)
            for index in range(history.losses.shape[1])
        }
        found.update(targets.constraint_targets(history, rows).items())
        return found

    def _features(self, target: Target) -> tuple[Features, Array]:
        points = self._history.points[target.rows]
        return Features(self._domain, points), points

    def refit(self, to_fit: list[int]) -> None:
        """Fit the Gaussian processes' own parameters to the results with these indices.

        Nothing is done if the last fit used the same results.
        """
        if not to_fit:
            self._fitted, self._fitted_rows = {}, []
        elif self._fitted_rows != to_fit:
            rows = self._model_rows(np.array(to_fit))
            self._fitted = {
                key: fitting.fit(
                    self._prior(key, to_fit[-1]), *self._features(target), target.blurred()
                )
                for key, target in self._targets(rows).items()
                if target.values.min() < target.values.max()
            }
            self._fitted_rows = to_fit

    def _active_warm_start(self, n_results: int) -> WarmStart | None:
        warm = self._warm_start
        return warm if warm and warm.guides_the_model(n_results) else None

    def _prior(self, key: int | str, n_results: int) -> fitting.Prior:
        is_warm = isinstance(key, int) and self._active_warm_start(n_results) is not None
        return fitting.Prior.of(self._domain, is_warm=is_warm)
