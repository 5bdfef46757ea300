"""One diverged trial flattens no plot, and ordinary trials all stay on the scale."""

import math

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

from sso_tune import Float, Tuner, plot

matplotlib.use("agg")
ORDINARY = np.linspace(0.5, 0.4, 12)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def observed(results, direction="minimize"):
    tuner = Tuner({"x": Float(0, 1)}, direction=direction)
    for index, result in enumerate(results):
        tuner.observe({"x": index / len(results)}, result)
    return tuner


def is_marked(ax):
    return "off the scale" in [text.get_text() for text in ax.get_legend().get_texts()]


def assert_filled_by(values, limits):
    assert limits[0] < values.min() < values.max() < limits[1]
    assert np.ptp(values) > 0.7 * np.ptp(limits)


@pytest.mark.parametrize("place", [0, 12])
@pytest.mark.parametrize("diverged", [3, 1e300, math.inf])
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_progress_and_the_front_mark_a_diverged_trial_at_the_edge(direction, sign, diverged, place):
    values = sign * np.insert(ORDINARY, place, diverged)
    ax = plot.progress(observed(values, direction))
    assert_filled_by(sign * ORDINARY, ax.get_ylim())
    assert is_marked(ax)

    results = [{"a": value, "b": index} for index, value in enumerate(values)]
    tuner = observed(results, {"a": direction, "b": "minimize"})
    across, upright = plot.front(tuner, "a", "b"), plot.front(tuner, "b", "a")
    assert_filled_by(sign * ORDINARY, across.get_xlim())
    assert_filled_by(sign * ORDINARY, upright.get_ylim())
    assert (is_marked(across), is_marked(upright)) == (True, True)


@pytest.mark.parametrize("n_ordinary", [1, 5])
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_diverged_curve_runs_off_however_few_the_others_are(direction, sign, n_ordinary):
    tuner = Tuner({"x": Float(0, 1)}, direction=direction)
    for curve in [ORDINARY] * n_ordinary + [1e6 * ORDINARY]:
        tuner.optimize(lambda _, curve=curve: iter(sign * curve), 1)
    assert_filled_by(sign * ORDINARY, plot.curves(tuner).get_ylim())


@pytest.mark.parametrize(
    "values",
    [[*ORDINARY, *np.linspace(2e-9, 1e-9, 80)], [0] * 11 + [1], [*ORDINARY, -50], [None, 1]],
    ids=["converged", "pass/fail", "breakthrough", "single"],
)
def test_ordinary_trials_stay_on_the_scale(values):
    assert not is_marked(plot.progress(observed(values)))


def test_a_trial_that_fits_beside_another_run_is_drawn():
    assert not is_marked(plot.progress([observed([*ORDINARY, 3]), observed([1, 2, 4])]))
