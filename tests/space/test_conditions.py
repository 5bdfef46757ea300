import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sso_tune import Choice, Float, Int, Tuner, When, recommend, summary
from sso_tune._space.space import Space

CHAIN = {
    "nesterov": When([True, False], momentum=[0.9, 0.99]),
    "momentum": When([0.0, 0.9, 0.99], optimizer=["sgd", "rmsprop"]),
    "optimizer": ["sgd", "rmsprop", "adam"],
}
MOMENTUM = {"optimizer": ["sgd", "adam"], "momentum": When(Float(0, 0.99), optimizer="sgd")}


def settings_of(candidates):
    return sorted(sorted(candidate.params.items(), key=str) for candidate in candidates)


def ask_until_empty(tuner):
    while candidates := tuner.ask():
        tuner.tell(candidates, [len(str(candidate.params)) for candidate in candidates])
    return tuner.history


@pytest.mark.parametrize("strategy", ["guided", "adaptive", "paper"])
def test_a_chain_gives_each_of_its_settings_once(strategy):
    as_dicts = [
        {"optimizer": ["adam"]},
        {"optimizer": ["sgd", "rmsprop"], "momentum": [0.0]},
        {"optimizer": ["sgd", "rmsprop"], "momentum": [0.9, 0.99], "nesterov": [True, False]},
    ]
    tried = ask_until_empty(Tuner(CHAIN, strategy=strategy, seed=0))
    assert len(tried) == 11
    assert settings_of(tried) == settings_of(ask_until_empty(Tuner(as_dicts, seed=0)))


@st.composite
def forests(draw):
    """Up to five parameters of 1 to 3 values, each with conditions on earlier ones."""
    names = draw(st.permutations("abcde"))[: draw(st.integers(2, 5))]
    sizes = {name: draw(st.integers(1, 3)) for name in names}
    conditions = {
        # Every condition allows 0, so that none of them contradict each other.
        name: {
            parent: [0, *draw(st.sets(st.integers(0, sizes[parent] - 1), max_size=1))]
            for parent in names[:place]
            if draw(st.booleans())
        }
        for place, name in enumerate(names)
    }
    return sizes, conditions


@settings(max_examples=40, deadline=None, derandomize=True)
@given(forests())
def test_the_settings_are_exactly_those_that_the_conditions_describe(forest):
    sizes, conditions = forest
    expected = set()
    for values in itertools.product(*map(range, sizes.values())):
        active = {}
        for name, value in zip(sizes, values, strict=True):
            if all(active.get(parent) in wanted for parent, wanted in conditions[name].items()):
                active[name] = value
        expected.add(frozenset(active.items()))
    space = Space(
        {
            name: When(range(size), **conditions[name]) if conditions[name] else range(size)
            for name, size in sorted(sizes.items())
        }
    )
    points = space.grid(1000, np.random.default_rng(0))
    found = [space.decode(point) for point in points]
    assert sorted(map(sorted, expected)) == sorted(sorted(params.items()) for params in found)
    np.testing.assert_array_equal([space.encode(params) for params in found], points)


def test_twelve_independent_conditions_cost_twelve_coordinates():
    switches = {f"use_{i}": [False, True] for i in range(12)}
    space = switches | {f"x_{i}": When(Float(0, 1), **{f"use_{i}": True}) for i in range(12)}
    assert len(Space(space).axes) == len(Space(switches).axes) + 12
    for candidate in Tuner(space, seed=0).ask(20):
        params = candidate.params
        assert all((f"x_{i}" in params) == params[f"use_{i}"] for i in range(12))


def test_with_one_parent_the_search_proposes_just_what_it_does_for_dicts():
    shared, own = {"x": Float(0, 1)}, {"y": Float(0, 1), "z": Int(1, 9)}
    as_dicts = [{"a": ["p"], "y": own["y"]} | shared, {"a": ["q"], "z": own["z"]} | shared]
    conditional = {"a": ["p", "q"], "y": When(own["y"], a="p"), "z": When(own["z"], a="q")} | shared
    first_trials = [candidate.params for candidate in Tuner(as_dicts, seed=1).ask()]

    def loss(params):
        return (params["x"] - 0.3) ** 2 + params.get("y", 0) + params.get("z", 0) / 20

    def searched(space):
        tuner = Tuner(space, seed=0)
        for params in first_trials:  # the start-up design depends on the names of the columns
            tuner.observe(params, loss(params))
        tuner.optimize(loss, n_trials=20)
        return [candidate.params for candidate in tuner.history]

    assert searched(conditional) == searched(as_dicts)


def test_the_search_finds_the_best_value_of_a_conditional_parameter():
    tuner = Tuner(MOMENTUM, seed=0)
    tuner.optimize(lambda p: (p.get("momentum", 0) - 0.7) ** 2, n_trials=30)
    assert tuner.best.params == {"optimizer": "sgd", "momentum": pytest.approx(0.7, abs=0.02)}
    assert recommend(tuner).params == tuner.best.params
    assert "momentum" in str(summary(tuner))


@pytest.mark.parametrize(
    ("parent", "condition", "applies"),
    [
        ([(64,), (64, 64)], (64, 64), lambda value: value == (64, 64)),
        ([[64], [64, 64], [8]], [[64], [8]], lambda value: len(value) == 1),
        ([None, Int(2, 9)], None, lambda value: value is None),
        (Int(1, 64, log=True), range(3, 65), lambda value: value >= 3),
        (Float(0, 1, step=0.25), [0.5, 0.75], lambda value: value in (0.5, 0.75)),
        ([1, True, 2], True, lambda value: value is True),
        (Choice(["S", "M", "L"], ordered=True), {"M", "L"}, lambda value: value != "S"),
    ],
)
def test_any_discrete_parameter_can_be_a_parent(parent, condition, applies):
    space = {
        "parent": parent,
        "child": When([None, Float(0, 1)], parent=condition),
        "x": Int(1, 99),
    }
    tuner = pickle.loads(pickle.dumps(Tuner(space, seed=0)))
    tuner.optimize(lambda params: params["x"], n_trials=20)
    pairs = {(applies(c.params["parent"]), "child" in c.params) for c in tuner.history}
    assert pairs == {(True, True), (False, False)}


def test_conditions_work_within_a_list_of_dicts_and_beside_a_rule():
    space = [MOMENTUM, {"optimizer": ["lbfgs"], "momentum": Float(0, 0.99)}]
    asked = Tuner(space, where=lambda p: p.get("momentum", 1) > 0.5, seed=0).ask(30)
    assert {(c.params["optimizer"], "momentum" in c.params) for c in asked} == {
        ("sgd", True),
        ("adam", False),
        ("lbfgs", True),
    }
    assert all(c.params.get("momentum", 1) > 0.5 for c in asked)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"a": When([0, 1], b=0), "b": When([0, 1], a=0)}, "cycle: '.' depends on '.', which"),
        ({"a": When([0, 1], a=0)}, "cycle: 'a' depends on 'a'"),
        ({"solver": ["a"], "x": When(1, solvr="a")}, "'x' depends on 'solvr'.*mean 'solver'"),
        ({"x": When([0, 1], solver="a")}, "'x' depends on 'solver'.*Add 'solver' to it"),
        ({"a": ["sgd", "adam"], "x": When(1, a="sdg")}, "'x': its condition a='sdg' is not among"),
        ({"a": Int(1, 3), "x": When(1, a=[2, 4])}, "'x': its condition a=4 is outside"),
        ({"a": [0, 1], "x": When(1, a=[])}, r"a=\[\] never holds"),
        ({"a": Float(0, 1), "x": When(1, a=0.5)}, "Depend on a choice or an Int"),
        ({"a": [0, 1], "b": When([0], a=0), "x": When(1, a=1, b=0)}, "No value of 'a' meets"),
        ({"a": [0, 1], "x": [None, When(1, a=0)]}, "'x': When.*inside a list or another When"),
        ({"a": [0, 1], "x": When(When(1, a=0), a=1)}, "inside a list or another When"),
    ],
)
def test_a_faulty_condition_is_refused_by_name(space, message):
    with pytest.raises(ValueError, match=message):
        Tuner(space)


def test_when_needs_a_condition():
    with pytest.raises(TypeError, match="has no condition"):
        When(Float(0, 1))


def test_rows_of_a_frame_are_observed_with_gaps_for_inactive_parameters():
    first, second = Tuner(CHAIN, seed=0), Tuner(CHAIN)
    ask_until_empty(first)
    for _, row in first.to_frame().iterrows():
        second.observe(row[list(CHAIN)], row["value"])
    assert settings_of(second.history) == settings_of(first.history)
    assert second.observe(pd.Series({"optimizer": "adam"}), 1).params == {"optimizer": "adam"}


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"optimizer": "adam", "momentum": 0.9}, "applies only when optimizer is 'sgd'"),
        ({"optimizer": "sgd"}, "lacks 'momentum'"),
        ({"optimizer": "adm"}, "'adm' is not among"),
        ({}, r"lacks 'optimizer'\."),
    ],
)
def test_a_row_that_breaks_a_condition_is_refused(params, message):
    with pytest.raises(ValueError, match=message):
        Tuner(MOMENTUM).observe(params, 1)


@pytest.mark.parametrize("seed", range(5))
def test_an_enqueued_child_gets_parents_that_make_it_apply(seed):
    tuner = Tuner(CHAIN, seed=seed)
    tuner.enqueue({"nesterov": True})
    params = tuner.ask(1)[0].params
    assert params["nesterov"] is True
    assert params["momentum"] > 0
    assert params["optimizer"] != "adam"


def test_children_that_exclude_each_other_cannot_be_enqueued_together():
    tuner = Tuner(MOMENTUM | {"beta": When(Float(0, 1), optimizer="adam")})
    with pytest.raises(ValueError, match="No value of 'optimizer' meets"):
        tuner.enqueue({"momentum": 0.5, "beta": 0.5})


def test_a_stored_run_resumes_under_the_same_conditions_only(tmp_path):
    path = tmp_path / "run.db"
    asked = Tuner(CHAIN, storage=path).ask(8)
    reordered = CHAIN | {"nesterov": When([True, False], momentum=[0.99, 0.9])}
    assert Tuner(reordered, storage=path).pending == asked
    with pytest.raises(ValueError, match=r"'nesterov' was .* when momentum is 0.9 or 0.99"):
        Tuner(CHAIN | {"nesterov": When([True, False], momentum=0.9)}, storage=path)


def test_a_search_without_conditions_guides_one_with_them():
    earlier = Tuner({"optimizer": ["sgd", "adam"], "momentum": Float(0, 0.99)}, seed=0)
    earlier.optimize(lambda p: (p["optimizer"] == "sgd") + p["momentum"], n_trials=15)
    tuner = Tuner(MOMENTUM, warm_start=earlier, seed=0)
    assert tuner.ask(1)[0].params == {"optimizer": "adam"}
    assert all(candidate.params.keys() == MOMENTUM.keys() for candidate in tuner.ask(5))


def test_a_chain_of_conditions_has_one_gate_for_each_link_and_is_searched_to_its_end():
    links = {f"x{i}": When(["a", "b"], **{f"x{i - 1}": "a"}) for i in range(1, 40)}
    chain = {"x0": ["a", "b"]} | links
    assert sum(len(gates) for *_, gates in Space(chain)._gated) == 39
    lengths = sorted(len(candidate.params) for candidate in Tuner(chain).ask(99))
    assert lengths == [*range(1, 41), 40]
