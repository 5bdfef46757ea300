import math
import re

import numpy as np
import pytest
from matplotlib import pyplot

from sso_tune import Float, Tuner, When, plot, summary

SPACE = {
    "lr": Float(1e-5, 1, log=True),
    "kind": ["a", "b", "c"],
    "momentum": When(Float(0, 1), kind="b"),
    "idle": Float(0, 1),
}


def loss(params):
    extra = 3 * (1 - params["momentum"]) if params["kind"] == "b" else 4
    return (math.log10(params["lr"]) + 3) ** 2 + extra


@pytest.fixture(autouse=True)
def _close_the_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("sign", [1, -1])
def test_the_curves_follow_the_truth_and_the_titles_the_summary(sign):
    tuner = Tuner(SPACE, direction="minimize" if sign == 1 else "maximize")
    rng = np.random.default_rng(0)
    for _ in range(60):
        params = {"lr": 10 ** rng.uniform(-5, 0), "kind": str(rng.choice(SPACE["kind"]))}
        params |= {"idle": rng.random()}
        params |= {"momentum": rng.random()} if params["kind"] == "b" else {}
        tuner.observe(params, sign * loss(params))
    panels, text = {ax.get_xlabel(): ax for ax in plot.effects(tuner).axes}, str(summary(tuner))
    assert panels.keys() == {"lr", "kind", "momentum"}
    assert panels["lr"].get_xscale() == "log"
    assert panels["kind"].get_title().endswith("best at b")
    for name, ax in panels.items():
        share, words = ax.get_title().split(", ")
        assert f"{name} {share}" in text
        assert words in text
    for name in ("lr", "momentum"):
        [curve] = [line for line in panels[name].lines if len(line.get_xdata()) > 50]
        truth = [sign * loss(tuner.best.params | {name: x}) for x in curve.get_xdata()]
        assert np.median(abs(curve.get_ydata() - truth)) < 0.1 * np.ptp(truth)


def test_results_that_do_not_vary_give_no_panel():
    tuner = Tuner(SPACE, seed=0)
    tuner.optimize(lambda params: 1.0, 20)
    figure = plot.effects(tuner)
    assert not figure.axes
    assert "No parameter" in figure.texts[0].get_text()


def best_values(tuner):
    [title] = [ax.get_title() for ax in plot.effects(tuner).axes]
    return [float(number) for number in re.findall(r"\d[\d.]*", title.partition("best")[2])]


@pytest.mark.parametrize(("low", "high"), [(0.999, 0.99999), (1545, 1555)])
def test_the_best_values_have_enough_digits(low, high):
    tuner, optimum = Tuner({"x": Float(low, high)}, seed=0), low + 0.3 * (high - low)
    tuner.optimize(lambda params: (params["x"] - optimum) ** 2, 20)
    first, last = best_values(tuner)
    assert low < first < optimum < last < high


def test_the_best_values_keep_to_the_limits_and_to_todays_space(journal):
    limited = Tuner({"x": Float(0, 10)}, limits={"mb": (None, 4)}, seed=0)
    limited.optimize(lambda params: {"value": -params["x"], "mb": params["x"]}, 20)
    for high in (10, 4):
        narrowed = Tuner({"x": Float(0, high)}, storage=journal, seed=0)
        narrowed.optimize(lambda params: (params["x"] - 7) ** 2, 12)
    assert max(best_values(limited) + best_values(narrowed)) <= 4
    assert "Narrowed ones are not judged: x" in str(summary(narrowed))
