"""Find the queries of a ranker, and keep the rows of each query together."""

from typing import Any

import numpy as np

from sso_tune._sklearn.auto.iterative.model import kind_of
from sso_tune._sklearn.shared.lineage import last_step, lineage
from sso_tune._types import Indices, Params

# This argument of ``fit`` gives the number of rows in each query.
_SIZES = "group"
# These arguments of ``fit`` give the query of each row.
_IDS = ("qid", "group_id")


def query_codes(estimator: Any, X: Any, fit_params: Params, n_rows: int) -> Indices | None:
    """Number each row's query from 0. Return ``None`` if the estimator is given no queries."""
    model = last_step(estimator)[1]
    # For a model that the search does not recognise, these argument names may mean something else.
    if kind_of(model) is None:
        return None
    given = {_plain(name): value for name, value in fit_params.items() if value is not None}
    if "pairs" in given:
        raise ValueError(
            "fit was given pairs, whose row numbers cannot follow a split. Leave them out, so that "
            "the ranker makes its pairs from y."
        )
    if "xgboost.XGBRanker" in lineage(model) and "qid" in getattr(X, "columns", ()):
        given["qid"] = X["qid"]
    if _SIZES in given:
        sizes = np.asarray(given[_SIZES], dtype=int)
        if sizes.sum() != n_rows:
            raise ValueError(
                f"group must hold the size of each of the ranker's queries, but it adds up to "
                f"{sizes.sum():,} and X has {n_rows:,} rows."
            )
        return np.repeat(np.arange(np.count_nonzero(sizes)), sizes[sizes > 0])
    if ids := [np.asarray(given[name]) for name in _IDS if name in given]:
        return np.cumsum(np.r_[False, ids[0][1:] != ids[0][:-1]])
    return None


def arguments_for_queries(arguments: Params, queries: Indices, rows: Indices) -> Params:
    """Return the ``fit`` arguments that have one value per query, cut down to ``rows``."""
    kept, sizes = np.unique(queries[rows], return_counts=True)
    found = {}
    for name, value in arguments.items():
        if _plain(name) == _SIZES and value is not None:
            found[name] = sizes
        # XGBoost takes one weight for each query, rather than for each row.
        elif _plain(name) == "sample_weight" and np.size(value) == queries[-1] + 1:
            found[name] = np.asarray(value)[kept]
    return found


def require_whole_queries(queries: Indices, rows: Indices) -> None:
    counts = np.bincount(queries[rows], minlength=queries[-1] + 1)
    if len(cut := np.flatnonzero((counts > 0) & (counts != np.bincount(queries)))):
        raise ValueError(
            f"A split of cv cuts through query {cut[0]}, and a ranker needs its queries whole. "
            "Leave out cv and groups, or give splits that keep each query on one side."
        )


def _plain(name: str) -> str:
    return name.rpartition("__")[2]
