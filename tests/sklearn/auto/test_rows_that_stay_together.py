import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_digits, load_iris
from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer
from sklearn.model_selection import KFold, RandomizedSearchCV
from sklearn.neighbors import KNeighborsRegressor

from sso_tune import SSOSearchCV
from sso_tune._sklearn.auto.splitting import given_splits
from sso_tune._sklearn.auto.splitting.copied_rows import Copies, find_copies
from tests.sklearn.auto.models import auto

RNG = np.random.default_rng(0)
ORIGINALS = RNG.permutation(np.r_[0:200, np.repeat(range(20), 9)])  # 20 rows occur ten times
CELLS = RNG.normal(size=(200, 60))[ORIGINALS]
NOISE = RNG.normal(size=200)[ORIGINALS]


def copy_codes(X, y, n_rows):
    return find_copies(X, y, n_rows).codes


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
    one_hot = np.eye(n_levels)[X].reshape(n_rows, -1)
    named = pd.DataFrame(X).map("the category with the number {}".format)
    for same in (one_hot, sparse.csr_matrix(one_hot), named):
        assert copy_codes(same, y, n_rows) is None


def documents(seed, count, n_words):
    words = np.random.default_rng(seed).integers(5000, size=(count, n_words))
    return np.array([" ".join(f"word{number}" for number in row) for row in words], dtype=object)


FORMS_OF_TEXT = [
    list,
    lambda texts: texts.astype(str),
    pd.Series,
    lambda texts: pd.DataFrame({"body": texts, "is_long": [len(text) > 60 for text in texts]}),
    lambda texts: pl.DataFrame({"body": list(texts)}),
    CountVectorizer().fit_transform,
    lambda texts: sparse.csc_array(TfidfVectorizer().fit_transform(texts)),
]


@settings(max_examples=40)
@given(st.sampled_from(FORMS_OF_TEXT), st.integers(0, 99), st.integers(5, 30))
def test_copied_documents_are_found_in_any_form(form, seed, n_words):
    texts, y = documents(seed, 200, n_words), ORIGINALS < 20
    codes = copy_codes(form(texts[ORIGINALS]), y, len(y))
    assert len(set(codes)) == len(set(zip(codes, ORIGINALS, strict=True))) == 200
    assert copy_codes(form(texts), np.arange(200) % 2, 200) is None


def test_texts_that_recur_naturally_are_not_copies():
    rng, texts = np.random.default_rng(0), documents(0, 1000, 8)
    templates, products = rng.integers(30, size=1000), rng.integers(300, size=1000)
    assert copy_codes(texts[templates], templates % 2, 1000) is None
    assert copy_codes(texts[products], rng.random(1000) < 0.3, 1000) is None
    is_short = rng.random(1000) < 0.3
    assert copy_codes(np.where(is_short, "thank you", texts), is_short, 1000) is None


def test_a_sparse_table_whose_columns_show_its_copies_keeps_the_folds_of_the_dense_one():
    dense, other = (find_copies(X, NOISE, len(NOISE)) for X in (CELLS, sparse.csr_matrix(CELLS)))
    assert (other.codes.tolist(), other.are_long) == (dense.codes.tolist(), False)


def test_stored_scores_that_copied_documents_inflated_no_longer_count(fits, journal, monkeypatch):
    X = CountVectorizer().fit_transform(documents(0, 200, 9)[ORIGINALS])
    search = auto(KNeighborsRegressor(1), {"n_neighbors": [2]}, storage=journal)
    with monkeypatch.context() as patch:
        patch.setattr(given_splits, "find_copies", lambda *_: Copies())
        leaked = search.fit(X, NOISE).best_score_
    with pytest.warns(UserWarning, match="not scored with copied rows kept together"):
        assert search.fit(X, NOISE).best_score_ < leaked - 0.3
    assert "2 came from an earlier search" in search.fit(X, NOISE).evaluation_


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
