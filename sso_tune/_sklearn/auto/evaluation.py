"""One setting, and its fits under one plan."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.auto.plan import Plan
from sso_tune._sklearn.shared.scores import standard_error
from sso_tune._types import Array, Params

_N_RIVALS = 3  # whose differences from the leader show how much of its lead may be luck


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A trial as `SSOAutoSearch` reads it. Only the ``handicap`` is not from its record."""

    searched: Params | None  # ``None`` for the user's own settings
    params: Params  # with those that training fixes
    plan: Plan
    n_splits: int
    fits: Mapping[int, Fit] = field(default_factory=dict)
    id: int = -1  # of its trial, once it has one
    estimate: float | None = None  # of its mean score, if it was stopped in the race
    penalty: float = 0.0  # the score that it would lose, as there is no time to fit all the rows

    def but(self, **changes: Any) -> Self:
        """Return an evaluation that differs in these fields."""
        return dataclasses.replace(self, **changes)

    @property
    def is_baseline(self) -> bool:
        return self.searched is None

    @functools.cached_property
    def failure(self) -> str | None:
        """The reason why it has no score, if any of its fits has none."""
        return next((fit.reason for _, fit in sorted(self.fits.items()) if fit.reason), None)

    @property
    def was_too_slow(self) -> bool:
        return any(fit.was_too_slow for fit in self.fits.values())

    @property
    def is_complete(self) -> bool:
        return self.failure is None and len(self.fits) == self.n_splits

    @functools.cached_property
    def scores(self) -> Array:
        """The score on each split, with NaN for those not run."""
        scores = np.full(self.n_splits, np.nan)
        scores[list(self.fits)] = [fit.score for fit in self.fits.values()]
        return scores

    @functools.cached_property
    def score(self) -> float:
        """The mean over the splits, or an estimate of it. NaN for a failure."""
        if self.failure:
            return math.nan
        return float(self.scores.mean()) if self.estimate is None else self.estimate

    @property
    def penalised_score(self) -> float:
        """What settings are compared by."""
        return self.score - self.penalty

    @property
    def losses(self) -> Array:
        """The loss on each split, as the race takes them."""
        return self.penalty - self.scores

    @property
    def error(self) -> float:
        """The standard error of its score, or 0 if that is unknown."""
        return standard_error(self.parts) or 0.0

    @property
    def parts(self) -> Array:
        """The scores that show its noise: of the splits, or the blocks of a lone one."""
        return self.scores if self.n_splits > 1 else np.array(self.fits[0].block_scores)

    @property
    def n_rows(self) -> int:
        return round(self.mean("n_rows"))

    def mean(self, measure: str) -> float:
        """Return the mean of an attribute of its fits."""
        return float(np.mean([getattr(fit, measure) for fit in self.fits.values()]))


def is_clearly_better(
    leader: Evaluation, baseline: Evaluation, others: Sequence[Evaluation]
) -> bool:
    """Whether a lead is more than one standard error, after allowing for the leader's luck.

    The best of n like candidates is ahead by about sqrt(log n) of the errors between them.
    """
    rivals = sorted((e for e in others if e.is_complete), key=lambda e: -e.penalised_score)
    errors = filter(None, (_error_between(leader, rival) for rival in rivals))
    between = list(itertools.islice(errors, _N_RIVALS))
    error = _error_between(leader, baseline) or 0.0
    luck = math.sqrt(math.log(max(len(others), 1))) * min(np.median(between or [error]), error)
    return bool(leader.penalised_score - baseline.penalised_score > error + luck)


def _error_between(first: Evaluation, second: Evaluation) -> float | None:
    mine, theirs = first.parts, second.parts
    return standard_error(mine - theirs) if len(mine) == len(theirs) else None
