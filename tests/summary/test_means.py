"""The value that ``recommend`` expects is a mean, whatever the shape of the noise."""

import numpy as np
import pytest

from sso_tune import Float, recommend
from tests.summary.runs import scattered

SQUARE = {"x": Float(0, 1), "y": Float(0, 1)}
# Each draws a result with the given mean.
NOISES = {
    "Gaussian": lambda mean, rng: rng.normal(mean, 0.2),
    "log-normal": lambda mean, rng: mean * rng.lognormal(-0.5, 1),
    "pass/fail": lambda mean, rng: float(rng.random() < mean),
    "instances": lambda mean, rng: mean * rng.choice([0.1, 0.2, 0.7, 3]) * rng.uniform(0.5, 1.5),
    "counts": lambda mean, rng: float(rng.poisson(mean)),
}


def slope(params):
    return 0.35 + 0.5 * params["x"]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("draw", NOISES.values(), ids=NOISES)
def test_the_true_mean_is_usually_within_two_errors_and_the_value_is_not_biased(draw, sign):
    def result(params, rng):
        return sign * draw(slope(params), rng)

    picks = [
        recommend(scattered(SQUARE, result, 80, seed, direction=direction))
        for seed, direction in enumerate(["minimize" if sign > 0 else "maximize"] * 16)
    ]
    misses = np.array([sign * pick.value - slope(pick.params) for pick in picks])
    errors = np.array([pick.error for pick in picks])
    assert errors.min() > 0
    assert np.mean(abs(misses) <= 2 * errors) >= 0.75
    assert abs(np.median(misses)) < np.median(errors) < 0.35


def test_the_best_of_many_equal_settings_is_not_expected_to_beat_their_mean():
    runs = (scattered(SQUARE, lambda _, rng: rng.normal(), 60, seed) for seed in range(15))
    picks = list(map(recommend, runs))
    assert np.median([pick.value / pick.error for pick in picks]) > -1


@pytest.mark.parametrize("penalty", [1e6, 1e300])
def test_a_diverged_trial_elsewhere_does_not_swamp_the_mean(penalty):
    values = []
    for seed in range(5):
        tuner = scattered(SQUARE, lambda p, rng: rng.normal(slope(p), 0.2), 80, seed)
        tuner.observe({"x": 1, "y": 1}, penalty)
        values.append(recommend(tuner).value)
    assert -0.3 < np.median(values) < 1
