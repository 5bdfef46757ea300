"""Define what is searched, and how a setting is trained in the search and in the final fit."""

import functools
from collections.abc import Iterable
from typing import Any

from sso_tune._sklearn.auto.evaluation import Evaluation
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.iterative.model import IterativeModel
from sso_tune._sklearn.auto.iterative.stopping import Stopping
from sso_tune._sklearn.auto.ready_spaces.recipe import Recipe
from sso_tune._sklearn.auto.training.pace import Pace, margin
from sso_tune._sklearn.auto.training.rules import changes_to_obey
from sso_tune._space.nearest import nearest_params
from sso_tune._space.space import Space
from sso_tune._types import Params

# At most this share of the time is reserved for the final fit.
MOST_FOR_THE_FINAL = 0.6
# The reserve is this many times what the final fit needs, because the search may overrun too.
SPARE = 1.25


class Training:
    """Trains a model that cannot be stopped midway, so that its time must be predicted."""

    # This is true if a time limit can stop the model between rounds.
    is_stoppable = False
    # This is true if an untimed setting could run for very long, so that its fit must be killable.
    may_hang = True

    def __init__(
        self,
        estimator: Any,
        space: Space,
        recipe: Recipe,
        n_rows: int,
        model: IterativeModel | None = None,
        why_ordinary: str | None = None,
    ) -> None:
        """Give ``model`` for a booster, forest or network that gets ordinary calls of ``fit``.

        ``why_ordinary`` then says what rules out stopping it between rounds.
        """
        self.why_ordinary = why_ordinary
        self.estimator, self.complete_space, self._recipe = estimator, space, recipe
        # ``space`` is what is searched. A subclass may leave parameters out of it that
        # ``complete_space`` has.
        self.space, self._n_rows = space, n_rows
        # These settings are added to those that are searched.
        self._fixed: Params = {}
        # Ordinary fits get no eval_set, so built-in early stopping that needs one is turned off. It
        # would raise an error otherwise.
        if model and model.family.stops_by_eval_set:
            self._fixed = model.without_own_stopping(estimator)
        # These parameters get their values from the training, as a booster's rounds do.
        self.learnt_names = {name for name in self._fixed if name not in space.parameter_names}
        # ``pace`` times a fit together with its scoring, and ``_fit_pace`` times the fit alone.
        self.pace = Pace()
        self._fit_pace = Pace()
        # This pace times the pipeline steps that are fitted once for each split.
        self.preprocessing_pace = Pace()

    def probe_settings(self, n_rows: int) -> list[Params | None]:
        """Return the preferred setting for timing the model, as a list of at most one item.

        ``None`` stands for the baseline.
        """
        return [None]

    @property
    def has_candidates(self) -> bool:
        """Whether there is any setting to try besides the baseline."""
        return bool(self.space.parameter_names)

    @property
    def settled_names(self) -> set[str]:
        """The parameters whose final values come from training, such as a booster's rounds."""
        return self.learnt_names

    @functools.cached_property
    def baseline_changes(self) -> Params:
        """The changes that the baseline needs in order to obey the ``where`` rule."""
        return changes_to_obey(self.space, self.estimator.get_params(), self._recipe.starts)

    def search_rate(self, n_rows: int) -> float | None:
        """Return the learning rate at which to compare settings, if that is not searched."""
        return None

    def params(self, searched: Params | None, rate: float | None) -> Params:
        """Return every parameter that is set on the estimator to train a setting.

        ``searched`` is ``None`` for the baseline. ``rate`` is the learning rate at which a
        booster's candidates are compared, if that rate is not searched.
        """
        return self._fixed | (self.baseline_changes if searched is None else searched)

    def starts_for(self, n_rows: int) -> list[Params]:
        """Return good first candidates for a sample of ``n_rows`` rows."""
        return self.allowed(self.resized(one, n_rows / self._n_rows) for one in self._recipe.starts)

    def allowed(self, settings: Iterable[Params]) -> list[Params]:
        rule = self.space.rule
        return [setting for setting in settings if rule is None or rule.surely_allows(setting)]

    def resized(self, setting: Params, ratio: float) -> Params:
        """Return a setting adapted to ``ratio`` times the rows, and kept within the space."""
        # Only a ready space says how values grow with the rows, and it has a single branch.
        if len(self.space.branches) > 1:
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
        """Return the seconds to allow for a fit that times the model on ``n_rows`` rows.

        ``total`` is the time limit of the whole search.
        """
        return self.pace.seconds(n_rows)

    def learn(self, evaluation: Evaluation) -> None:
        """Learn from a setting's result on one sample, before a larger sample is planned."""

    def learnt_params(self, evaluation: Evaluation) -> Params:
        """Return a setting's parameters, with any values that its training has found."""
        return evaluation.params

    def full_seconds(self, evaluation: Evaluation, n_rows: int) -> float:
        """Predict the time to train a setting in full on ``n_rows`` rows."""
        growth = self._fit_pace.growth(evaluation.n_rows, n_rows)
        return evaluation.mean("fit_time") * growth + self._preprocessing_on(evaluation, n_rows)

    def least_seconds(self, evaluation: Evaluation, n_rows: int) -> float:
        """Return the least time to allow for fitting a setting on ``n_rows`` rows."""
        return margin(n_rows / evaluation.n_rows) * self.full_seconds(evaluation, n_rows)

    def reserve(self, evaluation: Evaluation, n_rows: int, total: float) -> float:
        """Return how many of the search's ``total`` seconds to leave for the final fit."""
        return min(SPARE * self.least_seconds(evaluation, n_rows), MOST_FOR_THE_FINAL * total)

    def will_be_slowed(self, evaluation: Evaluation) -> bool:
        """Return whether a setting's final model will get a lower learning rate.

        Such a model is expected to do better than the setting's score in the search.
        """
        return False

    def timing_fit_seconds(self, evaluation: Evaluation, n_rows: int, seconds: float) -> float:
        """Return the seconds to spend on timing the model before the final fit, or 0 for none."""
        return 0

    def final(
        self, evaluation: Evaluation, n_rows: int, seconds: float, timing_fit: Fit | None = None
    ) -> tuple[Params, Stopping | None]:
        """Return the parameters and the stopping rule for a final fit within ``seconds``."""
        return evaluation.params, None

    def final_params(self, params: Params, fit: Fit) -> Params:
        """Return the parameters with which an ordinary ``fit`` would reproduce the final model."""
        return params

    def _learn_the_preprocessing(self, evaluation: Evaluation) -> None:
        if seconds := evaluation.mean("preprocessing_time"):
            self.preprocessing_pace.learn(evaluation.n_rows, seconds)

    def _preprocessing_on(self, evaluation: Evaluation, n_rows: int) -> float:
        """Predict the preprocessing time of a final fit, which cannot reuse a split's steps."""
        growth = self.preprocessing_pace.growth(evaluation.n_rows, n_rows)
        return evaluation.mean("preprocessing_time") * growth
