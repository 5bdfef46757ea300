"""What is searched, and how a setting is trained: during the search, and at the end."""

import functools
from collections.abc import Iterable
from typing import Any

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fit_data import Stopping
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.iterative.model import IterativeModel
from sso_tune._sklearn.auto.ready_spaces.recipe import Recipe
from sso_tune._sklearn.auto.training.pace import Pace, margin
from sso_tune._sklearn.auto.training.rules import changes_to_obey
from sso_tune._space.nearest import nearest_params
from sso_tune._space.space import Space
from sso_tune._types import Params

MOST_FOR_THE_FINAL = 0.6  # of the time
SPARE = 1.25  # times what the final fit needs, since the search too may overrun


class Training:
    """Trains a model that cannot be stopped midway, so that its time must be predicted."""

    is_stoppable = False  # by the clock, between rounds
    may_hang = True  # under settings that have not been timed, so that it must be killable
    why_ordinary: str | None = None  # if it is of a kind that is usually trained in rounds

    def __init__(self, estimator: Any, space: Space, recipe: Recipe, n_rows: int) -> None:
        self.estimator, self.complete_space, self._recipe = estimator, space, recipe
        self.space, self._n_rows = space, n_rows  # the space as it is searched
        self.learnt_names: set[str] = set()  # of the parameters that training settles
        self.pace = Pace()  # of a fit and its scoring
        self._fit_pace = Pace()
        self.preprocessing_pace = Pace()  # of the steps that are fitted once for each split

    def probe_settings(self, n_rows: int) -> list[Params | None]:
        """The setting to time on growing samples, if there is a usual one."""
        return [None]

    @property
    def has_candidates(self) -> bool:
        """Whether anything but the user's own settings can be tried."""
        return bool(self.space.parameter_names)

    @property
    def settled_names(self) -> set[str]:
        """The parameters whose final values the search does not choose."""
        return self.learnt_names

    @functools.cached_property
    def baseline_changes(self) -> Params:
        """What the rule forces on the estimator's own settings."""
        return changes_to_obey(self.space, self.estimator.get_params(), self._recipe.starts)

    def search_rate(self, n_rows: int) -> float | None:
        """Return the learning rate at which to compare settings, if that is not searched."""
        return None

    def params(self, searched: Params | None, rate: float | None) -> Params:
        """Return all that a setting changes in the estimator, at a plan's rate."""
        return self.baseline_changes if searched is None else searched

    def starts_for(self, n_rows: int) -> list[Params]:
        """Good first candidates for a sample."""
        return self.allowed(self.resized(one, n_rows / self._n_rows) for one in self._recipe.starts)

    def allowed(self, settings: Iterable[Params]) -> list[Params]:
        rule = self.space.rule
        return [setting for setting in settings if rule is None or rule.surely_allows(setting)]

    def resized(self, setting: Params, ratio: float) -> Params:
        """A setting adapted to ``ratio`` times the rows, and kept within the space."""
        if len(self.space.branches) > 1:  # only a ready space has rules for that
            return setting
        growing = self._recipe.growing
        grown = {n: growing[n](v, ratio) if n in growing else v for n, v in setting.items()}
        [branch] = self.space.branches
        return branch.without_inactive(nearest_params(branch, grown)[0])

    def stopping(self, evaluation: Evaluation, seconds: float) -> Stopping | None:
        return None

    def learn_pace(self, evaluation: Evaluation) -> None:
        self.pace.learn(evaluation.n_rows, evaluation.mean("seconds"))
        self._fit_pace.learn(evaluation.n_rows, evaluation.mean("fit_time"))
        self._learn_the_preprocessing(evaluation)

    def preprocessing_seconds(self, n_rows: int) -> float:
        """Predict the time of the steps that are fitted once for each split."""
        return self.preprocessing_pace.seconds(n_rows) if self.preprocessing_pace else 0.0

    def probe_seconds(self, n_rows: int, total: float) -> float:
        """The time that it takes to learn the pace on this many rows."""
        return self.pace.seconds(n_rows)

    def learn(self, evaluation: Evaluation) -> None:
        """Take in the best setting on a sample, before a larger one."""

    def learnt_params(self, evaluation: Evaluation) -> Params:
        """An evaluated setting's parameters, with any that its training has settled."""
        return evaluation.params

    def full_seconds(self, evaluation: Evaluation, n_rows: int) -> float:
        """The time that a setting is likely to take on this many rows."""
        growth = self._fit_pace.growth(evaluation.n_rows, n_rows)
        return evaluation.mean("fit_time") * growth + self._preprocessing_on(evaluation, n_rows)

    def least_seconds(self, evaluation: Evaluation, n_rows: int) -> float:
        """The time without which a setting cannot be fitted on this many rows."""
        return margin(n_rows / evaluation.n_rows) * self.full_seconds(evaluation, n_rows)

    def reserve(self, evaluation: Evaluation, n_rows: int, total: float) -> float:
        """The seconds to leave for the final fit."""
        return min(SPARE * self.least_seconds(evaluation, n_rows), MOST_FOR_THE_FINAL * total)

    def will_be_slowed(self, evaluation: Evaluation) -> bool:
        """Whether the final model of a setting gets a lower rate, and so is better than scored."""
        return False

    def timing_fit_seconds(self, evaluation: Evaluation, n_rows: int, seconds: float) -> float:
        """How long to run the final fit just to time it, or 0."""
        return 0

    def final(
        self, evaluation: Evaluation, n_rows: int, seconds: float, timing_fit: Fit | None = None
    ) -> tuple[Params, Stopping | None]:
        return evaluation.params, None

    def final_params(self, params: Params, fit: Fit) -> Params:
        return params

    def _learn_the_preprocessing(self, evaluation: Evaluation) -> None:
        if seconds := evaluation.mean("preprocessing_time"):
            self.preprocessing_pace.learn(evaluation.n_rows, seconds)

    def _preprocessing_on(self, evaluation: Evaluation, n_rows: int) -> float:
        """Predict the preprocessing of a final fit, which has rows of its own."""
        growth = self.preprocessing_pace.growth(evaluation.n_rows, n_rows)
        return evaluation.mean("preprocessing_time") * growth


class OrdinaryTraining(Training):
    """Trains with plain fits a model of a kind that is usually stopped between rounds."""

    def __init__(
        self,
        estimator: Any,
        space: Space,
        recipe: Recipe,
        n_rows: int,
        model: IterativeModel,
        reason: str,
    ) -> None:
        super().__init__(estimator, space, recipe, n_rows)
        self.why_ordinary = reason
        # A plain fit has no eval_set, so early stopping that needs one would only raise.
        needs_eval_set = model.family.stops_by_eval_set
        self._fixed = model.without_own_stopping(estimator) if needs_eval_set else {}
        self.learnt_names = self._fixed.keys() - set(space.parameter_names)

    def params(self, searched: Params | None, rate: float | None) -> Params:
        return self._fixed | super().params(searched, rate)
