import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_digits, load_iris
from sklearn.model_selection import KFold, RandomizedSearchCV
from sklearn.neighbors import KNeighborsRegressor

from sso_tune import SSOSearchCV
from sso_tune._sklearn.auto.splitting.copied_rows import copy_codes
from tests.sklearn.auto.models import auto

RNG = np.random.default_rng(0)
ORIGINALS = RNG.permutation(np.r_[0:200, np.repeat(range(20), 9)])  # 20 rows occur ten times
CELLS = RNG.normal(size=(200, 60))[ORIGINALS]
NOISE = RNG.normal(size=200)[ORIGINALS]


def with_gaps_and_text(cells):
    frame = pd.DataFrame(np.where(cells > 1, np.nan, cells)).add_prefix("x")
    return frame.assign(word=np.where(cells[:, 0] > 0, "up", None), day=pd.Timestamp(0))


@pytest.mark.parametrize("n_columns", [3, 60])
@pytest.mark.parametrize(
    "kind", [np.array, np.ndarray.tolist, sparse.csr_matrix, pl.DataFrame, with_gaps_and_text]
)
def test_copies_are_found_in_any_kind_of_table(kind, n_columns):
    codes = copy_codes(kind(CELLS[:, :n_columns]), NOISE, len(NOISE))
    assert len(set(codes)) == len(set(zip(codes, ORIGINALS, strict=True))) == 200


@given(st.integers(1, 8), st.integers(2, 6), st.sampled_from([100, 1000, 5000]), st.booleans())
def test_rows_that_are_equal_by_chance_are_left_alone(n_columns, n_levels, n_rows, is_noisy):
    rng = np.random.default_rng(n_rows)
    X = rng.integers(n_levels, size=(n_rows, n_columns))
    y = (X.sum(axis=1) + is_noisy * rng.integers(2, size=n_rows)) % 2
    assert copy_codes(X, y, n_rows) is None
    assert copy_codes(np.eye(n_levels)[X].reshape(n_rows, -1), y, n_rows) is None


def test_the_sales_of_a_few_products_are_not_copies():
    products = RNG.integers(50, size=1000)
    assert copy_codes(CELLS[products], RNG.random(1000) < 0.3, 1000) is None


@pytest.mark.parametrize("load", [load_iris, load_digits])
def test_ordinary_data_has_none(load):
    X, y = load(return_X_y=True)
    assert copy_codes(X, y, len(y)) is None


@pytest.mark.parametrize("cv", [None, 3])
def test_copies_earn_nothing_for_a_model_that_learns_by_heart(fits, cv):
    search = auto(KNeighborsRegressor(1), {"n_neighbors": [2]}, cv=cv).fit(CELLS, NOISE)
    assert search.best_score_ < 0
    assert "Copies of a row were kept on the same side" in search.evaluation_
    assert cv is None or search.n_splits_ == 3


def test_a_splitter_that_is_given_is_used_as_it_is(fits):
    search = auto(KNeighborsRegressor(1), {"n_neighbors": [2]}, cv=KFold(3)).fit(CELLS, NOISE)
    assert search.best_score_ > 0


def test_a_count_of_folds_keeps_groups_apart(fits):
    X = CELLS + RNG.normal(scale=0.01, size=CELLS.shape)
    search = auto(KNeighborsRegressor(1), {"n_neighbors": [2]}, cv=3)
    assert search.fit(X, NOISE).best_score_ > 0 > search.fit(X, NOISE, groups=ORIGINALS).best_score_
    assert search.n_splits_ == 3


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_ssosearchcv_splits_as_randomized_search_does():
    ours, theirs = (
        kind(KNeighborsRegressor(), {"n_neighbors": [1]}, n_iter=1, cv=3)
        .fit(CELLS, NOISE, groups=ORIGINALS)
        .best_score_
        for kind in (SSOSearchCV, RandomizedSearchCV)
    )
    assert ours == theirs > 0
