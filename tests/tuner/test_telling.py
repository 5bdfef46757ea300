import copy
import dataclasses
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.svm import SVC

from sso_tune import Float, Tuner
from tests.helpers import PLANE

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Tensor:
    """As PyTorch's, whose gradient keeps it from becoming an array."""

    shape, ndim = (1, 1), 2

    def item(self):
        return 0.25


def test_a_candidate_from_another_tuner_is_refused_and_nothing_changes():
    [stale], tuner = Tuner(PLANE, seed=0).ask(1), Tuner(PLANE, seed=1)
    asked = tuner.ask(2)
    for foreign in (stale, pickle.loads(pickle.dumps(stale))):
        for call in (
            lambda c: tuner.tell([asked[1], c], [1, 2]),
            lambda c: tuner.report(c, 1),
            tuner.cancel,
        ):
            with pytest.raises(ValueError, match=r"another tuner.*observe"):
                call(foreign)
    assert tuner.pending == asked


def test_a_candidate_may_travel_and_be_told_to_another_tuner_of_its_study(db):
    def space():
        return {"x": Float(0, 1), "model": [SVC(), SVC(C=2)], "weights": [np.ones(2), np.zeros(2)]}

    first, second = Tuner(space(), storage=db), Tuner(space(), storage=db)
    asked = first.ask(3)
    assert first.pending == asked
    second.tell(
        [pickle.loads(pickle.dumps(asked[0])), copy.deepcopy(asked[1]), asked[2]], [1, 2, 3]
    )
    assert len(first.history) == 3
    assert list(vars(asked[0])) == [field.name for field in dataclasses.fields(asked[0])]


@pytest.mark.parametrize("in_place", [True, False])
def test_an_edited_candidate_is_refused_and_stays_open(in_place):
    tuner = Tuner(PLANE)
    [candidate] = tuner.ask(1)
    asked = dict(candidate.params)
    if not in_place:
        candidate = dataclasses.replace(candidate, params=dict(asked))
    candidate.params["x"] = 77
    with pytest.raises(ValueError, match=r"edited.*'x' from .* to 77.*observe"):
        tuner.tell(candidate, 1)
    assert tuner.history == []
    tuner.tell(candidate.id, 1)
    assert tuner.best.params == asked


def test_taking_values_out_and_adding_others_is_no_edit():
    tuner = Tuner(PLANE)
    [candidate] = tuner.ask(1)
    candidate.params.update(seed=0, y=np.float64(candidate.params.pop("y")))
    candidate.params.pop("x")
    tuner.tell(candidate, 1)
    assert list(tuner.best.params) == ["x", "y"]


@pytest.mark.parametrize("stored", [False, True])
def test_changing_a_list_dict_or_array_choice_changes_nothing_else(stored, db):
    def space():
        return {"p": [[64], {"a": [1]}, ([2],), np.zeros(1), {3}], "x": Float(0, 1)}

    def spoil(params):
        seen.append(repr(value := params["p"]))
        inner = (
            value["a"] if isinstance(value, dict) else value[0] if type(value) is tuple else value
        )
        inner.fill(9) if isinstance(inner, np.ndarray) else inner.clear()
        return params["x"]

    written, seen = space(), []
    tuner = Tuner(written, seed=0, storage=db if stored else None)
    tuner.optimize(spoil, 10, callbacks=[lambda _, candidate: spoil(candidate.params)])
    for candidate in tuner.ask(5):
        tuner.tell(candidate, spoil(candidate.params))
    for row in tuner.to_frame().to_dict("records"):
        spoil(row)
    assert set(seen) == {repr(c.params["p"]) for c in tuner.history} == set(map(repr, space()["p"]))
    assert repr(written) == repr(space())
    assert tuner.observe(tuner.best.params, 5).params.keys() == {"p", "x"}


@pytest.mark.parametrize(
    "value",
    [
        np.ma.masked,
        np.ma.array([3.0], mask=True),
        np.float32("nan"),
        np.datetime64("NaT"),
        np.array(None),
        pd.NA,
        pd.NaT,
        pd.Series([pd.NA], dtype="Float64"),
        pd.DataFrame([[None]]),
        pl.Series([None], dtype=pl.Float64),
        pl.DataFrame({"a": [None]}),
        Decimal("NaN"),
        Decimal("sNaN"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_missing_value_is_a_failure(value):
    tuner = Tuner(PLANE)
    tuner.tell(tuner.ask(1)[0], value)
    tuner.observe({"x": 0, "y": 0}, value)
    assert tuner.report(tuner.ask(1)[0], value)
    assert [candidate.state for candidate in tuner.history] == ["failed", "failed", "pruned"]
    with pytest.raises(ValueError, match="'x'"):
        tuner.observe({"x": value, "y": 0}, 1)


@pytest.mark.parametrize(
    "value",
    [
        Decimal("0.25"),
        Fraction(1, 4),
        np.ma.array([0.25]),
        np.longdouble(0.25),
        pd.Series([0.25], dtype="Float64"),
        pl.Series([0.25]),
        pl.DataFrame({"a": [0.25]}),
        Tensor(),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_scalar_is_its_number(value):
    tuner = Tuner(PLANE)
    tuner.tell(tuner.ask(1)[0], value)
    assert (tuner.best.value, type(tuner.best.value)) == (0.25, float)


@pytest.mark.parametrize(
    "values",
    [np.ma.array([1.0, 0], mask=[0, 1]), pd.Series([1, None], dtype="Int64"), pl.Series([1, None])],
)
def test_a_batch_keeps_its_missing_values(values):
    tuner = Tuner(PLANE)
    tuner.tell(tuner.ask(2), values)
    assert [candidate.value for candidate in tuner.history] == [1, None]


@pytest.mark.parametrize(
    "value",
    [np.timedelta64(5, "ns"), np.complex128(1), pl.Series([1, 2]), pd.Series([1, 2]), np.ones(0)],
)
def test_what_is_not_one_real_number_is_refused(value):
    tuner = Tuner(PLANE)
    with pytest.raises(TypeError, match="one real number"):
        tuner.tell(tuner.ask(1)[0], value)
