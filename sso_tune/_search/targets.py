"""Turn results into the values that the model predicts, robustly against failures and outliers."""

import numpy as np

from sso_tune._model.target import Target
from sso_tune._ranking import dense_ranks
from sso_tune._search.history import PRUNED, History
from sso_tune._types import Array, Indices

# If more constraints than this are violated, only each trial's worst violation is modelled.
MAX_CONSTRAINTS = 8
# An estimate's variance is capped at the variance of all the results, which is 1 once the model has
# standardised them. An estimate whose error is unknown gets this variance too.
MAX_ESTIMATE_VARIANCE = 1.0
_MAX_JUMP = 100.0


def loss_target(history: History, rows: Indices, objective: int) -> Target:
    """Return the values that the model of one objective is fitted to.

    Each loss, or forecast loss of a pruned trial, becomes its scaled distance from the best loss.
    Pruned trials without a forecast get worse values than all of those, and failures get the worst
    value.
    """
    forecasts, deviations = history.forecasts(rows)
    losses = np.fmin(history.losses[rows, objective], forecasts)
    known = losses < np.inf
    pruned = ~known & (history.standings[rows, 0] == PRUNED)
    values = np.zeros(len(rows))
    values[known] = gaps_of(losses[known])
    if pruned.any():
        places = dense_ranks(history.standings[rows[pruned]]) + 1
        values[pruned] = max(values.max(), 1.0) * (1 + 3 * places / places.max())
    values[~known & ~pruned] = 1.5 * max(values.max(), 1.0)
    values -= values.min()
    variances = _variances(values, np.where(known, deviations, 0))
    if history.estimated:
        errors = np.array([history.estimated.get(row, 0.0) for row in rows.tolist()])
        variances += _variances_of_estimates(values, errors, losses[known])
    return Target(rows, values, variances)


def _variances(gaps: Array, deviations: Array) -> Array | float:
    """Convert the uncertainty of pruned trials' forecasts to noise variances for the model.

    ``gaps`` holds each trial's distance from the best loss, and ``deviations`` holds the standard
    deviation of that distance's logarithm. The variances are on the scale that the model works in,
    where the distances are log-transformed and standardised.
    """
    if not deviations.any():
        return 0.0
    factor = np.exp(np.fmin(deviations, 3))
    reach = (np.log1p(gaps * factor) - np.log1p(gaps / factor)) / 2
    return (reach / (np.log1p(gaps).std() or 1.0)) ** 2


def _variances_of_estimates(gaps: Array, errors: Array, losses: Array) -> Array:
    """Convert the standard errors of estimated losses to noise variances for the model.

    ``gaps`` holds each trial's distance from the best loss. The variances are on the scale that the
    model works in, where those distances are log-transformed and standardised.
    """
    with np.errstate(all="ignore"):
        unit = _median(losses) - losses.min() if len(losses) else 0.0
        reach = np.log1p(errors / unit / (1 + gaps))
        variances = np.fmin((reach / np.log1p(gaps).std()) ** 2, MAX_ESTIMATE_VARIANCE)
    return np.where(errors == 0, 0, variances)


def constraint_targets(history: History, rows: Indices) -> dict[str, Target]:
    by_name: dict[str, dict[int, float]] = {}
    for row in rows.tolist() if history.constraints else ():
        for name, value in history.constraints.get(row, {}).items():
            by_name.setdefault(name, {})[row] = value
    violated = {name: by_row for name, by_row in by_name.items() if max(by_row.values()) > 0}
    if len(violated) > MAX_CONSTRAINTS:
        measured = sorted({row for by_row in violated.values() for row in by_row})
        violated = {"": {row: max(history.constraints[row].values()) for row in measured}}
    return {name: _constraint_target(by_row) for name, by_row in violated.items()}


def _constraint_target(by_row: dict[int, float]) -> Target:
    values = np.clip(list(by_row.values()), -1e150, 1e150)
    values /= max(_median(np.abs(values[values != 0])), 1e-150)
    # A constraint with a minimum of 0 is probably reported as max(0, violation). Then 0 means that
    # the trial was safe, not that it was on the boundary.
    if values.min() == 0:
        values[values == 0] = -0.5
    return Target(np.array(list(by_row)), values.clip(-1e6, 1e6))


def gaps_of(losses: Array) -> Array:
    """Return each loss's distance from the best loss, in units of the median distance.

    Huge jumps between neighbouring losses are shortened. Otherwise a penalty of 1e300, or one lucky
    -1e300, would flatten every real difference.
    """
    levels, level_of = np.unique(np.maximum(losses, -np.finfo(float).max), return_inverse=True)
    if len(levels) < 2:
        return np.zeros(len(losses))
    jumps = np.diff(levels / 8 if max(-levels[0], levels[-1]) > 1 else levels)
    for low in reversed(range(min(3, len(jumps) - 4))):
        # The largest jump is left out of the sum, because it may lead to a penalty.
        above = float(np.sort(jumps[low + 1 :])[:-1].sum())
        jumps[low] = min(jumps[low], _MAX_JUMP * above)
    heights = jumps.cumsum()
    if (jumps[3:] / _MAX_JUMP > heights[2:-1]).any():
        for index in range(3, len(jumps)):
            below = float(heights[index - 1])
            heights[index] = below + min(jumps[index], _MAX_JUMP * below)
    gaps = np.concatenate([[0.0], heights])[level_of]
    unit = _median(gaps) or _median(gaps[gaps > 0])
    return np.minimum(gaps, 1e30 * unit) / unit


def _median(values: Array) -> float:
    return float(np.sort(values)[len(values) // 2])
