import joblib
import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRanker
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sso_tune import SSOAutoSearch

SIZES = np.random.default_rng(0).integers(3, 15, 40)
QUERIES = np.repeat(np.arange(40), SIZES)
X = np.column_stack([QUERIES, np.random.default_rng(1).normal(size=(len(QUERIES), 2))])
Y = np.digitize(X[:, 1], [-0.5, 0.5])

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_whole(rows):
    """The first column is the query."""
    queries = np.asarray(rows)[:, 0].astype(int)
    assert queries.tolist() == QUERIES[np.isin(QUERIES, queries)].tolist()


def scoring(model, X, y, sample_weight=None):
    assert_whole(X)
    return np.mean(model.predict(X) * (y - 1))


class CheckedRanker(LGBMRanker):
    def fit(self, X, y, group):
        assert_whole(X)
        assert np.array_equal(group, np.unique(X[:, 0], return_counts=True)[1])
        self.queries_ = set(X[:, 0])
        return super().fit(X, y, group=group)


def tuned(model, space, X=X, cv=None, scoring=scoring, **params):
    search = SSOAutoSearch(model, space, seconds=1e6, cv=cv, scoring=scoring, random_state=0)
    with joblib.parallel_config(backend="threading"):
        search.fit(X, Y, **params)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    return search


@pytest.mark.parametrize("options", [{}, {"cv": 3}, {"groups": QUERIES // 2}], ids=str)
def test_every_fit_and_score_has_whole_queries_and_their_sizes(options):
    def on_other_queries(model, X, y):
        assert not model.queries_ & set(X[:, 0])
        return scoring(model, X, y)

    model = CheckedRanker(n_estimators=3, n_jobs=1)
    search = tuned(model, {"num_leaves": [3]}, scoring=on_other_queries, group=SIZES, **options)
    assert len(search.best_estimator_.queries_) == 40


def test_a_ranker_in_a_pipeline_with_one_split_has_whole_queries():
    model = make_pipeline(FunctionTransformer(), CheckedRanker(n_estimators=3, n_jobs=1))
    split = np.flatnonzero(QUERIES % 2)[::-1], np.flatnonzero(QUERIES % 2 == 0)
    tuned(model, {"checkedranker__num_leaves": [3]}, cv=[split], checkedranker__group=SIZES)


def test_xgboost_takes_its_queries_in_any_of_its_ways_and_a_weight_for_each():
    model = pytest.importorskip("xgboost").XGBRanker(n_estimators=3, n_jobs=1)
    space, weights = {"max_depth": [2]}, np.linspace(1, 2, 40)
    by_id, by_size = (
        tuned(model, space, cv=2, sample_weight=weights, **queries).cv_results_["mean_test_score"]
        for queries in ({"qid": QUERIES}, {"group": SIZES})
    )
    assert by_id == pytest.approx(by_size)
    frame = pd.DataFrame(X, columns=["qid", "a", "b"]).astype({"qid": int})
    assert "XGBRanker.score" in tuned(model, space, frame, cv=2, scoring=None).evaluation_


def test_catboost_takes_its_queries_and_its_pairs_are_refused():
    model = pytest.importorskip("catboost").CatBoostRanker(iterations=3, thread_count=1)
    tuned(model, {"depth": [2]}, cv=2, group_id=QUERIES)
    with pytest.raises(ValueError, match=r"pairs.*Leave them out"):
        tuned(model, {"depth": [2]}, group_id=QUERIES, pairs=[(0, 1)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": KFold(3, shuffle=True), "group": SIZES}, "a ranker needs its queries whole"),
        ({"group": QUERIES}, "group must hold the size of each of the ranker's queries"),
    ],
)
def test_what_would_cut_a_query_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tuned(LGBMRanker(), {"num_leaves": [3]}, **options)
