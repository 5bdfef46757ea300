"""Hold the fits and scores of one setting, and compare the scores of two settings."""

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

# The best candidate is compared with this many runners-up, to estimate how much of its lead over
# the baseline may be luck.
_N_RIVALS = 3


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of one trial: a setting, and its fit on each split that it has run.

    The ``plan`` says which rows and splits the fits used.

    Everything except the ``penalty`` can be rebuilt from the trial's record.
    """

    # These are the values that the search chose, or ``None`` for the baseline.
    searched: Params | None
    # These are all the parameters that are set on the estimator: the searched values, and any that
    # the `Training` adds, such as a booster's learning rate.
    params: Params
    plan: Plan
    n_splits: int
    fits: Mapping[int, Fit] = field(default_factory=dict)
    # This is the id of the trial, or -1 until there is a trial.
    id: int = -1
    # If the race stopped the setting before its last split, this estimates its mean score.
    estimate: float | None = None
    # This is the score that the setting is expected to lose because there is no time to fit it on
    # all the rows.
    penalty: float = 0.0

    def but(self, **changes: Any) -> Self:
        """Return an evaluation that differs in these fields."""
        return dataclasses.replace(self, **changes)

    @property
    def is_baseline(self) -> bool:
        return self.searched is None

    @functools.cached_property
    def failure(self) -> str | None:
        """The reason why the first failed fit has no score, or ``None`` if no fit failed."""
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
        """The mean score over the splits, or an estimate of that mean. It is NaN for a failure."""
        if self.failure:
            return math.nan
        return float(self.scores.mean()) if self.estimate is None else self.estimate

    @property
    def penalised_score(self) -> float:
        """The score minus the penalty, by which settings are compared."""
        return self.score - self.penalty

    @property
    def losses(self) -> Array:
        """The negated penalised score on each split, since the race minimises losses."""
        return self.penalty - self.scores

    @property
    def error(self) -> float:
        """The standard error of the score, or 0 if that is unknown."""
        return standard_error(self.parts) or 0.0

    @property
    def parts(self) -> Array:
        """The scores from which the standard error is computed, usually one for each split.

        With a single split, the test rows are divided into blocks, and each block gives one score.
        """
        return self.scores if self.n_splits > 1 else np.array(self.fits[0].block_scores)

    @property
    def n_rows(self) -> int:
        return round(self.mean("n_rows"))

    def mean(self, measure: str) -> float:
        """Return the mean of the attribute ``measure`` over the fits."""
        return float(np.mean([getattr(fit, measure) for fit in self.fits.values()]))


def is_clearly_better(
    leader: Evaluation, baseline: Evaluation, others: Sequence[Evaluation]
) -> bool:
    """Return whether ``leader``, the best candidate, beats the baseline by more than chance.

    The lead must exceed one standard error, plus an allowance for the luck of being the best of the
    candidates in ``others``. The best of n equally good candidates is ahead by about sqrt(log n)
    times the standard error of the differences between them.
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
