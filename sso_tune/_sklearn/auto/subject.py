"""What a search is about, before it has any plan."""

from dataclasses import dataclass
from typing import Any, Self

from sso_tune._sklearn.auto.fitting.fitter import Fitter
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.auto.splitting.given_splits import GivenSplits, given_splits, row_structure
from sso_tune._sklearn.auto.splitting.samples import Sampler
from sso_tune._sklearn.auto.splitting.splits import RowStructure
from sso_tune._sklearn.auto.training.choosing import choose_training
from sso_tune._sklearn.auto.training.plain import Training
from sso_tune._sklearn.shared.problem import Problem


@dataclass(frozen=True)
class Subject:
    """The problem, with how its model is trained and how its rows may be split."""

    problem: Problem
    training: Training
    structure: RowStructure
    given_splits: GivenSplits

    @classmethod
    def of(cls, problem: Problem, space: Any, where: Any, cv: Any) -> Self:
        training, structure = choose_training(problem, space, where), row_structure(problem, cv)
        return cls(problem, training, structure, given_splits(problem, cv, structure))

    @property
    def n_rows(self) -> int:
        return len(self.structure.classes)

    def fitter(self, plan: Plan, *, weighs_models: bool = False, is_exact: bool = False) -> Fitter:
        """Return the fitter of the search that has this plan."""
        sampler = Sampler(self.structure, self.given_splits, plan.seed)
        options = {"weighs_models": weighs_models, "is_exact": is_exact}
        return Fitter(self.problem, self.training, sampler, plan, **options)
