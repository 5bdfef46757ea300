"""Four properties of every model that `SSOAutoSearch` trains in rounds, on every pair of features.

The time is so ample that the space, and no clock, ends each search.
"""

import itertools

import joblib
import numpy as np
import pytest

from sso_tune import SSOAutoSearch
from tests.sklearn.auto.conformance import cases
from tests.sklearn.auto.conformance.building import TEST, TRAIN, build, outputs

CASES = cases.all_pairs()
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def unfitted_search(built):
    options = {"cv": [(TRAIN, TEST)], "scoring": built.scoring, "random_state": 0}
    return SSOAutoSearch(built.estimator, built.space, seconds=1e6, **options)


def searched(built, search=None):
    search = search or unfitted_search(built)
    with joblib.parallel_config(backend="threading"):  # starting a process takes seconds
        return search.fit(built.X, built.y, **built.fit_params)


def scored_rows(search):
    return zip(search.cv_results_["params"], search.cv_results_["mean_test_score"], strict=True)


def is_trained_in_rounds(case):
    return not (
        (case.continued and case.model in cases.LIBRARIES)
        or (case.model, case.objective) == ("catboost", "own")
        or (case.model == "catboost" and case.constraints)
        or (case.model, case.target, case.objective) == ("lightgbm", "three categories", "other")
        or (case.model, case.class_weights) == ("forest", "balanced")
    )


def assert_tuned(case, built, search):
    """What a plain fit accepts is tuned, and the guard has found nothing to object to."""
    assert np.isfinite(search.cv_results_["mean_test_score"]).tolist() == [True] * 3
    assert ("ordinary model" not in search.evaluation_) == is_trained_in_rounds(case)


def assert_names_and_containers_change_nothing(case, built, search):
    has_three = case.target == "three categories"
    is_of_plain_trees = case.model in ("gradient", "forest")
    splits_sparse_data_differently = is_of_plain_trees and case.container == "sparse"
    plain = case._replace(
        target="0/1/2" if has_three else "numbers" if case.target == "numbers" else "0/1",
        container="sparse" if splits_sparse_data_differently else "array",
        constraints=case.constraints and "list",
    )
    if plain != case:
        expected = searched(build(plain)).cv_results_["mean_test_score"]
        assert search.cv_results_["mean_test_score"] == pytest.approx(expected, rel=1e-5)


def assert_plain_fits_give_the_same(case, built, search):
    for params, score in scored_rows(search):
        assert built.plain_score(params) == pytest.approx(score, rel=1e-5), params
    final = outputs(built.fitted(search.best_params_), built.X)
    assert final == pytest.approx(outputs(search.best_estimator_, built.X), rel=1e-5, abs=1e-7)


def assert_the_usual_rounds_are_no_better(case, built, search):
    for params, score in itertools.islice(scored_rows(search), 1, None):
        setting = {name: params[name] for name in built.space} | built.own_stopping_off
        assert score >= built.plain_score(setting) - 1e-5, params


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_model_is_tuned_as_plain_fits_would_tune_it(case):
    built = build(case)
    try:
        built.fitted(built.own_stopping_off, TRAIN)
    except Exception as error:  # a library may refuse a pair, and so must the search, at once
        search = unfitted_search(built)
        with pytest.raises(type(error)):
            searched(built, search)
        assert not hasattr(search, "cv_results_")
        return
    search = searched(built)
    assert_tuned(case, built, search)
    assert_names_and_containers_change_nothing(case, built, search)
    assert_plain_fits_give_the_same(case, built, search)
    assert_the_usual_rounds_are_no_better(case, built, search)


def test_the_cases_cover_every_possible_pair():
    possible = set().union(*map(cases.pairs_of, cases.random_cases(20_000)))
    assert possible <= set().union(*map(cases.pairs_of, CASES))
