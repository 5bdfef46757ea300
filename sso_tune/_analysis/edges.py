"""Find the parameters whose ranges seem too narrow, because better values may lie beyond an end.

It is not enough that the best value lies at an end, since a search drives irrelevant parameters
there too. A model of the results must also show that they improve towards that end.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sso_tune._analysis.model import Model, fit_model_of_the_best
from sso_tune._analysis.ranges import ends_of, wider
from sso_tune._analysis.trials import TrialHistory
from sso_tune._optuna.distributions import axis_of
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
    indices = range(len(trials.objective.directions) if suspects else 0)
    models = [model for index in indices if (model := fit_model_of_the_best(trials, index))]
    return [e for e in suspects if any(_improves_towards(e, m, trials, middle) for m in models)]


def _near_ends(trials: TrialHistory, leaders: list[Record]) -> Iterator[PressedBound]:
    for name, distribution in trials.distributions.items():
        values = [leader.params[name] for leader in leaders if name in leader.params]
        if not values or name in trials.narrowed or (ends := ends_of(distribution)) is None:
            continue
        axis = axis_of(distribution)
        place = float(np.median([axis.encode(value) for value in values]))
        is_upper = place > 0.5
        low, high = ends
        end, step = axis.encode(high if is_upper else low), max(STEP, 1 / axis.levels)
        if abs(place - end) <= NEAR and (code := wider(name, distribution, upwards=is_upper)):
            yield PressedBound(name, is_upper, code, end, end - step if is_upper else end + step)


def _improves_towards(
    edge: PressedBound, model: Model, trials: TrialHistory, centre: Record
) -> bool:
    """Return whether the model is sure of a gain towards a bound, near the trial ``centre``."""
    pair = np.tile(trials.box.encode(centre.params), (2, 1))
    pair[:, trials.box.names.index(edge.name)] = edge.inner, edge.end
    gain, deviation = model.surrogate.difference(pair)
    return gain > max(SURE * deviation, LEAST_EFFECT)
