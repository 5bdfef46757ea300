import itertools
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sso_tune import Float, Int, Tuner
from tests.helpers import PLANE, bowl, n_distinct

STRATEGIES = ["guided", "adaptive", "paper"]
UNIT = Float(0, 1)


def shares(count):
    return {f"s{index}": UNIT for index in range(count)}


def sum_to_one(params):
    return sum(params.values()) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("space", "where"),
    [
        ({"low": UNIT, "high": UNIT}, lambda p: p["low"] <= p["high"]),
        ({"width": Int(8, 512), "heads": Int(2, 16)}, lambda p: p["width"] % p["heads"] == 0),
        ({"a": UNIT, "b": UNIT}, lambda p: abs(p["a"] - p["b"]) < 5e-4),
        (shares(10), sum_to_one),
        ([{"a": UNIT}, {"a": UNIT, "b": [UNIT, 0.5]}], lambda p: p["a"] < p.get("b", 0.1)),
    ],
    ids=["order", "division", "1 in 1,000", "1 in 3 million", "branches"],
)
def test_only_allowed_settings_are_handed_out_and_each_is_new(space, where, strategy):
    tuner = Tuner(space, where=where, strategy=strategy, population_size=6, seed=0)
    tuner.optimize(lambda p: sum((value - 0.7) ** 2 for value in p.values()), 24)
    assert [candidate.id for candidate in tuner.history] == list(range(24))
    assert all(where(candidate.params) for candidate in tuner.history)
    assert n_distinct(tuner.history) == 24


@pytest.mark.parametrize("seed", range(3))
def test_the_best_is_found_on_the_boundary(seed):
    tuner = Tuner(PLANE, where=lambda p: p["x"] <= p["y"], seed=seed)
    tuner.optimize(bowl, 40)
    assert tuner.best.value == pytest.approx(8, abs=0.05)  # at (1, 1)


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_a_colony_without_a_model_gathers_at_the_boundary_too(strategy):
    tuner = Tuner(PLANE, where=lambda p: p["x"] <= p["y"], strategy=strategy, seed=0)
    tuner.optimize(bowl, 120)
    assert tuner.best.value < 8.3


def test_the_search_moves_along_a_band_that_holds_one_point_in_a_thousand():
    tuner = Tuner(PLANE, where=lambda p: abs(p["x"] - p["y"]) < 0.005, seed=0)
    tuner.optimize(bowl, 30)
    assert tuner.best.value == pytest.approx(8, abs=0.05)


@pytest.mark.slow
def test_the_rule_holds_in_a_long_search():
    tuner = Tuner(PLANE, where=lambda p: p["x"] <= p["y"], seed=0)
    tuner.optimize(bowl, 200)
    assert all(c.params["x"] <= c.params["y"] for c in tuner.history)
    assert tuner.best.value == pytest.approx(8, abs=1e-3)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 99), st.integers(1, 30), st.sampled_from(STRATEGIES), st.integers(1, 7))
def test_a_finite_space_gives_each_allowed_setting_once_and_then_nothing(salt, odds, strategy, n):
    def where(p):
        return p == {"a": 0, "b": "x"} or zlib.crc32(f"{p} {salt}".encode()) % odds == 0

    grid = [{"a": a, "b": b} for a, b in itertools.product(range(6), "xyz")]
    tuner = Tuner({"a": range(6), "b": list("xyz")}, where=where, strategy=strategy, seed=salt)
    while batch := tuner.ask(n):
        tuner.tell(batch, [candidate.params["a"] for candidate in batch])
    assert sorted(repr(c.params) for c in tuner.history) == sorted(map(repr, filter(where, grid)))


@pytest.mark.slow
def test_the_last_allowed_settings_of_a_large_grid_are_found():
    allowed = {(3, 141), (59, 26), (153, 58), (197, 93)}
    space = {"a": range(200), "b": range(200)}
    tuner = Tuner(space, where=lambda p: (p["a"], p["b"]) in allowed, seed=0)
    tuner.optimize(lambda params: params["a"], 10)
    assert {tuple(candidate.params.values()) for candidate in tuner.history} == allowed


def test_a_rule_that_always_holds_leaves_the_guided_search_as_it_was():
    plain, ruled = (Tuner(PLANE, where=where, seed=0) for where in (None, lambda p: True))
    for tuner in (plain, ruled):
        tuner.optimize(bowl, 25)
    assert plain.history == ruled.history


@pytest.mark.parametrize("options", [{"allow_repeats": True}, {"cost_aware": True}])
def test_the_rule_holds_under_other_options(options):
    tuner = Tuner(shares(4), where=sum_to_one, seed=0, **options)
    tuner.optimize(lambda params: -params["s0"], 20)
    assert sum(sum_to_one(candidate.params) for candidate in tuner.history) == 20


def test_a_warm_start_does_not_bring_forbidden_settings():
    earlier = Tuner(PLANE, seed=0)
    earlier.optimize(bowl, 30)
    tuner = Tuner(PLANE, where=lambda p: p["x"] <= p["y"], warm_start=earlier, seed=0)
    tuner.optimize(bowl, 20)
    assert sum(c.params["x"] <= c.params["y"] for c in tuner.history) == 20
