"""One setting, and its fits on the splits of one stage."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sso_tune._pruning.racing import Estimate
from sso_tune._sklearn.auto.fitting.fits import Fit
from sso_tune._sklearn.shared.scores import standard_error
from sso_tune._types import Array, Params

_N_RIVALS = 3  # whose differences from the leader show how much of its lead may be luck


@dataclass(eq=False)
class Evaluation:
    searched: Params | None  # ``None`` for the user's own settings
    params: Params  # with those that are fixed for the stage
    n_splits: int
    fits: dict[int, Fit] = field(default_factory=dict)
    estimate: Estimate | None = None  # if it was stopped in the race
    failure: str | None = None
    handicap: float = 0.0  # the score that it would lose, as there is no time to fit all the rows
    model: Any = None  # of one split, while it may have to stand in for the final one
    model_fit: Fit | None = None  # from which that came
    started: float = field(default_factory=time.time)
    ended: float | None = None
    is_probe: bool = False  # which is only timed, and compared with nothing
    is_on_a_sample: bool = True  # of the training rows, rather than on all of them

    def add(self, split: int, fit: Fit) -> None:
        self.fits[split] = fit
        if fit.was_too_slow:
            self.failure = "it was too slow"
        elif fit.failure:
            self.failure = f"{type(fit.failure.error).__name__}: {fit.failure.error}"
        elif not fit.has_score:
            self.failure = f"its score was {fit.score}"
        elif self.model is None:
            self.model, self.model_fit = fit.model, fit
        fit.model = None

    @property
    def is_own(self) -> bool:
        return self.searched is None

    @property
    def is_complete(self) -> bool:
        return self.failure is None and len(self.fits) == self.n_splits

    @property
    def has_ended(self) -> bool:
        return bool(self.is_complete or self.failure or self.estimate)

    @property
    def scores(self) -> Array:
        """By split, with NaN for those not run."""
        scores = np.full(self.n_splits, np.nan)
        scores[list(self.fits)] = [fit.score for fit in self.fits.values()]
        return scores

    @property
    def score(self) -> float:
        """The mean over the splits, or an estimate of it. NaN for a failure."""
        if self.failure:
            return math.nan
        return self.handicap - self.estimate.loss if self.estimate else float(self.scores.mean())

    @property
    def merit(self) -> float:
        """What settings are compared by."""
        return self.score - self.handicap

    @property
    def losses(self) -> Array:
        """By split, as the race takes them."""
        return self.handicap - self.scores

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
        return float(np.mean([getattr(fit, measure) for fit in self.fits.values()]))


def is_clearly_better(leader: Evaluation, own: Evaluation, others: Sequence[Evaluation]) -> bool:
    """Whether a lead is more than one standard error, after allowing for the leader's luck.

    The best of n like candidates is ahead by about sqrt(log n) of the errors between them.
    """
    rivals = sorted((e for e in others if e.is_complete), key=lambda e: -e.merit)
    between = list(filter(None, (_error_between(leader, rival) for rival in rivals)))[:_N_RIVALS]
    error = _error_between(leader, own) or 0.0
    luck = math.sqrt(math.log(max(len(others), 1))) * min(np.median(between or [error]), error)
    return bool(leader.merit - own.merit > error + luck)


def _error_between(first: Evaluation, second: Evaluation) -> float | None:
    mine, theirs = first.parts, second.parts
    return standard_error(mine - theirs) if len(mine) == len(theirs) else None
