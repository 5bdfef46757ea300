"""Searches in which no candidate gets a score."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneOut
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from sso_tune import Float, SSOSearchCV
from tests.sklearn.models import Bowl, X, Y, search

pytestmark = pytest.mark.filterwarnings("ignore")
ALPHA, SMOOTHING = {"alpha": Float(0.1, 10)}, {"var_smoothing": Float(0.01, 1)}


class Counted(Ridge):
    def fit(self, X, y):
        Bowl.fits.append(self.alpha)
        return super().fit(X, y)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_iter": 1},
        {"n_iter": None, "timeout": 3600},
        {"race": True, "error_score": 0},
        {"scoring": "r2"},
        {"scoring": ["neg_mean_absolute_error", "r2"], "refit": "r2"},
    ],
    ids=str,
)
def test_r2_under_leave_one_out_is_refused_within_the_first_generation(options):
    with pytest.raises(ValueError, match=r"scoring=.*12 folds of cv.*less than two samples"):
        SSOSearchCV(Counted(), ALPHA, cv=LeaveOneOut(), **options).fit(X, Y)
    assert len(set(Bowl.fits)) <= 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "space", "y", "options", "why"),
    [
        (GaussianNB(), SMOOTHING, Y % 2, {"scoring": "roc_auc", "cv": LeaveOneOut()}, "one class"),
        (GaussianNB(), SMOOTHING, Y % 3, {"scoring": "roc_auc"}, "multi_?class"),
        (GaussianNB(), SMOOTHING, Y % 3, {"scoring": "f1", "n_jobs": 2}, "average"),
        (LinearSVC(), {"C": Float(1, 2)}, Y % 2, {"scoring": "neg_log_loss"}, "LinearSVC.*_proba"),
        (Ridge(), ALPHA, Y, {"scoring": lambda *_: np.nan}, "returns NaN"),
        (Ridge(), ALPHA, Y, {"scoring": lambda *_: {}["typo"]}, "KeyError: 'typo'"),
        (make_pipeline(Ridge()), {"ridge__alpha": [1, 2]}, Y, {"cv": 12}, "two samples"),
    ],
)
def test_any_metric_that_perfect_predictions_cannot_have_is_refused(model, space, y, options, why):
    with pytest.raises(ValueError, match=f"No candidate can have a score.*{why}"):
        SSOSearchCV(model, space, **{"cv": 2, **options}).fit(X, y)


def by_setting(model, X, y):
    if model.x < 4:
        raise ValueError("diverged")
    return model.x


def by_prediction(model, X, y):
    return np.nan if model.predict(X).max() < 4 else 1.0


@pytest.mark.parametrize("scoring", [by_setting, by_prediction])
def test_a_search_whose_first_settings_have_no_score_warns_and_goes_on(scoring):
    first = [{"x": x, "y": 0} for x in np.linspace(-5, 0, 10)]
    with pytest.warns(UserWarning, match="None of the first 10 candidates has a score"):
        fitted = search(n_iter=30, scoring=scoring, initial_params=first).fit(X, Y)
    assert fitted.best_params_["x"] >= 4


def test_a_first_generation_of_failed_fits_says_why_at_once():
    with (
        pytest.warns(UserWarning, match=r"first 10 candidates.*ArithmeticError: diverged"),
        pytest.raises(ValueError, match="All the 40 fits failed"),
    ):
        search(Bowl(fail_below=9)).fit(X, Y)
