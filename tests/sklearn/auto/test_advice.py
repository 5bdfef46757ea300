"""The metric is named, and the user is told when it misleads or when the model fails."""

import warnings

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from matplotlib import pyplot
from sklearn import linear_model
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestRegressor
from sklearn.metrics import f1_score, make_scorer, mean_absolute_error
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer
from sklearn.tree import DecisionTreeClassifier

from sso_tune import Float, SSOSearchCV, plot, summary
from sso_tune._sklearn.shared.metric_name import metric_name
from tests.sklearn.auto.models import Spy, auto, table

X, CLASSES = make_classification(400, 4, random_state=0)
COUNTS = np.exp(X[:, 0] / 3)
SMALL = {"n_estimators": 3, "n_jobs": 1}

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.usefixtures("fits")]


def profit(model, X, y):
    return 0.0


@pytest.mark.parametrize(
    ("model", "scoring", "name"),
    [
        (LGBMClassifier(), None, "accuracy"),
        (make_pipeline(QuantileTransformer(), linear_model.Ridge()), None, "R²"),
        (linear_model.PoissonRegressor(), None, "D²"),
        (Spy(), None, "Spy.score"),
        (Spy(), "roc_auc", "roc_auc"),
        (Spy(), make_scorer(f1_score), "f1_score"),
        (
            Spy(),
            make_scorer(mean_absolute_error, greater_is_better=False),
            "neg_mean_absolute_error",
        ),
        (Spy(), profit, "profit"),
        (Spy(), lambda *_: 0, "score"),
    ],
)
def test_a_metric_has_a_name(model, scoring, name):
    assert metric_name(model, scoring) == name


def test_the_evaluation_the_summary_and_the_plot_name_the_metric():
    model, space = DecisionTreeClassifier(), {"max_depth": [2]}
    search = auto(model, space, cv=2).fit(X, CLASSES)
    several = SSOSearchCV(model, space, n_iter=1, scoring=["f1", "recall"], refit="recall")
    assert "The metric was accuracy." in search.evaluation_
    for run, name in ((search, "accuracy"), (several.fit(X, CLASSES), "recall")):
        assert f" to maximize {name}: " in str(summary(run))
        assert plot.progress(run).get_ylabel() == name
    pyplot.close("all")


def test_an_accuracy_that_guessing_matches_is_warned_of():
    rare, model = np.arange(400) % 20 == 0, DecisionTreeClassifier(max_depth=1)
    with pytest.warns(UserWarning, match=r"no better than always guessing.*\(0.950\)"):
        auto(model, {}, cv=2).fit(X, rare)
    auto(model, {}, cv=2, scoring="roc_auc").fit(X, rare)
    auto(model, {}, cv=2).fit(np.column_stack([X, rare]), rare)


@pytest.mark.parametrize("column", [["a", "b"] * 200, pd.date_range("2020", periods=400)])
@pytest.mark.parametrize("model", [LGBMRegressor(**SMALL), RandomForestRegressor(**SMALL)])
def test_a_models_error_on_text_or_dates_says_what_to_do(model, column):
    frame = pd.DataFrame({"size": X[:, 0], "sold": column})
    with pytest.raises((TypeError, ValueError)) as caught:
        auto(model, {}, cv=2).fit(frame, COUNTS)
    assert "dates in ['sold']" in caught.value.__notes__[-1]
    assert "Encode them in a pipeline" in caught.value.__notes__[-1]


def test_an_error_about_something_else_gets_no_such_note():
    with pytest.raises(ArithmeticError) as caught:
        auto(Spy(trouble="raises"), cv=2).fit(table(40)[0].astype(object), table(40)[1])
    assert "Encode" not in str(caught.value.__notes__)


def test_first_candidates_that_all_fail_alike_are_reported_then(fits):
    n_fits_before = []
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda text, *_: n_fits_before.append((str(text), len(fits)))
        auto(Spy(trouble="raises", from_x=1), {"x": Float(1, 9)}, cv=2).fit(*table(40))
    (message, n_fits), _ = n_fits_before
    assert message.startswith("The first 3 candidates all failed in one way")
    assert "ArithmeticError: diverged" in message
    assert n_fits < 10 < len(fits)
