import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GroupKFold, TimeSeriesSplit

from sso_tune import Float
from sso_tune._sklearn.auto import planning
from sso_tune._sklearn.auto.splitting.splits import Rows, RowStructure, folds
from sso_tune._sklearn.auto.training.pace import Pace
from tests.sklearn.auto.clock import sleep
from tests.sklearn.auto.models import Spy, auto, table

pytestmark = pytest.mark.filterwarnings("ignore:The final model was fitted")
CLASS_SIZES = st.lists(st.integers(1, 60), min_size=1, max_size=6).filter(lambda s: sum(s) > 3)
SLOW = Spy(seconds_a_row=2e-5)


def classes_of(sizes):
    return np.random.default_rng(0).permutation(np.repeat(range(len(sizes)), sizes))


def pace_of(seconds, sizes=(32, 128, 512, 2048)):
    pace = Pace()
    for n_rows in sizes:
        pace.learn(n_rows, seconds(n_rows))
    return pace


@given(CLASS_SIZES)
def test_folds_have_every_class_on_both_sides_and_share_only_lone_rows(sizes):
    classes = classes_of(sizes)
    splits = list(folds(RowStructure(classes), np.random.default_rng(0), 5))
    for train, test in ((split.train.all, split.test.all) for split in splits):
        assert set(classes[train]) == set(classes[test]) == set(classes)
        assert all(sizes[classes[row]] == 1 for row in set(train) & set(test))
    assert {row for split in splits for row in split.test.all} == set(range(len(classes)))


@given(CLASS_SIZES, st.integers(1, 200), st.integers(0, 200))
def test_samples_keep_rare_classes_and_the_order_and_grow_by_adding(sizes, count, more):
    classes = classes_of(sizes)
    rows = Rows(np.arange(len(classes)), RowStructure(classes), np.random.default_rng(0))
    sample = rows.sample(count)
    assert (np.bincount(classes[sample]) >= np.minimum(sizes, 5)).all()
    assert len(sample) == min(max(count, np.minimum(sizes, 5).sum()), len(classes))
    assert (np.diff(sample) > 0).all()
    assert set(sample) <= set(rows.sample(count + more))


@pytest.mark.parametrize("seconds", [lambda n: 0.5, lambda n: 0.1 + n / 1e5, lambda n: n**2 / 1e6])
def test_the_pace_extends_flat_linear_and_quadratic_times(seconds):
    assert pace_of(seconds).seconds(50_000) == pytest.approx(seconds(50_000))


def test_a_slow_first_fit_does_not_make_small_samples_seem_slow():
    assert pace_of(lambda n: 2 if n == 32 else n / 1e4).seconds(32) == pytest.approx(0.0128)


@pytest.mark.parametrize(
    ("n_rows", "n_fits", "uses_folds"),
    [(400, 5, True), (600, 20, False), (600, 30, True), (9000, 5000, True), (9000, 30, False)],
)
def test_the_splits_follow_the_rows_and_the_time(n_rows, n_fits, uses_folds):
    costs = planning.Costs(pace_of(lambda n: 1), Pace(), n_rows)
    assert planning.should_use_folds(n_rows, costs, n_fits) == uses_folds


def test_slow_preprocessing_rules_out_folds_and_then_rows():
    costs = planning.Costs(pace_of(lambda n: 0.01), pace_of(lambda n: n / 1000), 8000)
    assert [planning.should_use_folds(10_000, costs, time) for time in (60, 600)] == [False, True]
    assert [planning.rows_for(costs, seconds, 7) for seconds in (6, 60)] == [3000, 8000]


def test_a_sample_is_searched_only_if_that_saves_time():
    def first_stage(seconds_for, *arguments, **options):
        costs = planning.Costs(pace_of(seconds_for), Pace(), 80_000)
        return planning.first_stage(costs, 30, *arguments, **options)

    assert first_stage(lambda n: n / 1e6) == first_stage(lambda n: 5) == (80_000, False)
    n_rows, has_next = first_stage(lambda n: n / 1e4)
    assert (3000 < n_rows < 20_000, has_next) == (True, True)
    assert not first_stage(lambda n: n / 1e4, may_grow=False)[1]
    assert first_stage(lambda n: n / 1e4, 3) == (80_000, False)


def test_large_data_is_searched_on_growing_samples_that_weights_and_classes_follow(fits, clock):
    X, y = table(40_000)
    y[[5, 777, 30_000]] = 2
    search = auto(SLOW, {"x": Float(-2, 9)}, seconds=4).fit(X, y, sample_weight=X[:, 0])
    assert all(np.array_equal(fit.weights, fit.rows) and 2 in fit.y for fit in fits)
    assert all(np.array_equal(fit.y, y[fit.rows]) for fit in fits)
    results = search.cv_results_
    small, large = (set(results["n_resources"][results["iter"] == stage]) for stage in (0, 1))
    assert max(small) < min(large)
    assert results["iter"][results["rank_test_score"].argmin()] == 1
    assert search.to_study().best_trial.number >= np.flatnonzero(results["iter"])[0]
    assert search.evaluation_.startswith("A holdout of a fifth of the rows: ")


@pytest.mark.parametrize("n_rows", [90, 40_000])
@pytest.mark.parametrize("cv", [TimeSeriesSplit(3), GroupKFold(3), None], ids=repr)
def test_time_order_and_groups_hold_in_every_sample(clock, cv, n_rows):
    groups, pairs = np.arange(n_rows) // 3 % 7, []

    def scoring(model, X, y):
        pairs.append((model.rows_, X[:, 0].astype(int)))
        return model.score(X)

    is_timed = isinstance(cv, TimeSeriesSplit)
    search = auto(SLOW, seconds=2, cv=cv, scoring=scoring)
    search.fit(*table(n_rows), **({} if is_timed else {"groups": groups}))
    assert len(pairs) > 3
    for train, test in pairs:
        assert (np.diff(train) > 0).all()
        assert train.max() < test.min() if is_timed else not {*groups[train]} & {*groups[test]}


def test_one_pause_while_the_fits_are_timed_does_not_shrink_the_sample(clock):
    pauses = {512: 0.25}

    def scoring(model, X, y):
        sleep(pauses.pop(len(model.rows_), 0))
        return model.score(X)

    search = auto(Spy(seconds_a_row=1e-6), seconds=40, scoring=scoring).fit(*table(10_000))
    assert (pauses, set(search.cv_results_["n_resources"])) == ({}, {8000})
