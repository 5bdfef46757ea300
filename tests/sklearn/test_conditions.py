import pickle

import numpy as np
import pytest
from lightgbm import LGBMClassifier
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sso_tune import Float, Int, SSOAutoSearch, SSOSearchCV, When, summary

IRIS = load_iris(return_X_y=True)
KERNELS = {
    "kernel": ["linear", "rbf", "poly"],
    "C": Float(0.1, 10, log=True),
    "gamma": When(Float(0.01, 1, log=True), kernel=["rbf", "poly"]),
    "degree": When(Int(2, 3), kernel="poly"),
}


def assert_obeys_the_kernels(rows):
    assert {row["kernel"] for row in rows} == set(KERNELS["kernel"])
    for row in rows:
        assert ("gamma" in row) == (row["kernel"] != "linear")
        assert ("degree" in row) == (row["kernel"] == "poly")


@pytest.mark.slow
def test_a_search_leaves_out_inactive_parameters_and_resumes(tmp_path):
    search = SSOSearchCV(SVC(), KERNELS, n_iter=10, cv=2, random_state=0, storage=tmp_path / "s.db")
    first = search.fit(*IRIS).cv_results_["params"]
    results = clone(search).set_params(n_iter=14).fit(*IRIS).cv_results_
    assert results["params"][:10] == first
    assert_obeys_the_kernels(results["params"])
    assert np.array_equal(results["param_degree"].mask, results["param_kernel"] != "poly")


def test_a_step_of_a_pipeline_can_be_a_parent():
    svm, tree = SVC(), DecisionTreeClassifier(random_state=0)
    space = {
        "model": [svm, tree],
        "model__C": When(Float(0.1, 10), model=svm),
        "model__max_depth": When(Int(1, 5), model=tree),
    }
    search = clone(SSOSearchCV(Pipeline([("model", svm)]), space, n_iter=8, cv=2, random_state=0))
    results = search.fit(*IRIS).cv_results_
    assert np.isfinite(results["mean_test_score"]).all()
    assert {(type(row["model"]), *row.keys() - {"model"}) for row in results["params"]} == {
        (SVC, "model__C"),
        (DecisionTreeClassifier, "model__max_depth"),
    }
    assert len(pickle.loads(pickle.dumps(search)).to_study().trials) == 8


def test_a_misspelt_conditional_name_is_refused_before_any_fit():
    space = {"kernel": ["linear", "poly"], "degre": When(Int(2, 3), kernel="poly")}
    with pytest.raises(ValueError, match=r"Invalid parameter 'degre'.*'degree'"):
        SSOSearchCV(SVC(), space).fit(*IRIS)


def test_the_automatic_search_takes_conditions():
    search = SSOAutoSearch(SVC(), space=KERNELS, seconds=None, n_iter=20, random_state=0).fit(*IRIS)
    trials = [trial.params for trial in search.to_study().trials if trial.params]
    assert_obeys_the_kernels(trials)
    assert "Best" in str(summary(search))


@pytest.mark.parametrize("name", ["learning_rate", "n_estimators"])
def test_a_boosters_rate_and_rounds_may_be_conditional(name):
    ranges = {"learning_rate": Float(0.05, 0.3), "n_estimators": Int(5, 30)}
    space = {"extra_trees": [False, True], name: When(ranges[name], extra_trees=True)}
    model = LGBMClassifier(n_estimators=20, verbose=-1, n_jobs=1)
    search = SSOAutoSearch(model, space=space, seconds=None, n_iter=12, cv=2, random_state=0)
    search.fit(*load_breast_cancer(return_X_y=True))
    trials = [trial.params for trial in search.to_study().trials if trial.params]
    assert {(row["extra_trees"], name in row) for row in trials} == {(True, True), (False, False)}
