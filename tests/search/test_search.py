"""How the strategies search, seen through the tuner."""

import math

import numpy as np
import pytest

from sso_tune import Float, Tuner, When
from sso_tune._model import fitting
from sso_tune._search import active_set
from tests.helpers import MIXED, PLANE, bowl, mixed_loss, n_distinct, run_generations, settings


def tuned(objective, n_trials, space=PLANE, seed=0, **options):
    tuner = Tuner(space, seed=seed, **options)
    tuner.optimize(objective, n_trials)
    return tuner


def test_the_model_makes_the_default_far_better_than_its_own_moves(monkeypatch):
    def broken(covariance):
        raise np.linalg.LinAlgError

    with_model = np.median([tuned(bowl, 40, seed=seed).best.value for seed in range(5)])
    monkeypatch.setattr(fitting.lapack, "dpotrf", lambda matrix, **_: broken(matrix))
    fallbacks = [tuned(bowl, 40, seed=seed) for seed in range(5)]
    assert all(len(tuner.history) == 40 for tuner in fallbacks)
    assert 30 * with_model < np.median([tuner.best.value for tuner in fallbacks]) < 1


def test_every_strategy_beats_its_own_start(strategy):
    tuners = [tuned(mixed_loss, 120, MIXED, seed, strategy=strategy) for seed in range(7)]
    starts = [min(c.value for c in tuner.history[:10]) for tuner in tuners]
    ends = [tuner.best.value for tuner in tuners]
    assert np.median(ends) < 0.5
    assert np.median(np.divide(ends, starts)) < 0.5


def test_startup_trials_fill_every_stratum_of_every_parameter():
    candidates = Tuner(PLANE, n_startup_trials=20, seed=0).ask(20)
    for name in "xy":
        assert sorted(math.floor(2 * (c.params[name] + 5)) for c in candidates) == list(range(20))


@pytest.mark.parametrize("seed", range(3))
def test_the_default_first_generation_fills_every_tenth_of_every_range(seed):
    candidates = Tuner(PLANE, seed=seed).ask()
    for name in "xy":
        assert sorted(math.floor(c.params[name] + 5) for c in candidates) == list(range(10))


def test_the_sixth_trial_is_the_first_that_depends_on_the_results():
    downhill = settings(tuned(bowl, 6).history)
    uphill = settings(tuned(bowl, 6, direction="maximize").history)
    assert downhill[:5] == uphill[:5]
    assert downhill[5] != uphill[5]


def test_zero_startup_trials_work(strategy):
    assert len(tuned(bowl, 15, strategy=strategy, n_startup_trials=0).history) == 15


@pytest.mark.parametrize("optimum", [-5, -4.9, 0, 5])
def test_an_optimum_is_found_wherever_it_lies(optimum):
    tuner = tuned(lambda p: (p["x"] - optimum) ** 2 + (p["y"] - optimum) ** 2, 45)
    assert tuner.best.value < 1e-2


def test_unequal_scales_change_nothing():
    space = {"x": Float(0.9, 1.0), "y": Float(0, 1e9)}
    tuner = tuned(lambda p: ((p["x"] - 0.93) * 10) ** 2 + (p["y"] / 1e9 - 0.8) ** 2, 40, space)
    assert tuner.best.value < 1e-4


@pytest.mark.parametrize("bad", [None, math.inf, 1e300])
def test_failures_and_penalties_steer_the_search_away(bad):
    tuner = tuned(lambda p: bad if p["x"] < 1.5 else bowl(p), 60)
    assert sum(c.params["x"] < 1.5 for c in tuner.history[10:]) < 12  # at random, 32
    assert tuner.best.value < 0.05


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_tiny_and_huge_losses_are_searched_as_well_as_any(unit, monkeypatch):
    monkeypatch.setattr(fitting, "FAILURES", ())
    assert tuned(lambda p: unit * bowl(p), 40).best.value / unit < 1e-2


@pytest.mark.parametrize("value", [1.0, None, math.inf, -math.inf])
def test_equal_results_keep_the_search_exploring(strategy, value):
    late = tuned(lambda _: value, 100, strategy=strategy).history[50:]
    assert n_distinct(late) == 50
    assert np.ptp([c.params["x"] for c in late]) > 3


def test_a_batch_is_spread_out():
    def smallest_gap(seed):
        tuner = Tuner(PLANE, seed=seed)
        run_generations(tuner, 1, bowl)
        points = np.array([list(c.params.values()) for c in tuner.ask()])
        return np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(10, 1)].min()

    assert np.median(list(map(smallest_gap, range(9)))) > 0.02


def test_copies_of_one_result_do_not_take_over_the_colony():
    once, often = Tuner(PLANE, seed=0), Tuner(PLANE, seed=0)
    for tuner, copies in ((once, 1), (often, 30)):
        run_generations(tuner, 1, bowl)
        for _ in range(copies):
            tuner.observe({"x": 0, "y": 0}, 0.5)
        tuner.optimize(bowl, 30)
        assert tuner.best.value < 0.1


def test_a_settled_colony_starts_afresh_and_the_best_is_kept(monkeypatch):
    def n_late_poor_trials(seed):
        tuner = tuned(lambda p: max(bowl(p), 0.01), 120, seed=seed)
        assert tuner.best.value == 0.01
        return sum(c.value > 20 for c in tuner.history[50:])

    without_restarts = sum(map(n_late_poor_trials, range(3)))
    monkeypatch.setattr(active_set, "PATIENCE", 10)
    assert sum(map(n_late_poor_trials, range(3))) >= without_restarts + 6


def test_the_paper_alternates_moves_and_broods():
    tuner = Tuner(
        {f"x{i}": Float(0, 1) for i in range(4)}, strategy="paper", population_size=20, seed=1
    )
    n_brood_rounds = 0
    for _ in range(12):
        batch = tuner.ask()
        if len(batch) < 10:
            n_brood_rounds += 1
            for name, value in batch[0].params.items():
                assert any(
                    math.isclose(value, c.params[name], abs_tol=1e-12) for c in tuner.history
                )
        tuner.tell(batch, [sum((v - 0.7) ** 2 for v in c.params.values()) for c in batch])
    assert n_brood_rounds >= 3


@pytest.mark.parametrize("seed", range(5))
def test_each_of_five_branches_is_tried_twice_before_the_model_judges_it(seed):
    space = {"kind": list("abcde")} | {kind: When(Float(0, 1), kind=kind) for kind in "abcde"}
    tuner = Tuner(space, seed=seed)
    tuner.optimize(lambda params: ord(params["kind"]) + params[params["kind"]], 10)
    assert sorted(candidate.params["kind"] for candidate in tuner.history) == list("aabbccddee")
