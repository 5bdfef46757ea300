"""A model that trains in rounds, bare or at the end of a pipeline, and how to train it."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import _safe_indexing  # documented, despite the underscore
from sklearn.utils.class_weight import compute_sample_weight

from sso_tune._sklearn.iterative.boosters import BOOSTERS
from sso_tune._sklearn.iterative.family import EvalSet, Family
from sso_tune._sklearn.iterative.forests_and_networks import FORESTS_AND_NETWORKS
from sso_tune._sklearn.iterative.stopping import Stopper
from sso_tune._sklearn.lineage import is_pipeline, lineage, set_by_user
from sso_tune._space.axes import Axis
from sso_tune._space.choices import Choices
from sso_tune._space.space import Space
from sso_tune._types import Array, Params

_FAMILIES = BOOSTERS | FORESTS_AND_NETWORKS


@dataclass(frozen=True)
class IterativeModel:
    """Names its parameters as the whole estimator does, with any pipeline's prefix."""

    kind: str
    prefix: str
    user_set: Params  # without the prefix

    @classmethod
    def find(cls, estimator: Any, space: Space) -> Self | None:
        """The model, if every candidate will have this one and it can be stopped."""
        prefix, steps = "", []
        while is_pipeline(estimator):
            name, estimator = estimator.steps[-1]
            steps.append(prefix + name)
            prefix += f"{name}__"
        kind = next((kind for kind in lineage(estimator) if kind in _FAMILIES), None)
        if kind is None or set(steps) & set(space.parameter_names):
            return None
        family, user_set = _FAMILIES[kind], set_by_user(estimator)
        is_unstoppable = any(
            value in values
            for name, values in family.unstoppable.items()
            for value in (user_set.get(name), *_listed(space, prefix + name))
        )
        is_other_kind = any("XGBRF" in name or "Ranker" in name for name in lineage(estimator))
        if is_other_kind or is_unstoppable or not family.accepts(estimator):
            return None
        return cls(kind, prefix, user_set)

    @property
    def family(self) -> Family:
        return _FAMILIES[self.kind]

    @property
    def is_booster(self) -> bool:
        return self.kind in BOOSTERS

    def name(self, aliases: tuple[str, ...], space: Space) -> str:
        """A parameter's name as the user or the space has it, or else its usual one."""
        used = {*(self.prefix + name for name in self.user_set), *space.parameter_names}
        names = [self.prefix + alias for alias in aliases]
        return next((name for name in reversed(names) if name in used), names[0])

    def without_own_stopping(self, estimator: Any) -> Params:
        """The settings that turn off its own early stopping, where that is on."""
        params = estimator.get_params()
        off = {self.prefix + name: value for name, value in self.family.own_stopping.items()}
        return {name: value for name, value in off.items() if params.get(name)}

    def housekeeping(self, n_threads: int | None) -> Params:
        """Settings that change no result: silence, and a share of the cores. The user's stand."""
        wanted = dict(self.family.quiet)
        if n_threads and self.family.threads:
            wanted[self.family.threads] = n_threads
        unset = (names for names in wanted if not self.user_set.keys() & set(names))
        return {self.prefix + names[0]: wanted[names] for names in unset}

    @contextlib.contextmanager
    def stopped_by(self, stopper: Stopper, model: Any, valid: EvalSet | None) -> Iterator[None]:
        """Have ``model.fit`` train under the stopper.

        Only the last step's own ``fit`` is replaced, so a pipeline routes its arguments as ever.
        """
        pipelines = []
        while is_pipeline(model):
            pipelines.append(model)
            model = model.steps[-1][1]
        own_fit = model.fit

        def fit(X: Any, y: Any, **params: Any) -> Any:
            rows = valid and _as_the_booster_sees(valid, pipelines, model, y)
            self.family.train(model, own_fit, {"X": X, "y": y, **params}, stopper, rows)
            return model

        model.fit = fit
        try:
            yield
        finally:
            del model.fit


def _listed(space: Space, name: str) -> list[Any]:
    axes: list[Axis | None] = [branch.get(name) for branch in space.branches]
    return [value for axis in axes if isinstance(axis, Choices) for value in axis.values]


def _as_the_booster_sees(
    valid: EvalSet, pipelines: list[Any], model: Any, y_train: Any
) -> EvalSet | None:
    """Put the rows through the steps that have just been fitted, and weigh them as in training."""
    X, y, weights = valid
    if is_classifier(model) and np.ndim(y) == 1:
        known = np.flatnonzero(np.isin(y, np.unique(y_train)))
        if not len(known):
            return None
        if len(known) < len(y):
            X, y = _safe_indexing(X, known), _safe_indexing(y, known)
            weights = None if weights is None else weights[known]
        if (of_classes := _class_weights(model, y, y_train)) is not None:
            weights = of_classes if weights is None else weights * of_classes
    for _, step in (step for pipeline in pipelines for step in pipeline.steps[:-1]):
        if hasattr(step, "transform"):  # a resampler has none, and acts only in training
            X = step.transform(X)
    return EvalSet(X, y, weights)


def _class_weights(model: Any, y: Any, y_train: Any) -> Array | None:
    """Unweighted, the loss of a model that favours a rare class is lowest at the first round."""
    if "catboost.CatBoost" in lineage(model):  # which weighs these rows itself
        return None
    params = model.get_params()
    if params.get("scale_pos_weight"):
        return np.where(np.asarray(y) == np.unique(y_train)[-1], params["scale_pos_weight"], 1.0)
    weights = "balanced" if params.get("is_unbalance") else params.get("class_weight")
    if isinstance(weights, dict):
        return np.array([weights.get(label, 1.0) for label in y])
    return compute_sample_weight(weights, y) if weights else None
