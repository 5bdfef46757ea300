"""Decide whether a candidate that has been scored on some folds can still beat the best."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sso_tune._types import Array

# This many of the best completed candidates show how hard each fold is. The best candidate alone
# would not do, because it was partly lucky.
N_REFERENCES = 4
# The noise is estimated from the differences between this many leading candidates.
N_FRONT = 5
MARGIN = 1.0  # in standard errors


class _Contender(NamedTuple):
    loss: float
    id: int
    folds: Array


class Estimate(NamedTuple):
    """The estimated result of a candidate that was stopped before it ran all folds.

    ``loss`` estimates the mean over all folds, and ``references`` holds the ids of the completed
    candidates that the estimate is based on. ``error`` is the standard error of ``loss``, judged by
    how much the folds have disagreed so far.
    """

    loss: float
    references: list[int]
    error: float


class RaceRule:
    """Decides whether to stop a candidate, by comparing its folds with those of the best.

    A ``folds`` array holds one loss per fold, with NaN for a fold that has not been run. The order
    in which candidates are added does not affect the decisions.
    """

    def __init__(self) -> None:
        self._completed: list[_Contender] = []
        self._front: list[_Contender] = []
        # This holds the fold losses of every candidate that has run at least two folds, by id.
        self._compared: dict[int, Array] = {}
        self._noise = 0.0

    @property
    def has_completed(self) -> bool:
        return bool(self._completed)

    def add(self, id_: int, loss: float, folds: Array) -> None:
        n_run, contender = np.isfinite(folds).sum(), _Contender(loss, id_, folds)
        if not math.isfinite(loss) or any(e.id == id_ for e in self._completed + self._front):
            return
        if n_run == len(folds):
            self._completed = sorted([*self._completed, contender])[:N_REFERENCES]
        if n_run > 1:
            self._compared[id_] = folds
            self._front = sorted([*self._front, contender])[:N_FRONT]
            with np.errstate(all="ignore"):
                self._noise = self._paired_deviation()

    def judge(self, folds: Array) -> Estimate | None:
        """Return an estimate if the candidate is clearly behind, or ``None`` if it should go on."""
        n_run, n_folds = int((~np.isnan(folds)).sum()), len(folds)
        # A candidate first runs about a tenth of the folds. When there are many folds, as in
        # leave-one-out, each fold is small and a few of them say little.
        if not (self._completed and max(n_folds // 10, 1) <= n_run < n_folds):
            return None
        margin = MARGIN * _standard_error(self._noise, folds)
        estimate = self._estimate(folds)
        is_behind = self.lead(folds) < 0 and estimate.loss - self._completed[0].loss > margin
        return estimate if is_behind else None

    def lead(self, folds: Array) -> float:
        """Return how far a candidate is ahead of the best, on the folds that it has run."""
        run = ~np.isnan(folds)
        with np.errstate(all="ignore"):
            return float((self._completed[0].folds - folds)[run].mean()) if run.any() else -math.inf

    def concede(self, folds: Array) -> Estimate | None:
        """Return an estimate for a candidate that must stop, whether or not it is behind.

        The estimate is never better than the best loss. Return ``None`` if the candidate has run no
        fold, or if no candidate has completed.
        """
        if not self._completed or np.isnan(folds).all():
            return None
        estimate = self._estimate(folds)
        return estimate._replace(loss=max(estimate.loss, self._completed[0].loss))

    def _estimate(self, folds: Array) -> Estimate:
        with np.errstate(all="ignore"):
            usual = np.mean([trial.folds for trial in self._completed], axis=0)
            loss = float(usual.mean() + (folds - usual)[~np.isnan(folds)].mean())
            error = _standard_error(max(self._noise, self._disagreement(usual)), folds)
        return Estimate(loss, [trial.id for trial in self._completed], error)

    def _disagreement(self, usual: Array) -> float:
        """Return how much a candidate's difference from the typical loss varies between folds.

        The array ``usual`` holds the typical loss of each fold. The result is a standard deviation,
        pooled over all candidates that have run several folds.
        """
        if not self._compared:
            return 0.0
        gaps = np.array([folds for _, folds in sorted(self._compared.items())]) - usual
        was_run = np.isfinite(gaps)
        counts = was_run.sum(axis=1, keepdims=True)
        offsets = gaps - gaps.sum(axis=1, where=was_run, keepdims=True) / counts
        return math.sqrt((offsets**2 / (counts - 1)).sum(where=was_run) / len(gaps))

    def _paired_deviation(self) -> float:
        """Return the standard deviation of the per-fold differences between leading candidates.

        Until two candidates can be compared, return the standard deviation of the best candidate's
        fold losses.
        """
        squares, freedom = 0.0, 0
        for first, second in itertools.combinations(self._front, 2):
            gaps = first.folds - second.folds
            gaps = gaps[np.isfinite(gaps)]
            # Two candidates with identical losses say nothing about the noise.
            if len(gaps) > 1 and gaps.any():
                squares, freedom = squares + float(gaps.var()) * len(gaps), freedom + len(gaps) - 1
        if freedom:
            return math.sqrt(squares / freedom)
        return float(np.nanstd(self._front[0].folds, ddof=1))


def _standard_error(deviation: float, folds: Array) -> float:
    """Return the standard error of estimating the mean of all folds from the folds run so far."""
    return deviation * math.sqrt(1 / int((~np.isnan(folds)).sum()) - 1 / len(folds))
