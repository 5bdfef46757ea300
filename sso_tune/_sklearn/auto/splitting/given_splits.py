"""Turn the data, ``cv`` and ``groups`` into the splits that they call for."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold

from sso_tune._sklearn.auto.ready_spaces.data_profile import count_rows
from sso_tune._sklearn.auto.splitting.copied_rows import Copies, find_copies
from sso_tune._sklearn.auto.splitting.queries import query_codes, require_whole_queries
from sso_tune._sklearn.auto.splitting.splits import N_FOLDS, RowStructure, class_codes
from sso_tune._sklearn.shared.problem import Problem

# This is a list of the splits themselves, or the number of folds that the search is to draw, or
# ``None`` if the search may choose between folds and a holdout.
GivenSplits = list[tuple[Any, Any]] | int | None

# Stratifying more groups than this takes seconds, and so many groups spread the classes over the
# folds anyway.
_MOST_GROUPS_TO_STRATIFY = 1000


def row_structure(problem: Problem, cv: Any) -> RowStructure:
    """Find the classes, and the rows that must stay together."""
    estimator, X, y, n_rows = problem.estimator, problem.X, problem.y, count_rows(problem.X)
    queries = query_codes(estimator, X, problem.routed.fit, n_rows)
    makes_the_folds = (cv is None or _is_a_count(cv)) and _groups(problem) is None
    copies = find_copies(X, y, n_rows) if makes_the_folds and queries is None else Copies()
    return RowStructure(class_codes(estimator, y, n_rows), queries, *copies)


def given_splits(problem: Problem, cv: Any, structure: RowStructure) -> GivenSplits:
    """Return the splits that ``cv`` or ``groups`` ask for."""
    if (groups := _groups(problem)) is not None and (cv is None or _is_a_count(cv)):
        cv = _group_folds(problem, groups, cv)
    if cv is None:
        return None
    if _is_a_count(cv) and structure.units is not None:
        return int(cv)
    splits = problem.split(cv)
    if structure.queries is not None:
        for rows in (rows for split in splits for rows in split):
            require_whole_queries(structure.queries, np.asarray(rows))
    return splits


def _group_folds(problem: Problem, groups: Any, count: int | None) -> Any:
    n_groups = len(set(np.ravel(groups).tolist()))
    has_classes = is_classifier(problem.estimator) and np.ndim(problem.y) == 1
    is_stratified = has_classes and n_groups <= _MOST_GROUPS_TO_STRATIFY
    return (StratifiedGroupKFold if is_stratified else GroupKFold)(count or min(N_FOLDS, n_groups))


def _groups(problem: Problem) -> Any:
    return problem.routed.split.get("groups")


def _is_a_count(cv: Any) -> bool:
    return isinstance(cv, Integral) and int(cv) > 1
