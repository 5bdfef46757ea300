"""Gather what is known about a search before any fit has been run or planned."""

from dataclasses import dataclass
from typing import Any, Self

from sso_tune._sklearn.auto.iterative.model import IterativeModel
from sso_tune._sklearn.auto.ready_spaces import ready_recipe
from sso_tune._sklearn.auto.ready_spaces.data_profile import count_rows
from sso_tune._sklearn.auto.ready_spaces.recipe import Recipe
from sso_tune._sklearn.auto.scoring.metric import Metric, choose_metric
from sso_tune._sklearn.auto.scoring.own_loss import require_the_same_loss
from sso_tune._sklearn.auto.splitting.given_splits import GivenSplits, given_splits, row_structure
from sso_tune._sklearn.auto.splitting.splits import RowStructure
from sso_tune._sklearn.auto.training.boosted import BoostedTraining
from sso_tune._sklearn.auto.training.plain import Training
from sso_tune._sklearn.auto.training.rules import rule_reads
from sso_tune._sklearn.auto.training.stopped import StoppedTraining
from sso_tune._sklearn.shared.metric_name import R2
from sso_tune._sklearn.shared.names import check_names
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._space.space import Space


@dataclass(frozen=True)
class Subject:
    """The problem, together with its metric, how its model is trained and how its rows split."""

    problem: Problem
    metric: Metric
    training: Training
    structure: RowStructure
    given_splits: GivenSplits

    @classmethod
    def of(cls, problem: Problem, space: Any, where: Any, cv: Any, scoring: Any) -> Self:
        metric, problem = choose_metric(problem, scoring)
        training, structure = _choose_training(problem, space, where), row_structure(problem, cv)
        if scoring is None and space is not None and (metric.name == R2 or metric.corrections):
            require_the_same_loss(problem.estimator, training.space)
        return cls(problem, metric, training, structure, given_splits(problem, cv, structure))

    @property
    def n_rows(self) -> int:
        return len(self.structure.classes)

    @property
    def corrections(self) -> list[str]:
        """Phrases for what this search does to get true scores, which older releases did not do.

        They enter the stored hash of the problem, so that scores made without them never count.
        """
        has_long_copies = self.structure.has_long_copies
        return self.metric.corrections + ["with copied rows kept together"] * has_long_copies


def _choose_training(problem: Problem, given_space: Any, where: Any) -> Training:
    """Choose the space, and whether the estimator is trained in rounds or as an ordinary model."""
    estimator, fit_params, n_rows = problem.estimator, problem.routed.fit, count_rows(problem.X)
    recipe = Recipe({})
    if given_space is None:
        has_weights = any(
            name.endswith("sample_weight") and value is not None
            for name, value in fit_params.items()
        )
        recipe = ready_recipe(estimator, problem.X, problem.y, has_weights=has_weights)
    space = Space(recipe.space if given_space is None else given_space).restricted(where)
    check_names(estimator, space, "space")
    space.require_allowed_settings()
    model = IterativeModel.find(estimator, space)
    if model is None:
        return Training(estimator, space, recipe, n_rows)
    reason = model.obstacle(estimator, space, fit_params)
    rounds = model.name(model.family.rounds, space)
    # If the ``where`` rule depends on the number of rounds, that number must be searched, and no
    # fit may change it.
    if rule_reads(space, rounds):
        reason = f"where reads {rounds}"
    if any(rounds in {*branch.parents(), *branch.conditions} for branch in space.branches):
        reason = f"{rounds} is part of a condition"
    if reason:
        return Training(estimator, space, recipe, n_rows, model, reason)
    kind = BoostedTraining if model.is_booster else StoppedTraining
    return kind(estimator, space, recipe, n_rows, model)
