import pickle

import pytest
from lightgbm import LGBMClassifier
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.tree import DecisionTreeClassifier

from sso_tune import Int, SSOAutoSearch, SSOSearchCV

X, Y = make_classification(300, random_state=0)
TREE = DecisionTreeClassifier(random_state=0)
SPACE = {"max_depth": Int(1, 5), "min_samples_leaf": Int(1, 5)}


def is_shallow(params):
    return params["max_depth"] < params["min_samples_leaf"]


@pytest.mark.parametrize("options", [{"n_iter": 50}, {"n_iter": None, "timeout": 60}])
def test_a_search_fits_every_allowed_setting_and_no_other(options):
    search = SSOSearchCV(TREE, SPACE, where=is_shallow, cv=2, random_state=0, **options)
    search = pickle.loads(pickle.dumps(clone(search).fit(X, Y)))
    assert list(map(is_shallow, search.cv_results_["params"])) == [True] * 10


def test_initial_params_that_break_the_rule_are_refused_before_a_study_is_made(tmp_path):
    first = {"max_depth": 5, "min_samples_leaf": 1}
    search = SSOSearchCV(TREE, SPACE, where=is_shallow, initial_params=first)
    with pytest.raises(ValueError, match="In initial_params: where does not allow"):
        search.set_params(storage=tmp_path / "run.db").fit(X, Y)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_stored_search_resumes_under_a_new_rule_and_keeps_its_results(tmp_path):
    search = SSOSearchCV(TREE, SPACE, n_iter=5, cv=2, storage=tmp_path / "run.db", random_state=0)
    before = search.set_params(where=lambda p: not is_shallow(p)).fit(X, Y).cv_results_["params"]
    after = search.set_params(where=is_shallow, n_iter=9).fit(X, Y).cv_results_["params"]
    assert (after[:5], list(map(is_shallow, after[5:]))) == (before, [True] * 4)


@pytest.mark.parametrize("kind", [SSOSearchCV, SSOAutoSearch])
@pytest.mark.parametrize(
    ("where", "message"), [(lambda p: False, "allows none"), (lambda p: p["depth"], "KeyError")]
)
def test_a_faulty_rule_is_named(kind, where, message):
    with pytest.raises(ValueError, match=f"where.* {message}"):
        kind(TREE, SPACE, where=where).fit(X, Y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "where"),
    [
        (TREE, lambda p: p["min_samples_leaf"] >= 7),
        (LGBMClassifier(n_jobs=1), lambda p: p["num_leaves"] <= 4),
        (LGBMClassifier(n_jobs=1), lambda p: p["learning_rate"] > 0.15),
        (LGBMClassifier(n_jobs=1, verbose=-1), lambda p: p["n_estimators"] * p["num_leaves"] < 500),
        (RandomForestClassifier(), lambda p: p.get("n_estimators", 0) <= 120),
    ],
    ids=["tree", "leaves", "rate", "rounds", "trees"],
)
def test_an_auto_search_fits_nothing_that_breaks_the_rule_not_even_the_untuned(model, where):
    search = SSOAutoSearch(model, seconds=None, n_iter=12, cv=2, where=where, random_state=0).fit(
        X, Y
    )
    assert all(map(where, search.cv_results_["params"]))
    assert where(search.best_estimator_.get_params())


def test_the_estimators_own_settings_are_changed_only_where_the_rule_needs_it():
    model = LGBMClassifier(n_jobs=1)
    search = SSOAutoSearch(model, n_iter=2, where=lambda p: p["num_leaves"] <= 4).fit(X, Y)
    own = search.cv_results_["params"][0]
    assert {name for name in own if own[name] != model.get_params()[name]} == {"num_leaves"}
