"""Whether a candidate that has been scored on some folds can still beat the best."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sso_tune._types import Array

N_REFERENCES = 4  # completed ones that show how hard each fold is; the best alone was partly lucky
N_FRONT = 5  # leading candidates whose differences show the noise
MARGIN = 1.0  # in standard errors


class _Contender(NamedTuple):
    loss: float
    id: int
    folds: Array


class Estimate(NamedTuple):
    loss: float  # an estimate of the mean over all folds
    references: list[int]  # the ids of the completed candidates that it was estimated from
    error: float  # its standard error, by how far the folds have disagreed so far


class RaceRule:
    """Judges losses by fold, with NaN for a fold not run. The order of `add` changes nothing."""

    def __init__(self) -> None:
        self._completed: list[_Contender] = []
        self._front: list[_Contender] = []
        self._compared: dict[int, Array] = {}  # the folds of all that have run two or more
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
        """Stop a candidate that is clearly behind. ``None`` if it should go on."""
        n_run, n_folds = int((~np.isnan(folds)).sum()), len(folds)
        # Many folds are small folds, as in leave-one-out, and a few of those say little.
        if not (self._completed and max(n_folds // 10, 1) <= n_run < n_folds):
            return None
        margin = MARGIN * _standard_error(self._noise, folds)
        estimate = self._estimate(folds)
        is_behind = self.lead(folds) < 0 and estimate.loss - self._completed[0].loss > margin
        return estimate if is_behind else None

    def lead(self, folds: Array) -> float:
        """How far a candidate is ahead of the best, on the folds that it has run."""
        run = ~np.isnan(folds)
        with np.errstate(all="ignore"):
            return float((self._completed[0].folds - folds)[run].mean()) if run.any() else -math.inf

    def concede(self, folds: Array) -> Estimate | None:
        """Stop a candidate wherever it stands. It never counts as better than the best."""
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
        """How much a candidate's gap varies between its folds, over all that have run several."""
        if not self._compared:
            return 0.0
        gaps = np.array([folds for _, folds in sorted(self._compared.items())]) - usual
        was_run = np.isfinite(gaps)
        counts = was_run.sum(axis=1, keepdims=True)
        offsets = gaps - gaps.sum(axis=1, where=was_run, keepdims=True) / counts
        return math.sqrt((offsets**2 / (counts - 1)).sum(where=was_run) / len(gaps))

    def _paired_deviation(self) -> float:
        """The noise of differences between candidates; until there is a pair, that of one."""
        squares, freedom = 0.0, 0
        for first, second in itertools.combinations(self._front, 2):
            gaps = first.folds - second.folds
            gaps = gaps[np.isfinite(gaps)]
            if len(gaps) > 1 and gaps.any():  # twins show nothing of the noise
                squares, freedom = squares + float(gaps.var()) * len(gaps), freedom + len(gaps) - 1
        if freedom:
            return math.sqrt(squares / freedom)
        return float(np.nanstd(self._front[0].folds, ddof=1))


def _standard_error(deviation: float, folds: Array) -> float:
    """The standard error of the mean of the folds run, as an estimate of the mean of all."""
    return deviation * math.sqrt(1 / int((~np.isnan(folds)).sum()) - 1 / len(folds))
