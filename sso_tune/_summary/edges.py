"""Find the parameters whose best values press against an end of their range.

Lying at an end is not enough, since a search drives irrelevant parameters there too. A model
of the results must also show that they improve towards that end.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sso_tune._model import fitting
from sso_tune._model.kernel import Features
from sso_tune._model.surrogate import Surrogate
from sso_tune._model.threads import one_blas_thread
from sso_tune._optuna.distributions import axis_of
from sso_tune._ranking import best_and_sample
from sso_tune._search.targets import loss_target
from sso_tune._summary.ranges import ends_of, wider
from sso_tune._summary.trials import TrialHistory
from sso_tune._tuning.trial import Record

FEWEST_TRIALS = 15
NEAR = 0.2  # of a range: how close to its end the best must lie
STEP = 0.1  # of a range: the last stretch, over which the slope is taken
SURE = 1.7  # standard deviations, by which the slope must exceed 0
LEAST_EFFECT = 0.03  # of the results' standard deviation, over that stretch
N_STEPS = 50  # of the fit, which can take its time here
# The prior on the warp's bend is firmer than the search's, so that a slope is on a steady scale.
WARP_OFFSET = (0.0, 0.5)
_MOST_TRIALS = 150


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
        end, step = axis.encode(ends[is_upper]), max(STEP, 1 / axis.levels)
        if abs(place - end) <= NEAR and (code := wider(name, distribution, upwards=is_upper)):
            yield PressedBound(name, is_upper, code, end, end - step if is_upper else end + step)


class _SlopeModel:
    """The search's own kind of model of one objective, asked about the neighbours of one trial."""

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
