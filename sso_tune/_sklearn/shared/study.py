"""Describe the problem that a search solves, and open a study only if its problem is the same."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from sso_tune._migrations import studies
from sso_tune._sklearn.shared import private
from sso_tune._sklearn.shared.data_digests import describe_types, describe_values
from sso_tune._sklearn.shared.problem import Problem
from sso_tune._sklearn.shared.scores import SCORE
from sso_tune._space.fingerprints import digest, outline, recipe
from sso_tune._space.space import Space
from sso_tune._space.warm_start import Source
from sso_tune._storage.signature import Comparison, Parts, ProblemDescription, different_problem
from sso_tune._storage.study import StoredStudy
from sso_tune._storage.study_store import StudyStore
from sso_tune._types import Params

# A refitted score may differ from the stored score by this relative amount, which allows for single
# precision and for a different BLAS.
TOLERANCE = 1e-5
_NESTED = (
    "In nested cross-validation, put {data} in study_name, as in 'run-{data}': each training "
    "set then gets its own study. A cv that shuffles needs a random_state to be resumed."
)


def describe_problem(
    problem: Problem, space: Space, scoring: Any, folds: str
) -> dict[str, dict[str, str]]:
    """Describe the space, estimator, data, folds and scoring of a search in text.

    A study stores these texts. A resumed search compares them with its own, to tell whether the
    stored scores still apply.
    """
    return {
        "space": space.describe(outline),
        "estimator": {"it": recipe(problem.estimator)},
        "data": {name: describe_values(value) for name, value in sorted(data_of(problem).items())},
        "column types": describe_types(problem.X),
        "folds": {"cv": folds},
        "scoring": {"scoring": recipe(scoring_parts(scoring))},
    }


def describe_splits(splits: Sequence[tuple[Any, Any]]) -> str:
    sides = (side for split in splits for side in split)
    return f"{len(splits)} splits #{digest(*map(describe_values, sides))}"


def data_of(problem: Problem) -> Params:
    """Return all the arguments that ``fit`` was given, by name."""
    arguments = {**problem.params, **problem.data}
    return {name: value for name, value in arguments.items() if value is not None}


def scoring_parts(scoring: Any) -> Any:
    """Replace each scorer in ``scoring`` with its metric function, sign and keyword arguments."""
    listed = list(scoring) if isinstance(scoring, tuple) else scoring
    return private.map_scores(private.scorer_parts, listed)


def digest_of_parts(parts: Parts, names: Iterable[str]) -> str:
    return digest(*(str(sorted(parts[name].items())) for name in names))


def name_for_the_data(name: str, parts: Parts) -> str:
    """Replace ``{data}`` in a study's name with a hash of the data and the folds."""
    return name.replace("{data}", digest_of_parts(parts, ("data", "column types", "folds")))


def open_store(
    study: StoredStudy,
    given_name: str,
    space: Space,
    parts: Parts,
    sources: Sequence[Source],
    same_in_format_1: Comparison = lambda *_: False,
) -> StudyStore:
    """Open or create the study. Raise an error if an existing study is about another problem."""
    description = ProblemDescription(space, SCORE, parts, _NESTED)
    siblings = "[0-9a-f]{12}".join(map(re.escape, given_name.split("{data}")))
    return studies.open_store(study, description, sources, siblings, same_in_format_1)


def stale_scores(study: StoredStudy, evidence: str) -> ValueError:
    """Return the error for a study whose stored scores a refit did not reproduce."""
    change = (
        f"the scores changed ({evidence}), so the scorer, the estimator's code, an argument of "
        "fit or a library now behaves differently"
    )
    return different_problem(study, [change], "The stored results are untouched.")
