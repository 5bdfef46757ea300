"""A stored score is reported only for the problem that gave it."""

import functools
import itertools

import lightgbm
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.datasets import make_classification
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, confusion_matrix, make_scorer, roc_auc_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sso_tune import Float, SSOSearchCV
from sso_tune._sklearn.shared.data_digests import describe_types, describe_values
from tests.sklearn import models
from tests.sklearn.models import PENALTY, Bowl, search

X, Y = make_classification(150, 5, flip_y=0.2, random_state=0)
FRAME = pd.DataFrame(X, columns=list("abcde"))
STALE = r"scores changed \(split\d_test_\w+ of candidate \d+.* was .*refits.*study_name"


def fit(storage, estimator=None, space=None, X=X, y=Y, arguments=(), **options):
    estimator = LogisticRegression() if estimator is None else estimator
    options = {"n_iter": 3, "cv": 3, "random_state": 0, "refit": False, **options}
    tuned = SSOSearchCV(estimator, space or {PENALTY: Float(0.05, 0.5)}, storage=storage, **options)
    return tuned.fit(X, y, **dict(arguments))


def cost(prices):
    return make_scorer(
        lambda y, p: confusion_matrix(y, p).ravel() @ prices, greater_is_better=False
    )


def with_step(step, **options):
    steps = [("step", step), ("model", LogisticRegression())]
    return {
        "estimator": Pipeline(steps, **options),
        "space": {f"model__{PENALTY}": Float(0.05, 0.5)},
    }


def pick(columns):
    return FunctionTransformer(lambda table: table[:, columns])


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"scoring": cost([0, 1, 5, 0])}, {"scoring": cost([0, 1, 500, 0])}),
        ({"scoring": cost([0, 10, 2, 0])}, {"scoring": cost([0, 2, 10, 0])}),
        (with_step(pick([0, 1])), with_step(pick([3, 4]))),
        (with_step(pick([0, 1])), with_step(pick([0, 99]))),
        (
            {"scoring": make_scorer(roc_auc_score)},
            {"scoring": make_scorer(roc_auc_score, response_method="predict_proba")},
        ),
        (
            {"scoring": lambda m, *d: {"a": m.score(*d), "b": 1}, "steer_by": "a"},
            {"scoring": lambda m, *d: {"a": m.score(*d), "b": 2}, "steer_by": "a"},
        ),
        (
            {"scoring": lambda m, *d: {"a": m.score(*d)}, "steer_by": "a"},
            {"scoring": lambda m, *d: {"a": m.score(*d), "b": 2}, "steer_by": "a"},
        ),
    ],
)
def test_changed_behaviour_is_refused_and_the_study_is_untouched(before, after, journal):
    scores = fit(journal, **before).cv_results_
    stored = journal.read_bytes()
    with pytest.raises(ValueError, match=STALE):
        fit(journal, n_iter=5, **after)
    assert journal.read_bytes() == stored
    assert repr(fit(journal, **before).cv_results_) == repr(scores)


def test_a_changed_class_is_refused_after_four_refits(db, monkeypatch):
    search(n_iter=4, storage=db).fit(models.X, models.Y)
    monkeypatch.setattr(
        Bowl, "score", lambda self, X, y: -1.001 * (self.x - 3) ** 2 - (self.y + 1) ** 2
    )
    Bowl.fits.clear()
    with pytest.raises(ValueError, match=STALE):
        search(n_iter=4, storage=db).fit(models.X, models.Y)
    assert len(Bowl.fits) == 4


@pytest.mark.parametrize("request_of", ["fit", "score"])
def test_a_changed_metadata_request_is_refused(request_of, db):
    def routed(fit=True, score=True):
        return {
            "estimator": LogisticRegression().set_fit_request(sample_weight=fit),
            "scoring": make_scorer(accuracy_score).set_score_request(sample_weight=score),
            "arguments": {"sample_weight": np.where(Y, 20.0, 1.0)},
        }

    with config_context(enable_metadata_routing=True):
        fit(db, **routed(**{request_of: False}))
        with pytest.raises(ValueError, match=STALE):
            fit(db, **routed())


@pytest.mark.parametrize("changed", range(5))
def test_a_change_to_any_object_among_the_choices_is_refused(changed, journal):
    def options(columns):
        steps = {"space": {"step": [pick([column]) for column in columns]}}
        return with_step(None) | steps | {"n_iter": 5, "scoring": "neg_log_loss"}

    fit(journal, **options(range(5)))
    with pytest.raises(ValueError, match=STALE):
        fit(journal, **options([(c + (c == changed)) % 5 for c in range(5)]))


def test_changed_column_types_are_refused_by_name(db):
    whole = FRAME.assign(a=np.arange(150) % 3)
    fit(db, X=whole)
    with pytest.raises(ValueError, match=r"column types changed.*category columns was absent.*'a'"):
        fit(db, X=whole.astype({"a": "category"}))


def renamed(model, X, y):
    hits = model.predict(X) == y
    return sum(hits) / len(hits)


class Counting:
    def __init__(self):
        self.calls = 0

    def __call__(self, model, X, y):
        self.calls += 1
        return model.score(X, y)


COUNTING = Counting()
STOPPING = {
    "estimator": lightgbm.LGBMClassifier(n_estimators=20, verbose=-1, n_jobs=1),
    "space": {"learning_rate": Float(0.05, 0.5)},
    "arguments": {
        "eval_X": (X,),
        "eval_y": (Y,),
        "callbacks": [lightgbm.early_stopping(3, verbose=False)],
    },
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*feature names")
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"y": Y.tolist()}),
        ({}, {"X": X.tolist(), "y": pd.Series(Y, dtype="int8"), "n_jobs": 2}),
        ({"X": FRAME}, {"X": pl.DataFrame(FRAME.to_dict("list"))}),
        (with_step(StandardScaler(), memory="one"), with_step(StandardScaler(), memory="two")),
        ({"scoring": lambda model, X, y: model.score(X, y)}, {"scoring": renamed}),
        ({"scoring": COUNTING}, {"scoring": COUNTING}),
        (STOPPING, STOPPING),
    ],
)
def test_the_same_problem_resumes(before, after, journal, monkeypatch):
    monkeypatch.chdir(journal.parent)
    times = fit(journal, **before).cv_results_["mean_fit_time"].tolist()
    assert fit(journal, n_iter=4, **after).cv_results_["mean_fit_time"][:3].tolist() == times


def test_a_callback_with_other_arguments_is_refused_by_name(db):
    def stopping(rounds):
        arguments = {"eval_X": (X,), "eval_y": (Y,), "callbacks": [lightgbm.early_stopping(rounds)]}
        return STOPPING | {"arguments": arguments}

    fit(db, **stopping(3))
    with pytest.raises(ValueError, match=r"data changed \(callbacks"):
        fit(db, **stopping(9))


UNSEEDED = {
    "forest": (RandomForestClassifier(5), {"max_features": Float(0.2, 1)}),
    "tree": (DecisionTreeClassifier(), {"max_depth": [2, 4, 8]}),
    "guessing": (DummyClassifier(strategy="uniform"), {"constant": [0, 1, 2]}),
}


@pytest.fixture
def _seeded_global_generator():
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    yield
    np.random.set_state(state)  # noqa: NPY002


@pytest.mark.usefixtures("_seeded_global_generator")
@pytest.mark.parametrize("name", UNSEEDED)
def test_an_unseeded_estimator_resumes_but_not_with_another_scorer(name, journal):
    resume = functools.partial(fit, journal, *UNSEEDED[name])
    first = resume(scoring=cost([0, 1, 5, 0])).best_score_
    assert [resume(scoring=cost([0, 1, 5, 0])).best_score_ for _ in range(8)] == [first] * 8
    with pytest.raises(ValueError, match=STALE):
        resume(scoring=cost([0, 1, 500, 0]))


def test_a_shift_within_the_scatter_of_one_fold_is_found_over_many(journal):
    noise = np.random.default_rng(0)

    def resume(shift):
        return fit(journal, n_iter=10, scoring=lambda *_: noise.normal() + shift).best_score_

    assert resume(0) == resume(0)
    with pytest.raises(ValueError, match=r"mean test_score of \d+ stored folds was"):
        resume(2.5)


def test_a_search_in_which_every_fit_failed_goes_on_once_the_cause_is_gone(db):
    with pytest.raises(ValueError, match="All the 9 fits failed"):
        fit(db, **with_step(pick([99])))
    with pytest.warns((RuntimeWarning, UserWarning)):
        assert fit(db, n_iter=4, **with_step(pick([0]))).best_index_ == 3


def test_other_values_are_other_data():
    numbers = np.arange(6.0)
    data = [
        *(
            numbers,
            numbers.reshape(2, 3),
            numbers.reshape(3, 2),
            numbers + 1e-12,
            [2**60],
            [2**60 + 1],
        ),
        *(["a", "b"], ["ab", ""], ["1", "2"], [1, 2], [[1], [2, 3]], [[1, 2], [3]], ["a", None]),
        *(sparse.eye(3).tocsr(), sparse.eye(3, k=1).tocsr(), FRAME, FRAME[list("bacde")]),
        *(pd.to_datetime(["2020-01-01"]), pd.to_datetime(["2020-01-02"]), 1, 2),
    ]
    assert len(set(map(describe_values, data))) == len(data)


@pytest.mark.parametrize("values", [[1, 2], [0.5, np.nan], ["a", "b"], [True, False], ["a", None]])
def test_the_container_changes_nothing(values):
    containers = (
        list,
        tuple,
        np.array,
        functools.partial(np.array, dtype=object),
        pd.Series,
        pl.Series,
    )
    assert len({describe_values(container(values)) for container in containers}) == 1


def test_the_order_of_categories_is_part_of_their_type():
    frames = [
        pd.DataFrame({"size": pd.Categorical(["S", "L"], categories=order)})
        for order in itertools.permutations("SL")
    ]
    assert describe_types(frames[0]) != describe_types(frames[1])
