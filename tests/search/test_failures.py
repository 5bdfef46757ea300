import numpy as np
import optuna
import pytest

from sso_tune import Float, SSOSampler, Tuner
from sso_tune._search.failures import Outages, are_chance
from tests.helpers import settings

CUBE = {f"x{i}": Float(-2, 2) for i in range(4)}


def loss(params):
    return sum((value - 0.7) ** 2 for value in params.values())


def run(tuner, n_trials, fails):
    for _ in range(n_trials):
        [candidate] = tuner.ask(1)
        tuner.tell(candidate, None if fails(candidate) else loss(candidate.params))
    return tuner


def median_best(n_trials, fails, **options):
    tuners = (run(Tuner(CUBE, seed=seed, **options), n_trials, fails) for seed in range(5))
    return np.median([tuner.best.value for tuner in tuners])


@pytest.mark.slow
@pytest.mark.parametrize("length", [10, 30, 150])
@pytest.mark.parametrize("start", [0, 12])
def test_the_search_recovers_from_an_outage(start, length):
    # Random search reaches about 1.2, and TPE about 0.5.
    assert median_best(start + length + 30, lambda c: start <= c.id < start + length) < 0.1


def test_start_up_lasts_until_enough_trials_have_succeeded(strategy):
    tuner = Tuner(CUBE, strategy=strategy, seed=0, n_startup_trials=10)
    without_results = Tuner(CUBE, strategy=strategy, seed=0, n_startup_trials=10)
    hypercubes = settings(without_results.ask(21))
    tried = settings(run(tuner, 21, lambda c: c.id < 10).history)
    assert tried[11:20] == hypercubes[11:20]
    assert tried[20] != hypercubes[20]


@pytest.mark.slow
def test_failures_by_chance_do_not_steer():
    unlucky = np.random.default_rng(0).random(60) < 0.25
    assert median_best(60, lambda c: unlucky[c.id]) < 0.02


def test_a_region_that_covers_most_of_the_box_is_left_before_ten_trials_have_succeeded():
    tuners = [run(Tuner(CUBE, seed=s), 50, lambda c: c.params["x0"] < 0.6) for s in range(5)]
    assert np.mean([c.state == "failed" for t in tuners for c in t.history[10:]]) < 0.4


def test_a_restart_at_any_moment_of_an_outage_changes_nothing():
    def objective(trial):
        value = loss({name: trial.suggest_float(name, -2, 2) for name in CUBE})
        return np.nan if 12 <= trial.number < 20 or trial.number % 5 == 0 else value

    unbroken, restarted = (optuna.create_study(sampler=SSOSampler(seed=0)) for _ in range(2))
    unbroken.optimize(objective, 45)
    for _ in range(45):
        restarted.sampler = SSOSampler(seed=0)
        restarted.optimize(objective, 1)
    assert settings(restarted.trials) == settings(unbroken.trials)


@pytest.mark.parametrize(
    ("results", "n_excused"),
    [
        ("xxxxxx", 0),
        ("xxxxxx.", 6),
        ("..xx....", 0),
        ("xxxxxx.xx.", 0),
        (".xxxxxx.....x...", 6),
        ("xxxxxxxxxx.x", 0),
    ],
)
def test_a_streak_is_an_outage_once_it_ends_unless_failures_prove_common(results, n_excused):
    outages = Outages()
    for result in results:
        outages.learn(result == "x")
    assert len(outages.rows) == n_excused


@pytest.mark.parametrize(
    "region",
    [
        lambda x: x[:, 0] > 0.7,
        lambda x: np.abs(x[:, 1] - 0.5) > 0.35,
        lambda x: x[:, 0] + x[:, 1] > 1.3,
        lambda x: x[:, 3] == 0.5,
    ],
)
def test_failures_are_chance_only_if_no_region_explains_them(region):
    rng = np.random.default_rng(1)
    points, unordered = rng.random((60, 4)), np.arange(4) == 3
    points[:, 3] = rng.choice([0.1, 0.3, 0.5, 0.7], 60)
    assert not are_chance(points, region(points), unordered)
    shuffled = [are_chance(points, rng.permutation(region(points)), unordered) for _ in range(40)]
    assert np.mean(shuffled) > 0.75
