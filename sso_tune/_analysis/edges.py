"""Find the parameters whose ranges seem too narrow, because better values may lie beyond an end.

It is not enough that the best value lies at an end, since a search drives irrelevant parameters
there too. A model of the results must also show that they improve towards that end.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sso_tune._analysis.ranges import ends_of, wider
from sso_tune._analysis.trials import TrialHistory
from sso_tune._model import fitting
from sso_tune._model.kernel import Features
from sso_tune._model.surrogate import Surrogate
from sso_tune._model.threads import one_blas_thread
from sso_tune._optuna.distributions import axis_of
from sso_tune._ranking import best_and_sample
from sso_tune._search.targets import loss_target
from sso_tune._tuning.trial import Record

FEWEST_TRIALS = 15
# The best value must lie within this fraction of the range from an end.
NEAR = 0.2
# The slope is measured over this fraction of the range, next to the end.
STEP = 0.1
# The predicted gain over the last `STEP` of the range must be at least this many of its standard
# deviations above 0.
SURE = 1.7
# The gain must also exceed this fraction of the standard deviation of the results, on the
# transformed (warped) scale that the model uses.
LEAST_EFFECT = 0.03
# The fit of the model may take this many steps, since a summary can afford a thorough fit.
N_STEPS = 50
# The model transforms (warps) the losses before it fits them. This prior on the offset of that
# transform is tighter than the prior that the search uses, so that slopes are measured on a stable
# scale.
WARP_OFFSET = (0.0, 0.5)
_MOST_TRIALS = 150


class PressedBound(NamedTuple):
    name: str
    is_upper: bool
    # This is a wider range to try, written as Python code.
    wider: str
    end: float
    # ``end`` and ``inner`` are the unit coordinates of the bound and of a point one step inside it.
    inner: float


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
        with (
            contextlib.suppress(*fitting.FAILURES),
            one_blas_thread(),
            np.errstate(all="raise", under="ignore"),
        ):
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
        low, high = ends
        end, step = axis.encode(high if is_upper else low), max(STEP, 1 / axis.levels)
        if abs(place - end) <= NEAR and (code := wider(name, distribution, upwards=is_upper)):
            yield PressedBound(name, is_upper, code, end, end - step if is_upper else end + step)


class _SlopeModel:
    """Predicts whether one objective improves towards a bound, near the trial ``centre``.

    It uses the same kind of Gaussian process as the search.
    """

    def __init__(self, trials: TrialHistory, index: int, centre: Record) -> None:
        records, self._box = trials.searched, trials.box
        history = trials.objective.history(records)
        gaps = loss_target(history, np.arange(len(records)), index).values
        target = loss_target(
            history, best_and_sample(gaps.argsort(kind="stable"), _MOST_TRIALS), index
        )
        points, self._centre = trials.points([records[row] for row in target.rows]), centre
        features, prior = (
            Features(self._box, points),
            fitting.Prior.of(self._box, warp_offset=WARP_OFFSET),
        )
        theta = fitting.find_mode(prior, features, points, target, N_STEPS).theta
        self._model = Surrogate(features, theta, points, target)

    def improves_towards(self, edge: PressedBound) -> bool:
        pair = np.tile(self._box.encode(self._centre.params), (2, 1))
        pair[:, self._box.names.index(edge.name)] = edge.inner, edge.end
        gain, deviation = self._model.difference(pair)
        return gain > max(SURE * deviation, LEAST_EFFECT)
