"""Find the parameters whose best values press against an end of their range.

Lying at an end is not enough, since a search drives irrelevant parameters there too. A model
of the results must also show that they improve towards that end.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from sso_tune._model.threads import one_blas_thread
from sso_tune._optuna.distributions import axis_of
from sso_tune._quiet import ignoring_warnings
from sso_tune._ranking import best_and_sample
from sso_tune._search.targets import loss_target
from sso_tune._summary.ranges import ends_of, wider
from sso_tune._summary.trials import TrialHistory
from sso_tune._tuning.trial import Record
from sso_tune._types import Array

FEWEST_TRIALS = 15
NEAR = 0.2  # of a range: how close to its end the best must lie
STEP = 0.1  # of a range: the last stretch, over which the slope is taken
SURE = 2.0  # standard deviations, by which the slope must exceed 0
LEAST_EFFECT = 0.02  # of the results' standard deviation, over that stretch
_MOST_TRIALS, _MOST_CHOICES = 150, 8


class PressedBound(NamedTuple):
    name: str
    is_upper: bool
    wider: str  # a range to try, as code
    end: float
    inner: float  # the coordinates of that end, and of a step inside it


def has_evidence(trials: TrialHistory) -> bool:
    return len(trials.searched) >= max(FEWEST_TRIALS, len(trials.distributions) + 1)


def find_edges(trials: TrialHistory) -> list[PressedBound]:
    leaders = trials.objective.front(trials.searched)
    if not (leaders and has_evidence(trials)):
        return []
    leaders = leaders if trials.objective.is_several else leaders[:1]
    middle = leaders[len(leaders) // 2]
    suspects = [edge for edge in _near_ends(trials, leaders) if edge.name in middle.params]
    found: set[PressedBound] = set()
    for index in range(len(trials.objective.directions) if suspects else 0):
        model = _SlopeModel(trials, index, middle)
        found.update(edge for edge in suspects if model.improves_towards(edge))
    return [edge for edge in suspects if edge in found]


def _near_ends(trials: TrialHistory, leaders: list[Record]) -> Iterator[PressedBound]:
    for name, distribution in trials.distributions.items():
        values = [leader.params[name] for leader in leaders if name in leader.params]
        if not values or (ends := ends_of(distribution)) is None:
            continue
        axis = axis_of(distribution)
        place = float(np.median([axis.encode(value) for value in values]))
        is_upper = place > 0.5
        end, step = axis.encode(ends[is_upper]), max(STEP, 1 / axis.levels)
        if abs(place - end) <= NEAR and (code := wider(name, distribution, upwards=is_upper)):
            yield PressedBound(name, is_upper, code, end, end - step if is_upper else end + step)


class _SlopeModel:
    """A Gaussian process of one objective, to be asked about the neighbours of one trial."""

    def __init__(self, trials: TrialHistory, index: int, centre: Record) -> None:
        records = trials.searched
        gaps = loss_target(trials.objective.history(records), np.arange(len(records)), index).values
        rows = best_and_sample(gaps.argsort(kind="stable"), _MOST_TRIALS)
        records = [centre, *(records[row] for row in rows)]
        blocks = {name: _columns(name, one, records) for name, one in trials.distributions.items()}
        starts = np.cumsum([0, *(block.shape[1] for block in blocks.values())])
        self._column = dict(zip(blocks, starts.tolist(), strict=False))
        points, losses = np.hstack(list(blocks.values())), np.log1p(gaps[rows])
        self._centre = points[0]
        smooth = Matern(np.ones(points.shape[1]), (0.1, 100), nu=2.5)
        kernel = ConstantKernel(1, (0.1, 100)) * smooth + WhiteKernel(0.01, (1e-5, 1))
        with one_blas_thread(), ignoring_warnings():  # about those bounds
            standardised = (losses - losses.mean()) / (losses.std() or 1)
            self._process = GaussianProcessRegressor(kernel).fit(points[1:], standardised)

    def improves_towards(self, edge: PressedBound) -> bool:
        pair = np.tile(self._centre, (2, 1))
        pair[:, self._column[edge.name]] = edge.inner, edge.end
        mean, covariance = self._process.predict(pair, return_cov=True)
        noise = self._process.kernel_.k2.noise_level
        variance = covariance.trace() - 2 * covariance[0, 1] - 2 * noise
        return bool(mean[0] - mean[1] > max(SURE * max(variance, 0) ** 0.5, LEAST_EFFECT))


def _columns(name: str, distribution: Any, records: list[Record]) -> Array:
    """One column for numbers, and for anything else one for each common choice."""
    axis = axis_of(distribution)
    units = np.array([axis.encode(r.params[name]) if name in r.params else 0.5 for r in records])
    if axis.ordered:
        return units[:, None]
    common = [unit for unit, _ in Counter(units.tolist()).most_common(_MOST_CHOICES)]
    return 1.0 * (units[:, None] == common)
