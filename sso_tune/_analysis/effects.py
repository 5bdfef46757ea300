"""Say how the objective changes along each parameter that matters, and where it is best."""

from typing import Any, NamedTuple

import numpy as np

from sso_tune._analysis.importance import importances
from sso_tune._analysis.model import Model
from sso_tune._analysis.trials import TrialHistory
from sso_tune._space.choices import Choices
from sso_tune._types import Array, Indices

# A parameter with a smaller share of the importance is neither drawn nor described.
LEAST_SHARE = 0.02
MOST_EFFECTS = 9
_N_POINTS = 101
# A parameter's value is as good as its best value if its prediction trails by at most this share of
# the range of all the predictions, or by less than the standard deviation of that gap.
_AS_GOOD = 0.05


class ParameterEffect(NamedTuple):
    """Holds the model's predictions for the values of one parameter.

    The other parameters keep the values that they had in the best trial.
    """

    name: str
    share: float
    values: list[Any]
    # These are in the objective's units. The band is two standard deviations wide on each side.
    means: Array
    lows: Array
    highs: Array
    # These are the indices of the best values. Of an ordered parameter, they are neighbours.
    best: Indices
    is_ordered: bool
    # This is true if some trials broke the run's limits, which the predictions do not allow for.
    ignores_limits: bool

    def in_words(self) -> str:
        texts = _as_texts(self.values)
        best, caveat = [texts[index] for index in self.best], ", limits aside" * self.ignores_limits
        if len(best) == len(texts):
            return "no value was clearly best"
        if self.is_ordered and len(best) > 1:
            return f"best from {best[0]} to {best[-1]}{caveat}"
        more = f" or {len(best) - 3} more" if len(best) > 3 else ""
        return f"best at {' or '.join(best[:3])}{more}{caveat}"


def effects(trials: TrialHistory, model: Model, index: int) -> list[ParameterEffect]:
    """Return the effect of each parameter that matters to the objective at ``index``."""
    complete = [row for row, record in enumerate(model.records) if record.values]
    values = np.array([(model.records[row].values or ())[index] for row in complete], dtype=float)
    losses, targets = trials.objective.loss(values, index), model.surrogate.target.values[complete]
    # The model's targets have a ceiling of 1, and are a straight line of the losses below it.
    usable = np.isfinite(losses) & (targets < 1)
    if model.is_chance or len(np.unique(targets[usable])) < 2:
        return []
    slope, origin = np.polyfit(targets[usable], losses[usable], 1)
    ranked = [r for r in trials.searched if r.values and np.isfinite(r.values[index])]
    ranked.sort(key=lambda r: (not r.may_be_best, trials.objective.losses(r.values or ())[index]))
    # The model also learns from the estimates of trials that lost a race, so the curves may extend
    # to the settings of those trials.
    ranked += [record for record in trials.searched if record.estimate is not None]
    points, found = trials.points(ranked), []
    is_feasible = np.array([record.is_feasible for record in ranked])
    is_inside = np.array([not record.is_outside for record in ranked])
    for name, share in list(importances(model, trials.box).items())[:MOST_EFFECTS]:
        column = trials.box.names.index(name)
        usable = is_feasible & (is_inside | (name not in trials.narrowed))
        if share >= LEAST_SHARE and len(along := _along(trials, points[usable], column)) > 1:
            axis, (mean, deviation) = trials.box.axes[column], model.surrogate.predict(along)
            means, lows, highs = (
                trials.objective.loss(
                    origin + slope * model.surrogate.warp.undo(mean + n * deviation), index
                )
                for n in (0, -2, 2)
            )
            best = _best_values(model, along, mean, is_ordered=axis.ordered)
            shown = list(map(axis.decode, along[:, column].tolist()))
            curve = shown, means, lows, highs
            found.append(
                ParameterEffect(name, share, *curve, best, axis.ordered, not is_feasible.all())
            )
    return found


def _along(trials: TrialHistory, points: Array, column: int) -> Array:
    """Return points that span the tried values of one column. ``points`` has the best first.

    The other columns are those of the best trial that has this parameter. A value that brings
    other parameters with it takes those of its own best trial.
    """
    axis, points = trials.box.axes[column], points[~np.isnan(points[:, column])]
    tried = np.unique(points[:, column])
    if not isinstance(axis, Choices) and len(tried):
        tried = np.unique(axis.snap(np.linspace(tried[0], tried[-1], _N_POINTS)))
    along = np.repeat(points[:1], len(tried), axis=0)
    for row, unit in zip(along, tried, strict=True):
        own = points[points[:, column] == unit]
        if isinstance(axis, Choices) and (np.isnan(own) != np.isnan(row)).any(axis=1).all():
            row[:] = np.where(np.isnan(own[0]) | np.isnan(row), own[0], row)
        row[column] = unit
    return along


def _best_values(model: Model, along: Array, mean: Array, *, is_ordered: bool) -> Indices:
    lowest = int(mean.argmin())
    doubts = [model.surrogate.difference(np.array([one, along[lowest]]))[1] for one in along]
    is_good = mean - mean[lowest] <= np.maximum(_AS_GOOD * np.ptp(mean), doubts)
    if is_ordered:
        stretches = np.cumsum(~is_good)
        return np.flatnonzero(is_good & (stretches == stretches[lowest]))
    return np.array([index for index in mean.argsort() if is_good[index]])


def _as_texts(values: list[Any]) -> list[str]:
    """Format values with three digits, or with as many more as it takes to tell them apart."""
    floats = {value for value in values if isinstance(value, float)}
    digits = next(n for n in range(3, 18) if len({f"{v:.{n}g}" for v in floats}) == len(floats))
    return [
        f"{float(f'{value:.{digits}g}'):.15g}"
        if isinstance(value, float)
        else " ".join(str(value).split())
        for value in values
    ]
