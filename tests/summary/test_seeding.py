"""A fitted search that is known to repeat gets its best trial, however rugged its scores are."""

import numpy as np
import pytest
from lightgbm import LGBMClassifier
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.datasets import make_classification
from sklearn.decomposition import PCA
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, KFold, ShuffleSplit
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, ExtraTreeClassifier

from sso_tune import Float, SSOAutoSearch, SSOSearchCV, recommend
from sso_tune._analysis.reading import read_trials
from tests.summary.runs import text_of

DATA = make_classification(90, 6, flip_y=0.3, random_state=0)
TREE, DEPTHS = DecisionTreeClassifier(random_state=0), {"max_depth": [1, 2]}
STEPS = Pipeline([("reduce", "passthrough"), ("tree", TREE)])


class Foreign(ClassifierMixin, BaseEstimator):
    def __init__(self, max_depth=1):
        self.max_depth = max_depth

    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.zeros(len(X))


@pytest.mark.parametrize("seed", range(3))
def test_a_seeded_search_gets_its_best_trial_with_no_error(seed):
    space = {"ccp_alpha": Float(0, 0.03), "max_features": Float(0.1, 1)}
    model = ExtraTreeClassifier(random_state=seed)
    search = SSOSearchCV(model, space, n_iter=30, cv=2, random_state=seed).fit(*DATA)
    pick = recommend(search)
    assert (pick.params, pick.error) == (search.best_params_, 0)
    assert pick.value == pytest.approx(search.best_score_)
    assert "Recommended" not in text_of(search)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("search", "repeats"),
    [
        (GridSearchCV(TREE, DEPTHS, scoring=["accuracy", "f1"], refit="f1"), True),
        (GridSearchCV(DecisionTreeClassifier(), DEPTHS), False),
        (GridSearchCV(TREE, {"random_state": [0, None]}), False),
        (GridSearchCV(TREE, DEPTHS, cv=KFold(2, shuffle=True, random_state=0)), True),
        (GridSearchCV(TREE, DEPTHS, cv=KFold(2, shuffle=True)), False),
        (GridSearchCV(TREE, DEPTHS, cv=ShuffleSplit(2)), False),
        (GridSearchCV(TREE, DEPTHS, scoring=lambda model, X, y: 0.5), False),
        (GridSearchCV(SVC(), {"C": [1, 2]}), True),
        (GridSearchCV(LogisticRegression(), {"solver": ["lbfgs", "saga"]}), False),
        (GridSearchCV(LGBMClassifier(n_estimators=2, n_jobs=1, verbose=-1), DEPTHS), True),
        (GridSearchCV(Foreign(), DEPTHS), False),
        (GridSearchCV(STEPS, {"reduce": ["passthrough", PCA(2, random_state=0)]}), True),
        (GridSearchCV(STEPS, {"reduce": ["passthrough", PCA(2)]}), False),
        (HalvingGridSearchCV(TREE, DEPTHS, cv=2, random_state=0), True),
        (HalvingGridSearchCV(TREE, DEPTHS, cv=2), False),
        (
            SSOAutoSearch(ExtraTreeClassifier(), DEPTHS, seconds=None, n_iter=3, random_state=0),
            True,
        ),
        (SSOAutoSearch(TREE, DEPTHS, seconds=None, n_iter=3), False),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_search_is_known_to_repeat_only_if_nothing_in_it_is_left_to_chance(search, repeats):
    assert read_trials(search.fit(*DATA)).is_seeded is repeats
