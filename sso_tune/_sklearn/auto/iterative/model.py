"""Find and train a model that trains in rounds, on its own or at the end of a pipeline."""

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sso_tune import _checks
from sso_tune._sklearn.auto.iterative.catboost_family import CATBOOST
from sso_tune._sklearn.auto.iterative.eval_rows import as_the_booster_sees
from sso_tune._sklearn.auto.iterative.family import EvalSet, Family
from sso_tune._sklearn.auto.iterative.forests_and_networks import FOREST, NETWORK
from sso_tune._sklearn.auto.iterative.lightgbm_family import LIGHTGBM
from sso_tune._sklearn.auto.iterative.sklearn_boosting import GRADIENT_BOOSTING, HISTOGRAM_BOOSTING
from sso_tune._sklearn.auto.iterative.stopping import Stopper
from sso_tune._sklearn.auto.iterative.xgboost_family import XGBOOST
from sso_tune._sklearn.shared.lineage import is_pipeline, last_step, lineage, set_by_user
from sso_tune._space.space import Space
from sso_tune._types import Params

FAMILIES = {
    "lightgbm.LGBMModel": LIGHTGBM,
    "xgboost.XGBModel": XGBOOST,
    "catboost.CatBoost": CATBOOST,
    "sklearn.BaseHistGradientBoosting": HISTOGRAM_BOOSTING,
    "sklearn.BaseGradientBoosting": GRADIENT_BOOSTING,
    "sklearn.ForestClassifier": FOREST,
    "sklearn.ForestRegressor": FOREST,
    "sklearn.BaseMultilayerPerceptron": NETWORK,
}


def kind_of(model: Any) -> str | None:
    """Return a model's key in `FAMILIES`, or ``None`` if it is of no family."""
    return next((kind for kind in lineage(model) if kind in FAMILIES), None)


def families_in(estimator: Any) -> list[tuple[Any, Family]]:
    """Return the boosters, forests and networks in an estimator, each with its `Family`.

    The estimator itself is included if it is such a model.
    """
    parts = [estimator, *estimator.get_params(deep=True).values()]
    return [(part, FAMILIES[kind]) for part in parts if (kind := kind_of(part))]


@dataclass(frozen=True)
class IterativeModel:
    """The model at the end of an estimator, if that model trains in rounds.

    The methods give parameter names as the outer estimator has them, with the ``prefix`` of any
    pipeline.
    """

    kind: str
    prefix: str
    # The user has changed these parameters from their defaults. The names have no prefix.
    user_set: Params

    @classmethod
    def find(cls, estimator: Any, space: Space) -> Self | None:
        """Return the estimator's last step as an `IterativeModel`.

        Return ``None`` if that step is of no known family, or if the space swaps it for another.
        """
        prefix, model = last_step(estimator)
        is_swapped = any(prefix.startswith(f"{name}__") for name in space.parameter_names)
        kind = kind_of(model)
        return None if kind is None or is_swapped else cls(kind, prefix, set_by_user(model))

    @property
    def family(self) -> Family:
        return FAMILIES[self.kind]

    @property
    def is_booster(self) -> bool:
        return self.family.is_booster

    def obstacle(self, estimator: Any, space: Space, fit_params: Params) -> str | None:
        """Return the reason why the model cannot be stopped between rounds, if there is one."""
        family, model, arguments = self.family, last_step(estimator)[1], self._own(fit_params)
        if any("XGBRF" in name or "Ranker" in name for name in lineage(model)):
            return f"it is a {type(model).__name__}"
        if not family.accepts(model):
            return "it has a fit of its own"
        for name, is_obstacle in family.obstacles.items():
            given = [self.user_set.get(name), arguments.get(name)]
            for value in [*given, *_values_in(space, self.prefix + name)]:
                if is_obstacle(value):
                    return f"it has {name}={_checks.brief(value)}"
        for name in family.own_stopping:
            if any(_values_in(space, self.prefix + name)):
                return f"the space has {self.prefix}{name}"
        unknown = arguments.keys() - {*family.arguments, family.offsets}
        return f"fit was given {', '.join(sorted(unknown))}" if unknown else None

    def name(self, aliases: tuple[str, ...], space: Space) -> str:
        """Return the name to use for a parameter that has several aliases.

        This is the alias that the user has set or that the space has. If neither uses any alias, it
        is the first name in ``aliases``.
        """
        used = {*(self.prefix + name for name in self.user_set), *space.parameter_names}
        names = [self.prefix + alias for alias in aliases]
        return next((name for name in reversed(names) if name in used), names[0])

    def without_own_stopping(self, estimator: Any) -> Params:
        """Return the settings that turn off the model's built-in early stopping, if it is on."""
        params = estimator.get_params()
        off = {self.prefix + name: value for name, value in self.family.own_stopping.items()}
        return {name: value for name, value in off.items() if params.get(name)}

    def eval_set(self, X: Any, y: Any, fit_params: Params) -> EvalSet:
        """Return the validation set for early stopping, with any weights and offsets.

        ``fit_params`` must already be cut down to the rows of ``X``.
        """
        arguments = self._own(fit_params)
        columns = (arguments.get(name or "") for name in ("sample_weight", self.family.offsets))
        return EvalSet(X, y, *(np.asarray(c) if _checks.is_batch(c) else None for c in columns))

    @contextlib.contextmanager
    def stopped_by(self, stopper: Stopper, model: Any, valid: EvalSet | None) -> Iterator[None]:
        """Within the context, make ``model.fit`` ask ``stopper`` after each round whether to stop.

        Only the ``fit`` of the last step is replaced, so a pipeline routes its arguments as usual.
        """
        pipelines = []
        while is_pipeline(model):
            pipelines.append(model)
            model = model.steps[-1][1]
        original_fit = model.fit

        def fit(X: Any, y: Any, **params: Any) -> Any:
            rows = as_the_booster_sees(valid, pipelines, model, y) if valid else None
            self.family.train(model, original_fit, {"X": X, "y": y, **params}, stopper, rows)
            return model

        model.fit = fit
        try:
            yield
        finally:
            del model.fit

    def first_rounds(self, fitted: Any, count: int) -> Any:
        """Return a copy of a fitted estimator whose booster keeps its first ``count`` rounds."""
        if not is_pipeline(fitted):
            assert self.family.first_rounds is not None
            return self.family.first_rounds(fitted, count)
        twin, (name, last) = copy.copy(fitted), fitted.steps[-1]
        twin.steps = [*fitted.steps[:-1], (name, self.first_rounds(last, count))]
        return twin

    def show_rounds(self, fitted: Any, name: str, count: int) -> None:
        """Set a fitted estimator's parameter ``name`` to the number of rounds that it kept."""
        model, name = last_step(fitted)[1], name.removeprefix(self.prefix)
        # LightGBM keeps aliased parameters in a dict, so it needs set_params.
        if self.family is LIGHTGBM:
            model.set_params(**{name: count})
        # CatBoost accepts no parameters once it is fitted.
        elif self.family is not CATBOOST:
            # XGBoost's set_params would corrupt constraints that are given by feature name.
            setattr(model, name, count)

    def chosen_by_the_rounds(self, fitted: Any) -> Params:
        """Return the defaults that the library derived from the requested number of rounds.

        A later fit that requests only the rounds that were kept needs these values to produce the
        same model.
        """
        if not self.family.follow_the_rounds:
            return {}
        model = last_step(fitted)[1]
        given, used = set(model.get_params()), model.get_all_params()
        if given.intersection(self.family.rate):
            given.update(self.family.rate)
        names = (name for name in self.family.follow_the_rounds if name not in given)
        return {self.prefix + name: used[name] for name in names if name in used}

    def _own(self, fit_params: Params) -> Params:
        """Return the arguments of ``fit`` that may reach this model, without its prefix."""
        given = {n.removeprefix(self.prefix): v for n, v in fit_params.items() if v is not None}
        return {name: value for name, value in given.items() if "__" not in name}


def _values_in(space: Space, name: str) -> list[Any]:
    """Return a parameter's choices, or values from all over its range."""
    axes = [branch[name] for branch in space.branches if name in branch]
    return [axis.decode(unit) for axis in axes for unit in np.linspace(0, 1, 101)]
