"""Choose which of several metrics the search optimises."""

from collections.abc import Callable, Sequence
from typing import Any

from sso_tune import _checks
from sso_tune._sklearn.shared.scores import Fold, mean_score, metric_names


class Steering:
    """Chooses the metric that steers the search, and computes mean scores in that metric.

    The choice is made before any fit if ``scoring`` names the metrics. For a callable scorer, it
    waits for the first result that names them.
    """

    def __init__(self, search: Any, names: list[str], check: Callable[..., None]) -> None:
        self._steer_by, self._refit, self._check_refit = search.steer_by, search.refit, check
        self.scoring = search.scoring
        self.metric: str | None = None
        if names:
            self._choose(names)
        elif not callable(search.scoring) and self._steer_by not in (None, "score", search.scoring):
            raise ValueError(
                f"steer_by={self._steer_by!r} picks one of several metrics, but "
                f"scoring={search.scoring!r} is just one. List the metrics, or drop steer_by."
            )

    def score(self, folds: Sequence[Fold]) -> float:
        if self.metric is None and (names := metric_names(folds)):
            self._check_refit(names)
            self._choose(names)
        return mean_score(folds, self.metric)

    def _choose(self, names: list[str]) -> None:
        chosen = self._refit if self._steer_by is None else self._steer_by
        if self._steer_by is None and not isinstance(chosen, str):
            chosen = names[0]
            if len(names) > 1:
                _checks.warn(
                    f"refit names no metric, so the search steers by the first, {chosen!r}. "
                    f"Set steer_by to one of {names} to choose."
                )
        if chosen not in names:
            raise ValueError(
                f"steer_by must be one of the metrics {names}; got {chosen!r}."
                + _checks.did_you_mean(chosen, names)
            )
        self.metric = chosen
