"""The summary calls a gap clear only if the best of many trials would not reach it by luck."""

import numpy as np
import optuna
import pytest
from sklearn.datasets import make_classification
from sklearn.model_selection import GridSearchCV, RepeatedKFold, ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier

from sso_tune._analysis.gap import fold_noise
from sso_tune._analysis.reading import read_trials
from sso_tune._analysis.summary import sections


def verdict(scores):
    """Return what is said of the best trial, given each trial's row of fold scores."""
    study = optuna.create_study(direction="maximize")
    for row in scores:
        folds = {f"split{index}_test_score": float(score) for index, score in enumerate(row)}
        study.add_trial(optuna.create_trial(value=row.mean(), user_attrs=folds))
    return sections.best(read_trials(study)).text


def share_called_clear(n_trials, n_folds, true_gap):
    rng, n_clear = np.random.default_rng(0), 0
    for _ in range(60):
        scores = rng.normal(size=(n_trials, n_folds))
        scores[1:] += true_gap * (2 / n_folds) ** 0.5
        n_clear += "the gap is clear" in verdict(scores)
    return n_clear / 60


@pytest.mark.parametrize(("n_trials", "n_folds"), [(2, 5), (10, 2), (10, 10), (100, 3), (100, 5)])
def test_a_gap_is_seldom_clear_if_no_trial_is_better(n_trials, n_folds):
    assert share_called_clear(n_trials, n_folds, true_gap=0) <= 0.07


def test_a_gap_of_six_errors_is_usually_clear():
    assert share_called_clear(30, 5, true_gap=6) > 0.8


def test_a_gap_that_is_clear_among_few_trials_may_be_luck_among_many():
    wobble = np.tile([1.0, -1.0], 5)
    few = [0 * wobble, wobble + 1.2]
    assert "the gap is clear" in verdict(few)
    assert "only new data can tell" in verdict([*few, *[wobble] * 200])


def test_a_diverged_trial_does_not_hide_a_clear_gap():
    scores = np.random.default_rng(0).normal(size=(12, 5))
    scores[1:] += 10
    scores[-1] *= -1e9
    assert "the gap is clear" in verdict(scores)


@pytest.mark.parametrize(
    "cv",
    [
        RepeatedKFold(n_splits=4, n_repeats=5, random_state=0),
        ShuffleSplit(20, test_size=0.25, random_state=0),
    ],
)
def test_testing_on_the_same_rows_again_does_not_shrink_the_noise(cv):
    search = GridSearchCV(KNeighborsClassifier(), {"n_neighbors": [1, 9]}, cv=cv)
    trials = read_trials(search.fit(*make_classification(80, random_state=0)))
    gaps = trials.fold_scores[1] - trials.fold_scores[0]
    assert fold_noise(trials, *trials.finished) == pytest.approx(gaps.std(ddof=1) / 4**0.5)
