"""Decide whether a candidate that has been scored on some parts can still beat the best."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sso_tune._types import Array

# This many of the best completed candidates show how hard each part is. The best candidate alone
# would not do, because it was partly lucky.
N_REFERENCES = 4
# The noise is estimated from the differences between this many leading candidates.
N_FRONT = 5
MARGIN = 1.0  # in standard errors
# In a race by ratios, a part counts as at least this share of the mean size. Until two candidates
# can be compared, the noise is at most the second share of the best loss.
LEAST_SCALE, FIRST_NOISE = 1e-3, 0.3


class _Contender(NamedTuple):
    loss: float
    id: int
    parts: Array


class Estimate(NamedTuple):
    """The estimated result of a candidate that was stopped before it ran all parts.

    ``loss`` estimates the mean over all parts, and ``references`` holds the ids of the completed
    candidates that the estimate is based on. ``error`` is the standard error of ``loss``, judged by
    how much the parts have disagreed so far.
    """

    loss: float
    references: list[int]
    error: float


class RaceRule:
    """Decides whether to stop a candidate, by comparing its parts with those of the best.

    A ``parts`` array holds one loss per part, with NaN for a part that has not been run. The order
    in which candidates are added does not affect the decisions.

    A candidate is expected to trail by the same amount on every part. With ``by_ratios``, it is
    expected to trail by the same share of each part's usual loss.
    """

    def __init__(self, *, by_ratios: bool = False) -> None:
        self._by_ratios = by_ratios
        # This holds the size of each part, relative to their mean.
        self.scales: Array = np.ones(0)
        self._completed: list[_Contender] = []
        self._front: list[_Contender] = []
        # This holds the id, the loss and the parts of every candidate that has run at least two.
        self._compared: dict[int, tuple[int, float, Array]] = {}
        self._noise = 0.0

    @property
    def has_completed(self) -> bool:
        return bool(self._completed)

    def add(self, id_: int, loss: float, parts: Array) -> None:
        n_run, contender = np.isfinite(parts).sum(), _Contender(loss, id_, parts)
        if not math.isfinite(loss) or any(e.id == id_ for e in self._completed + self._front):
            return
        if n_run == len(parts):
            self._completed = sorted([*self._completed, contender])[:N_REFERENCES]
        self.scales = self._scales(len(parts))
        if n_run > 1:
            self._compared[id_] = id_, loss, parts
            self._front = sorted([*self._front, contender])[:N_FRONT]
            with np.errstate(all="ignore"):
                self._noise = self._paired_deviation()

    def judge(self, parts: Array) -> Estimate | None:
        """Return an estimate if the candidate is clearly behind, or ``None`` if it should go on."""
        n_run, n_parts = int((~np.isnan(parts)).sum()), len(parts)
        # A candidate first runs about a tenth of the parts. When there are many parts, as in
        # leave-one-out, each part is small and a few of them say little.
        if not (self._completed and max(n_parts // 10, 1) <= n_run < n_parts):
            return None
        margin = MARGIN * self._standard_error(self._noise, parts)
        estimate = self._estimate(parts)
        is_behind = self.lead(parts) < 0 and estimate.loss - self._completed[0].loss > margin
        return estimate if is_behind else None

    def lead(self, parts: Array) -> float:
        """Return how far a candidate is ahead of the best, on the parts that it has run."""
        run = ~np.isnan(parts)
        with np.errstate(all="ignore"):
            return float((self._completed[0].parts - parts)[run].mean()) if run.any() else -math.inf

    def concede(self, parts: Array) -> Estimate | None:
        """Return an estimate for a candidate that must stop, whether or not it is behind.

        The estimate is never better than the best loss. Return ``None`` if the candidate has run no
        part, or if no candidate has completed.
        """
        if not self._completed or np.isnan(parts).all():
            return None
        estimate = self._estimate(parts)
        return estimate._replace(loss=max(estimate.loss, self._completed[0].loss))

    @property
    def _usual(self) -> Array:
        return np.mean([trial.parts for trial in self._completed], axis=0)

    def _scales(self, n_parts: int) -> Array:
        with np.errstate(all="ignore"):
            # Ratios mean nothing if the losses lie on both sides of 0.
            if not (self._by_ratios and self._completed and _has_one_sign(usual := self._usual)):
                return np.ones(n_parts)
            return np.maximum(usual / usual.mean(), LEAST_SCALE)

    def _estimate(self, parts: Array) -> Estimate:
        with np.errstate(all="ignore"):
            usual, run = self._usual, ~np.isnan(parts)
            loss = float(usual.mean() + (parts - usual)[run].mean() / self.scales[run].mean())
            error = self._standard_error(max(self._noise, self._disagreement(usual)), parts)
            error *= float(self._growth(np.array([loss]))[0])
        return Estimate(loss, [trial.id for trial in self._completed], error)

    def _disagreement(self, usual: Array) -> float:
        """Return how much a candidate's difference from the typical loss varies between parts.

        The array ``usual`` holds the typical loss of each part. The result is a standard deviation,
        pooled over all candidates that have run several parts.
        """
        if not self._compared:
            return 0.0
        _, losses, parts = map(np.array, zip(*sorted(self._compared.values()), strict=True))
        return math.sqrt((self._variances(parts - usual) / self._growth(losses) ** 2).mean())

    def _growth(self, losses: Array) -> Array:
        """Return how many times noisier than the best candidate one with each loss should be."""
        best = self._completed[0].loss
        return (
            np.maximum(losses / best, 1) if np.ptp(self.scales) and best else np.ones(len(losses))
        )

    def _variances(self, gaps: Array) -> Array:
        """Return the variance of each row's gaps, for a part of the mean size."""
        was_run = np.isfinite(gaps)
        gaps, scales = np.where(was_run, gaps, 0), self.scales * was_run
        offsets = gaps - scales * (gaps.sum(axis=1) / scales.sum(axis=1))[:, None]
        counts = was_run.sum(axis=1)
        return (offsets**2).sum(axis=1) / (scales**2).sum(axis=1) * counts / (counts - 1)

    def _paired_deviation(self) -> float:
        """Return the standard deviation of the per-part differences between leading candidates.

        Until two candidates can be compared, return the standard deviation of the best candidate's
        part losses.
        """
        squares, freedom = 0.0, 0
        for first, second in itertools.combinations(self._front, 2):
            gaps = first.parts - second.parts
            shared = gaps[np.isfinite(gaps)]
            # Two candidates with identical losses say nothing about the noise.
            if len(shared) > 1 and shared.any():
                squares += float(self._variances(gaps[None])[0]) * (len(shared) - 1)
                freedom += len(shared) - 1
        if freedom:
            return math.sqrt(squares / freedom)
        best = self._front[0]
        deviation = float(np.nanstd(best.parts, ddof=1))
        return min(deviation, FIRST_NOISE * abs(best.loss)) if np.ptp(self.scales) else deviation

    def _standard_error(self, deviation: float, parts: Array) -> float:
        """Return the standard error of the mean of all parts, as estimated from those so far."""
        run, left = self.scales[~np.isnan(parts)], self.scales[np.isnan(parts)]
        of_the_gap = left.sum() ** 2 * (run @ run) / run.sum() ** 2
        return deviation * math.sqrt(left @ left + of_the_gap) / len(parts)


def _has_one_sign(losses: Array) -> bool:
    return bool(np.isfinite(losses.sum()) and (losses > 0).any() != (losses < 0).any())
