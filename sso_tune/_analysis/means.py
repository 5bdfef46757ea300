"""Convert a model's predictions to mean losses, in the units of the objective.

The model works on a log-like (warped) scale. Converting a prediction straight back would give a
median, which lies far below the mean if the noise is skewed. So each residual is added to the
prediction in turn, and the converted sums are averaged. This is known as smearing.
"""

import numpy as np

from sso_tune._model.surrogate import Surrogate
from sso_tune._types import Array, Mask

# The best of many estimates is too good, since both the search and the pick follow lucky results.
# So each estimate is made worse by this many of its standard deviations, and its error is
# multiplied by the factor. `benchmarks.claims.statements` measures the bias that remains.
SELECTION_SHIFT, ERROR_INFLATION = 1.0, 1.25
# The mean is computed for this many predictions, and interpolated between them.
_N_KNOTS = 400


def means_of(
    model: Surrogate, noise: float, points: Array, losses: Array, gaps: Array
) -> tuple[Array, Array, float]:
    """Return each point's mean loss, its standard error, and the deviation of one good result.

    ``model`` was given some of the ``gaps``, which are the scaled ``losses``, and ``noise`` is its
    variance of one result.
    """
    centres, spreads = model.predict(points)
    origin, unit, is_ordinary = _line_through(gaps, losses)
    rows = model.target.rows[is_ordinary[model.target.rows]]
    # A result draws the model towards itself, which shrinks its residual.
    pull = np.minimum(spreads[rows] ** 2 / noise, 0.9)
    residuals = (model.warp.apply(gaps[rows]) - centres[rows]) / np.sqrt(1 - pull)
    residuals -= residuals.mean()

    low, high, shifted = centres - spreads, centres + spreads, centres + SELECTION_SHIFT * spreads
    knots = np.quantile([low, high, shifted], np.linspace(0, 1, _N_KNOTS))
    draws = model.warp.undo(knots[:, None] + residuals)
    mean, deviation = draws.mean(axis=1), draws.std(axis=1)
    deviations = np.interp(centres, knots, deviation)
    of_the_model = (np.interp(high, knots, mean) - np.interp(low, knots, mean)) / 2
    errors = ERROR_INFLATION * np.hypot(of_the_model, deviations / np.sqrt(len(rows)))
    # A mean beyond every result, such as a negative rate of failure, would be an artefact.
    means = (origin + unit * np.interp(shifted, knots, mean)).clip(losses.min(), losses.max())
    return means, unit * errors, unit * float(deviations[centres.argmin()])


def _line_through(gaps: Array, losses: Array) -> tuple[float, float, Mask]:
    """Return the origin and the unit that turn gaps into losses, and a mask of those that they fit.

    The others are diverged results, whose gaps were shortened. One of them would swamp every mean.
    """
    levels, firsts = np.unique(gaps, return_index=True)
    unit = float(np.quantile(np.diff(losses[firsts]) / np.diff(levels), 0.5, method="lower"))
    origins = losses - unit * gaps
    origin = float(np.quantile(origins, 0.5, method="lower"))
    return origin, unit, np.abs(origins - origin) <= 0.01 * unit * (1 + gaps)
