import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sso_tune import Colony

BOX = [(-5, 5), (0, 100), (2, 2), (-1, 4)]


@pytest.fixture(params=["adaptive", "paper"])
def strategy(request):
    return request.param


def bowl(x):
    return ((x - [3, 20, 2, 3.5]) ** 2).sum(axis=1)


def advance(colony, rounds, function=bowl):
    asked = []
    for _ in range(rounds):
        asked.append(colony.ask())
        colony.tell(function(asked[-1]))
    return np.vstack(asked)


def test_it_converges_inside_the_box_and_reports_the_best_point_seen(strategy):
    colony = Colony(BOX, population_size=20, strategy=strategy, seed=0)
    asked = advance(colony, 300)
    assert (asked >= np.array(BOX)[:, 0]).all()
    assert (asked <= np.array(BOX)[:, 1]).all()
    assert colony.n_evaluations == len(asked)
    assert colony.best_value == bowl(asked).min() < (0.1 if strategy == "paper" else 1e-12)
    assert_array_equal(colony.best_position, asked[bowl(asked).argmin()])


def test_asking_again_gives_the_same_generation_whatever_the_caller_does_to_it():
    colony = Colony(BOX, seed=0)
    first = colony.ask()
    kept, first[:] = first.copy(), 0
    assert_array_equal(colony.ask(), kept)


def test_maximising_the_negative_retraces_minimising(strategy):
    up = Colony(BOX, strategy=strategy, direction="MAXIMIZE", seed=0)
    down = Colony(BOX, strategy=strategy, seed=0)
    assert_array_equal(advance(up, 20, lambda x: -bowl(x)), advance(down, 20))
    assert up.best_value == -down.best_value


def test_a_shifted_problem_is_searched_the_same_way(strategy):
    here = advance(Colony(BOX, strategy=strategy, seed=0), 5)
    there = advance(Colony(np.add(BOX, 64), strategy=strategy, seed=0), 5, lambda x: bowl(x - 64))
    np.testing.assert_allclose(there - 64, here, atol=1e-9)


@pytest.mark.parametrize("size", [2, 3, 100])
@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, -np.inf, 1e308])
def test_degenerate_values_never_spoil_positions(strategy, size, value):
    colony = Colony(BOX, population_size=size, strategy=strategy, seed=0)
    assert np.isfinite(advance(colony, 10, lambda x: np.full(len(x), value))).all()
    assert np.isfinite(advance(colony, 10, lambda x: np.where(x[:, 0] > 0, value, -bowl(x)))).all()


def test_a_collapsed_colony_carries_on(strategy):
    colony = Colony([(1, 1)], population_size=5, strategy=strategy, seed=0)
    assert (advance(colony, 20, lambda x: x[:, 0]) == 1).all()


def test_a_failure_is_never_the_best():
    colony = Colony(BOX, population_size=2, seed=0)
    colony.ask()
    colony.tell([None, np.nan])
    with pytest.raises(ValueError, match="no best point yet"):
        _ = colony.best_value
    points = colony.ask()
    colony.tell(np.array([[np.nan], [7]]))
    assert (colony.best_value, colony.best_position.tolist()) == (7, points[1].tolist())


@pytest.mark.parametrize("rounds", range(5))
@pytest.mark.parametrize("asked", [False, True])
def test_a_checkpoint_is_strict_json_and_continues_bit_for_bit(strategy, rounds, asked):
    def flaky(x):
        return np.where(x[:, 0] < -3, np.nan, bowl(x))

    colony = Colony(BOX, strategy=strategy, direction="maximize", attraction_probability=0.4)
    if rounds:
        advance(colony, rounds, flaky)
    points = colony.ask() if asked else None
    twin = Colony.from_dict(json.loads(json.dumps(colony.to_dict(), allow_nan=False)))
    if asked:
        colony.tell(flaky(points))
        twin.tell(flaky(points))
    assert_array_equal(advance(twin, 8, flaky), advance(colony, 8, flaky))
    assert twin.to_dict() == colony.to_dict()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(format_version=2), "format version 2.*Upgrade"),
        (lambda d: d.pop("format_version"), "no valid format_version"),
        (lambda d: d.pop("rng"), "damaged: 'rng' is missing"),
        (lambda d: d["spiders"]["losses"].pop(), "damaged: the sizes"),
        (lambda d: d.update(generation="x"), "damaged: generation"),
    ],
)
def test_a_newer_or_damaged_checkpoint_is_refused(damage, message):
    checkpoint = Colony(BOX).to_dict()
    damage(checkpoint)
    with pytest.raises(ValueError, match=message):
        Colony.from_dict(checkpoint)


@pytest.mark.parametrize("values", [[1.0] * 3, ["a"] * 4, 3.0, np.ones((4, 2)), "abcd"])
def test_a_bad_tell_changes_nothing(values):
    colony = Colony(BOX, population_size=4, seed=0)
    colony.ask()
    before = colony.to_dict()
    with pytest.raises((TypeError, ValueError), match="values"):
        colony.tell(values)
    assert colony.to_dict() == before


def test_a_generation_cannot_be_told_twice():
    colony = Colony(BOX, seed=0)
    values = bowl(colony.ask())
    colony.tell(values)
    with pytest.raises(ValueError, match=r"call ask\(\)"):
        colony.tell(values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 1), (1, 0)]}, r"bounds\[1\] is reversed"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"bounds": [(np.nan, 1)]}, "finite"),
        ({"bounds": (0, 1)}, "pair for each"),
        ({"bounds": []}, "pair for each"),
        ({"bounds": range(10**9)}, "over the limit"),
        ({"population_size": 1}, "population_size must be at least 2"),
        ({"population_size": 10**9}, "population_size must be at most"),
        ({"strategy": "guided"}, "'adaptive', 'paper'"),
        ({"direction": "up"}, "direction"),
        ({"seed": -1}, "seed"),
        ({"attraction_probability": 2}, "from 0 to 1"),
        ({"scale_distances": False}, "needs strategy='paper'"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        Colony(**{"bounds": BOX, **options})
