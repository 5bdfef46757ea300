import pandas as pd
import pytest

from sso_tune import Float, Int, Tuner
from tests.helpers import MIXED, PLANE, bowl, n_distinct, settings
from tests.sklearn.models import X, Y, search

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BRANCHES = [
    {"model": ["svm"], "C": Float(1e-3, 1e3, log=True), "scale": [True, False]},
    {"model": ["tree"], "depth": [None, Int(1, 12)], "scale": [True, False]},
    {"model": ["linear"], "C": Float(1, 2)},
]


def test_the_given_values_come_back_exactly_and_the_search_chooses_the_rest(strategy):
    tuner = Tuner(MIXED, strategy=strategy, seed=0)
    for n_trials in (0, 15):
        tuner.optimize(lambda params: params["x"], n_trials)
        for _ in range(3):
            tuner.enqueue({"x": 0.1 + 0.2, "kind": "b"})
        asked = tuner.ask(3)
        assert {(c.params["x"], c.params["kind"]) for c in asked} == {(0.1 + 0.2, "b")}
        tuner.tell(asked, [0.3] * 3)
    assert n_distinct(tuner.history) == 21


def test_the_rest_is_chosen_by_what_has_been_learnt():
    tuner = Tuner(PLANE, seed=0)
    tuner.optimize(bowl, 30)
    tuner.enqueue({"x": 2.5})
    assert tuner.ask(1)[0].params["y"] == pytest.approx(-1, abs=0.5)


@pytest.mark.parametrize(
    ("given", "models"),
    [
        ({"C": 50}, {"svm"}),
        ({"C": 1.5}, {"svm", "linear"}),
        ({"depth": 3}, {"tree"}),
        ({"model": "svm", "depth": None, "C": float("nan")}, {"svm"}),
    ],
)
def test_the_given_values_pick_the_dicts_that_can_hold_them(given, models):
    tuner = Tuner(BRANCHES, seed=0)
    for _ in range(2):
        tuner.enqueue(given)
    for params in settings(tuner.ask(2)):
        assert params["model"] in models
        assert all(params[name] == v for name, v in given.items() if v is not None and v == v)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"depth": 99}, "'depth': 99"), ({"depth": 3, "C": 1}, "does not go with"), ({"c": 1}, "'C'")],
)
def test_values_that_fit_nowhere_are_refused_by_name(given, message):
    with pytest.raises(ValueError, match=message):
        Tuner(BRANCHES).enqueue(given)


def test_it_warns_once_every_completion_is_taken():
    tuner = Tuner({"a": [1, 2], "b": [1, 2]})
    tuner.enqueue({"a": 1})
    tuner.enqueue({"a": 1})
    with pytest.warns(UserWarning, match="Not enqueued"):
        tuner.enqueue({"a": 1})


def test_a_resumed_script_does_not_pay_for_it_twice(db):
    first = Tuner(PLANE, storage=db)
    first.enqueue({"x": 1})
    first.optimize(bowl, 2)
    resumed = Tuner(PLANE, storage=db)
    with pytest.warns(UserWarning, match="Not enqueued"):
        resumed.enqueue({"x": 1})
    resumed.optimize(bowl, 2)
    assert [params["x"] == 1 for params in settings(resumed.history)] == [True, False, False, False]


@pytest.mark.slow
@pytest.mark.parametrize("form", [list, pd.DataFrame])
def test_initial_params_may_be_partial_and_are_tried_once_across_resumes(form, db):
    rows = form([{"x": 1.0}, {"x": 1.0}, {"y": 2.0}])
    for n_iter in (4, 7):
        tried = (
            search(initial_params=rows, n_iter=n_iter, storage=db).fit(X, Y).cv_results_["params"]
        )
    assert [i for i, params in enumerate(tried) if params["x"] == 1 or params["y"] == 2] == [
        0,
        1,
        2,
    ]
