"""A generation is the unit: of an ask, and of the counts that restart or hand over a search."""

import pickle

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sso_tune import Float, Int, SSOSampler, Tuner
from tests.helpers import MIXED, PLANE, bowl, mixed_loss, settings, suggest_plane

GRID = {f"x{i}": Int(0, 100) for i in range(5)}
NEAR_THE_OPTIMUM = dict.fromkeys(GRID, 32)


def off_target(params):
    return sum((value - 30) ** 2 for value in params.values())


def run_rounds(tuner, loss, size, count):
    for _ in range(count):
        candidates = tuner.ask(size)
        tuner.tell(candidates, [loss(candidate.params) for candidate in candidates])
    return candidates


@pytest.mark.slow
@given(st.lists(st.none() | st.integers(1, 25), min_size=1, max_size=6))
def test_an_ask_has_one_generation_and_shares_it_only_if_there_is_room(counts):
    tuner, sizes = Tuner(PLANE, seed=0), [0]
    for count in counts:
        candidates = tuner.ask(count)
        if sizes[-1] and sizes[-1] + len(candidates) > 10:
            sizes.append(0)
        sizes[-1] += len(candidates)
        assert {candidate.generation for candidate in candidates} == {len(sizes) - 1}


def test_a_large_ask_is_one_generation_with_every_strategy(strategy):
    tuner = Tuner(PLANE, strategy=strategy, seed=0)
    found = [{c.generation for c in run_rounds(tuner, bowl, 32, 1)} for _ in range(3)]
    assert found == [{0}, {1}, {2}]


@pytest.mark.parametrize("size", [4, 40])
def test_a_population_size_gives_what_asking_for_that_many_gives(size):
    by_option, by_ask = Tuner(MIXED, population_size=size, seed=0), Tuner(MIXED, seed=0)
    run_rounds(by_option, mixed_loss, None, 4)
    run_rounds(by_ask, mixed_loss, size, 4)
    assert settings(by_option.history) == settings(by_ask.history)


def test_a_huge_generation_builds_on_a_best_that_came_first_in_it():
    tuner = Tuner(GRID, population_size=256, seed=0)
    tuner.enqueue(NEAR_THE_OPTIMUM)
    run_rounds(tuner, off_target, None, 1)
    assert tuner.best.id == 0
    assert min(off_target(candidate.params) for candidate in tuner.ask(40)) < tuner.best.value


def test_so_does_a_huge_batch_of_an_optuna_study():
    def suggested(trial):
        return {name: trial.suggest_int(name, 0, 100) for name in GRID}

    study = optuna.create_study(sampler=SSOSampler(seed=0))
    study.enqueue_trial(NEAR_THE_OPTIMUM)
    for size in (200, 40):
        batch = [(trial := study.ask(), off_target(suggested(trial))) for _ in range(size)]
        for trial, value in batch:
            study.tell(trial, value)
    assert study.best_trial.number >= 200


def test_many_results_from_elsewhere_do_not_bury_their_best():
    tuner, rng = Tuner(GRID, seed=0), np.random.default_rng(0)
    others = (dict(zip(GRID, row, strict=True)) for row in rng.integers(101, size=(200, 5)))
    for params in (NEAR_THE_OPTIMUM, *others):
        tuner.observe(params, off_target(params))
    tuner.optimize(off_target, 20)
    assert tuner.best.value < off_target(NEAR_THE_OPTIMUM)


def is_start_up(candidates):
    """Whether these are the points that a search with no results would hand out under those ids."""
    blind = Tuner({"x": Float(0, 100)}, seed=0).ask(candidates[-1].id + 1)
    return settings(candidates) == settings(blind[candidates[0].id :])


def from_20(params):
    return max(abs(params["x"] - 20), 1)


@pytest.mark.parametrize("size", [10, 50])
def test_a_restart_comes_after_as_many_rounds_whatever_their_size(size):
    tuner = Tuner({"x": Float(0, 100)}, seed=0)
    run_rounds(tuner, from_20, size, 1)
    tuner.observe({"x": 20}, 0)
    rounds = [run_rounds(tuner, from_20, size, 1) for _ in range(13)]
    # With one parameter, a restart takes 110 results without a gain, and ten count in each round.
    assert list(map(is_start_up, rounds)) == [False] * 11 + [True, False]


def test_a_gain_late_in_a_round_calls_off_the_restart():
    tuner = Tuner({"x": Float(0, 100)}, seed=0)
    run_rounds(tuner, from_20, 50, 1)
    tuner.observe({"x": 20}, 0)
    run_rounds(tuner, from_20, 50, 10)
    last = tuner.ask(50)
    tuner.tell(last, [from_20(candidate.params) for candidate in last[:-1]] + [-5])
    assert not is_start_up(tuner.ask(10))


@pytest.mark.parametrize(("size", "n_rounds"), [(1, 120), (10, 12), (30, 12)])
def test_the_moves_of_a_long_run_begin_after_enough_rounds(size, n_rounds):
    # A limit keeps a search from those moves. One that is never reached changes nothing else.
    tuner, limited = Tuner(PLANE, seed=0), Tuner(PLANE, seed=0, limits={"value": (None, 1e9)})
    for one in (tuner, limited):
        run_rounds(one, bowl, size, n_rounds)
    assert settings(tuner.history) == settings(limited.history)
    assert settings(tuner.ask(1)) != settings(limited.ask(1))


def test_a_restored_tuner_counts_the_same_rounds():
    tuner = Tuner({"x": Float(0, 100)}, seed=0)
    for size in (25, 3, 40, 12, 30, 7) * 3:
        twin = pickle.loads(pickle.dumps(tuner))
        assert settings(twin.ask(size)) == settings(run_rounds(tuner, from_20, size, 1))


def test_the_sampler_counts_the_same_rounds_as_the_tuner():
    tuner, study = Tuner(PLANE, seed=0), optuna.create_study(sampler=SSOSampler(seed=0))
    run_rounds(tuner, bowl, 25, 14)
    for _ in range(14):
        batch = [(trial := study.ask(), bowl(suggest_plane(trial))) for _ in range(25)]
        for trial, value in batch:
            study.tell(trial, value)
    assert settings(study.trials) == settings(tuner.history)
