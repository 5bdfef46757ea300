"""Whether a candidate that has been scored on some folds can still beat the best."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from sso_tune._types import Array

N_YARDSTICKS = 4  # finishers that show how hard each fold is; the best alone was partly lucky
N_FRONT = 5  # leading candidates whose differences show the noise
MARGIN = 1.0  # in standard errors


class _Entrant(NamedTuple):
    loss: float
    id: int
    folds: Array


class Verdict(NamedTuple):
    loss: float  # an estimate of the mean over all folds
    yardsticks: list[int]  # the ids of the finishers that it was estimated from


class Race:
    """Losses are given by fold, with NaN for a fold not run. The order of `add` changes nothing."""

    def __init__(self) -> None:
        self._finishers: list[_Entrant] = []
        self._front: list[_Entrant] = []
        self._noise = 0.0

    @property
    def has_finisher(self) -> bool:
        return bool(self._finishers)

    def add(self, id_: int, loss: float, folds: Array) -> None:
        n_run, entrant = np.isfinite(folds).sum(), _Entrant(loss, id_, folds)
        if not math.isfinite(loss) or any(e.id == id_ for e in self._finishers + self._front):
            return
        if n_run == len(folds):
            self._finishers = sorted([*self._finishers, entrant])[:N_YARDSTICKS]
        if n_run > 1:
            self._front = sorted([*self._front, entrant])[:N_FRONT]
            with np.errstate(all="ignore"):
                self._noise = self._paired_deviation()

    def judge(self, folds: Array, *, in_a_hurry: bool = False) -> Verdict | None:
        """``None`` if it should go on. In a hurry, only a candidate that is ahead does."""
        run = ~np.isnan(folds)
        n_run, n_folds = int(run.sum()), len(folds)
        # Many folds are small folds, as in leave-one-out, and a few of those say little.
        if not (self._finishers and (1 if in_a_hurry else n_folds // 10) <= n_run < n_folds):
            return None
        best = self._finishers[0]
        # The standard error of a mean of k folds, as an estimate of the mean of all K.
        margin = 0 if in_a_hurry else MARGIN * self._noise * math.sqrt(1 / n_run - 1 / n_folds)
        with np.errstate(all="ignore"):
            usual = np.mean([finisher.folds for finisher in self._finishers], axis=0)
            loss = float(usual.mean() + (folds - usual)[run].mean())
            is_behind = (folds - best.folds)[run].mean() > 0 and loss - best.loss > margin
        return Verdict(loss, [finisher.id for finisher in self._finishers]) if is_behind else None

    def _paired_deviation(self) -> float:
        """Until there is a pair, the far larger deviation of one candidate's folds."""
        squares, freedom = 0.0, 0
        for first, second in itertools.combinations(self._front, 2):
            gaps = first.folds - second.folds
            gaps = gaps[np.isfinite(gaps)]
            if len(gaps) > 1 and gaps.any():  # twins show nothing of the noise
                squares, freedom = squares + float(gaps.var()) * len(gaps), freedom + len(gaps) - 1
        if freedom:
            return math.sqrt(squares / freedom)
        return float(np.nanstd(self._front[0].folds, ddof=1))
