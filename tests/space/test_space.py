import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sso_tune import Choice, Float, Int, Tuner
from sso_tune._space.space import Space
from tests.helpers import n_distinct

BRANCHES = [
    {
        "model": ["net"],
        "layers": [(64,), (64, 64)],
        "lr": Float(1e-5, 1, log=True),
        "bias": [True, False],
    },
    {"model": ["tree"], "depth": Int(1, 9), "leaves": [None, 8, 16], "lr": Float(0, 1, step=0.1)},
    {
        "model": ["other"],
        "weights": [{0: 1, 1: 5}, "balanced"],
        "code": ["1", "02"],
        "tol": [1 / 3, 1e-7],
    },
]


@given(st.lists(st.floats(-1, 2), min_size=10, max_size=10))
def test_a_point_decodes_to_one_dict_and_back(coordinates):
    space = Space(BRANCHES)
    point = space.snap(np.array([coordinates]))[0]
    params = space.decode(point)
    assert params.keys() in [branch.keys() for branch in BRANCHES]
    np.testing.assert_allclose(space.encode(params), point, atol=1e-12)
    assert space.accept(params) == params


def through_pandas(rows):
    return [row for _, row in pd.DataFrame(rows).iterrows()]


def through_csv(rows):
    return list(csv.DictReader(io.StringIO(pd.DataFrame(rows).to_csv(index=False))))


def through_pandas_csv(rows):
    return pd.read_csv(io.StringIO(pd.DataFrame(rows).to_csv(index=False))).to_dict("records")


def through_json(rows):
    return json.loads(json.dumps(rows))


def through_pandas_json(rows):
    return json.loads(pd.DataFrame(rows).to_json(orient="records"))


def through_nullable_types(rows):
    return [row for _, row in pd.DataFrame(rows).convert_dtypes().iterrows()]


@pytest.mark.parametrize(
    "journey",
    [
        through_pandas,
        through_csv,
        through_pandas_csv,
        through_json,
        through_pandas_json,
        through_nullable_types,
    ],
)
def test_rows_that_have_been_through_tables_come_back_as_they_were(journey):
    rows = [candidate.params for candidate in Tuner(BRANCHES, seed=0).ask(30)]
    space = Space(BRANCHES)
    for row, original in zip(journey(rows), rows, strict=True):
        accepted = space.accept(row)
        assert accepted.pop("lr", 0) == pytest.approx(original.get("lr", 0), abs=1e-10)
        assert repr(accepted) == repr({k: v for k, v in original.items() if k != "lr"})


def test_an_accent_matches_however_the_file_encoded_it():
    assert Space({"dish": ["caf\u00e9", "tea"]}).accept({"dish": "cafe\u0301"}) == {
        "dish": "caf\u00e9"
    }


def test_choices_that_python_calls_equal_stay_apart():
    values = [candidate.params["v"] for candidate in Tuner({"v": [1, 1.0, True, 1]}).ask()]
    assert sorted(map(repr, values)) == ["1", "1.0", "True"]


def test_numpy_values_become_built_in_and_constants_are_passed_along():
    space = {
        "a": np.array([1, 2]),
        "b": [np.float32(0.5)],
        "c": 7,
        "d": Float(0.01, 0.01),
        "e": None,
    }
    params = Tuner(space, seed=0).ask(1)[0].params
    assert type(params.pop("a")) is int
    assert repr(params) == "{'b': 0.5, 'c': 7, 'd': 0.01, 'e': None}"


def test_constants_and_the_order_of_names_do_not_change_the_search():
    def xs(space):
        tuner = Tuner(space, seed=0)
        tuner.optimize(lambda p: p["x"] * p["y"], 15)
        return [c.params["x"] for c in tuner.history]

    assert xs({"x": Float(0, 1), "y": Int(1, 9)}) == xs({"y": Int(1, 9), "k": 3, "x": Float(0, 1)})


def test_overlapping_dicts_cause_no_repeats():
    candidates = Tuner([{"a": [1, 2, 3]}, {"a": Int(2, 5)}, {}], seed=0).ask(20)
    assert len(candidates) == n_distinct(candidates) == 6


def test_a_pair_of_numbers_is_two_choices_and_warns_at_the_callers_line():
    with pytest.warns(UserWarning, match=r"'x'.*Float\(1, 5\) or Int\(1, 5\)") as caught:
        tuner = Tuner({"x": (1, 5)})
    assert caught[0].filename == __file__
    assert {c.params["x"] for c in tuner.ask()} == {1, 5}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Float(2, 1), r"Float\(2.0, 1.0\) is reversed"),
        (lambda: Float(0, np.inf), "high must be a finite"),
        (lambda: Float(np.nan, 1), "low must be a finite"),
        (lambda: Float("0", 1), "low must be a number"),
        (lambda: Float(0, 1, log=True), "cannot reach 0"),
        (lambda: Float(0, 1, step=0), "step must be above 0"),
        (lambda: Int(0, 9, log=True), "cannot reach 0"),
        (lambda: Int(0.5, 9), "whole number; got 0.5"),
        (lambda: Int(0, 2**60), "at most"),
        (lambda: Choice(range(10**9), ordered=False), "over the limit"),
        (lambda: Choice(range(10**30), ordered=False), "over the limit"),
        (lambda: Tuner({"k": []}), "'k'.*at least one"),
        (lambda: Tuner({"k": range(0)}), "'k'.*at least one"),
        (lambda: Tuner({"k": "rbf"}), r"'k'.*bare string.*\['rbf'\]"),
        (lambda: Tuner({"k": {1, 2}}), "'k'.*sorted"),
        (lambda: Tuner({"k": stats.loguniform(0, 1)}), "'k'.*has no values"),
        (lambda: Tuner({"k": stats.uniform(0, -1)}), "'k'.*has no values"),
        (lambda: Tuner({"k": stats.uniform(0, np.inf)}), "'k'"),
        (lambda: Tuner({"k": stats.loguniform}), "'k'"),
        (lambda: Tuner({3: [1]}), "names in space"),
        (lambda: Tuner({}), "space is empty"),
        (lambda: Tuner([]), "empty list"),
        (lambda: Tuner([(0, 1)]), "must be a dict"),
        (lambda: Tuner({f"x{i}": [1] for i in range(5001)}), "over the limit"),
    ],
)
def test_an_impossible_space_is_refused_with_its_cause(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"modle": "tree"}, "Unknown parameter 'modle'.*Did you mean 'model'"),
        ({"model": "tree", "depth": 3, "lr": 0.1}, "lacks 'leaves'"),
        ({"model": "tree", "depth": 3.5, "leaves": 8, "lr": 0.1}, "'depth': 3.5"),
        ({"model": "tree", "depth": 30, "leaves": 8, "lr": 0.1}, "'depth': 30 is outside"),
        ({"model": "tree", "depth": np.nan, "leaves": 8, "lr": 0.1}, "'depth': nan"),
        ({"model": "tree", "depth": 3, "leaves": 9, "lr": 0.1}, "'leaves': 9 is not among"),
        ({"model": "tree", "depth": 3, "leaves": 8, "lr": 0.15}, "'lr': 0.15 is not a value"),
        (
            {"model": "tree", "depth": 3, "leaves": 8, "lr": 0.1, "bias": True},
            "'bias': True does not go",
        ),
        ({"model": "net", "layers": [64, [1]], "lr": 0.1, "bias": True}, "'layers'.*not among"),
        ({"model": "net", "layers": [64], "lr": 0, "bias": True}, "'lr': 0 is outside"),
    ],
)
def test_a_row_that_does_not_fit_is_refused_by_name(row, message):
    with pytest.raises(ValueError, match=message):
        Space(BRANCHES).accept(row)
